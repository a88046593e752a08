"""The user's own circuits, and the labels that sort them into families."""

import glob
import hashlib
import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import cirq
import pandas as pd

from mipt_qsvt import observables
from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError, brief, prefixed
from mipt_qsvt.spec.circuit_tables import CIRCUIT, read_table
from mipt_qsvt.spec.joining import word_key
from mipt_qsvt.spec.sections import OwnCircuit
from mipt_qsvt.spec.sources import content_hash, read_circuit
from mipt_qsvt.spec.values import MAX_TASKS

# The columns of the results, which no label can share a name with.
_TAKEN = """backend subsystem subsystem_size observable estimate stderr ci95_low ci95_high mitigated
mitigation_error signal bias_bound exact theory uhlmann flag_rate unresolved
realizations records shots processor_seconds protocol bases degree qubits_read settings noise_scale
task seed realization record draws flagged weight resolved renyi2
mitigated_ci95_low mitigated_ci95_high readout_corrected colliding_pairs"""
_Row = tuple[str, Any, Path, dict[str, Any]]  # where it stands, a circuit or its file, base, labels


def own_circuits(given: Any, base: Path) -> list[OwnCircuit]:
    """From a glob, a CSV file, a DataFrame, or a list of those, of circuits or of labelled rows."""
    rows, seen, found = list(islice(_rows(given, base, ""), MAX_TASKS + 1)), Counter[str](), []
    if len(rows) > MAX_TASKS:
        raise InputError(f"it has more than the limit of {MAX_TASKS:,} circuits")
    if not rows:
        raise InputError("there is no circuit in it")
    for (where, item, folder, _), labels in zip(rows, _labels(rows), strict=True):
        with prefixed(f"{where}: " if where else ""):
            hybrid, text, original = _read(item, folder)
        # The labels are hashed before they are joined: stored folders have these names.
        identity = json.dumps([content_hash(original), labels], sort_keys=True)
        seen[identity] += 1  # a circuit that is listed twice counts twice
        name = hashlib.sha256(f"{identity}{seen[identity]}".encode()).hexdigest()[:16]
        source = os.fspath(item) if isinstance(item, str | os.PathLike) else where
        qubits = len(hybrid.qubits) - hybrid._probes
        found.append(
            OwnCircuit(
                name=f"own-{name}",
                labels=labels,
                source=source,
                qubits=qubits,
                row=where,
                text=text,
            )
        )
    return found


def _rows(given: Any, base: Path, where: str) -> Iterator[_Row]:
    if isinstance(given, pd.DataFrame):
        _check_length(given)
        if not given.columns.is_unique:
            raise InputError("the DataFrame has two columns of one name")
        for index, row in zip(given.index, given.to_dict("records"), strict=True):
            yield from _rows(row, base, f"row {index}")
    elif isinstance(given, Mapping):
        if CIRCUIT not in given:
            raise InputError(f"a column {CIRCUIT!r} is needed, beside {brief(list(given))}")
        labels = {str(key): value for key, value in given.items() if key != CIRCUIT}
        for at, item, folder, own in _rows(given[CIRCUIT], base, where):
            yield at, item, folder, own | labels
    elif isinstance(given, str | os.PathLike):
        for name in _matches(os.fspath(given), base, where):
            if Path(name).suffix.lower() in (".csv", ".tsv", ".txt"):
                yield from _table(base / name)
            else:
                yield where, name, base, {}
    elif isinstance(given, Iterable) and not isinstance(given, cirq.AbstractCircuit | bytes):
        if isinstance(given, Sized):
            _check_length(given)
        for index, item in enumerate(given):
            yield from _rows(item, base, f"item {index}")
    else:
        yield where, given, base, {}


def _check_length(given: Sized) -> None:
    if len(given) > MAX_TASKS:
        raise InputError(f"it has {len(given):,} entries; the limit is {MAX_TASKS:,} circuits")


def _table(path: Path) -> Iterator[_Row]:
    matches: dict[str, list[str]] = {}  # a glob reads its whole folder, and rows often share one
    for line, row in read_table(path):
        where, pattern = f"{path}, line {line}", str(row.pop(CIRCUIT))
        if pattern not in matches:
            matches[pattern] = _matches(pattern, path.parent, where)
        yield from ((where, name, path.parent, row) for name in matches[pattern])


def _matches(pattern: str, base: Path, where: str) -> list[str]:
    prefix = f"{where}: " if where else ""
    for spelling in (pattern, os.path.expanduser(pattern.replace("\\", "/"))):
        if os.path.isfile(base / spelling):
            return [spelling]
        found = glob.iglob(spelling, root_dir=base, recursive=True)
        only_files = (name for name in found if os.path.isfile(os.path.join(base, name)))
        names = sorted(islice(only_files, MAX_TASKS + 1))
        if len(names) > MAX_TASKS:
            raise InputError(
                f"{prefix}{brief(repr(pattern))} matches more than the limit of {MAX_TASKS:,} files"
            )
        if names:
            return names
    cause = f"no file matches {brief(repr(pattern))} in {base.resolve()}"
    if os.path.isdir(base / pattern):
        cause += f'; it is a folder, so try "{Path(pattern, "*")}"'
    raise InputError(prefix + cause)


def _read(item: Any, base: Path) -> tuple[HybridCircuit, str, str]:
    if isinstance(item, str):
        return read_circuit(base / item)
    if not isinstance(item, HybridCircuit | cirq.AbstractCircuit):
        raise InputError(f"expected a file or a Cirq circuit, not {brief(repr(item))}")
    hybrid = item if isinstance(item, HybridCircuit) else HybridCircuit.from_cirq(item)
    return hybrid, (text := files.to_json(hybrid)), text


def _labels(rows: list[_Row]) -> list[dict[str, Any]]:
    """Each label is a number in every row, or text in every row."""
    found: list[dict[str, Any]] = [{} for _ in rows]
    for name, values in _columns(rows).items():
        if name.removesuffix("_stderr") in (*_TAKEN.split(), *observables.BY_NAME):
            raise InputError(
                f"the results have their own column {name!r}. Rename that label, or drop it if "
                "circuits that differ in it should be averaged together"
            )
        for (where, *_), value in zip(rows, values, strict=True):
            if _is_missing(value):
                raise InputError(f"{where} has no value for the label {brief(repr(name))}")
        numeric = all(_is_number(value) for value in values)
        for labels, value in zip(found, values, strict=True):
            labels[name] = _plain_number(value) if numeric else str(value)
    return found


def _columns(rows: list[_Row]) -> dict[str, list[Any]]:
    """Two Unicode forms of a name are one column, unless a row has a value under both."""
    spellings, columns = defaultdict[str, list[str]](list), dict[str, list[Any]]()
    for name in dict.fromkeys(name for *_, labels in rows for name in labels):
        spellings[word_key(name)].append(name)
        columns[name] = [labels.get(name) for *_, labels in rows]
    for key, names in spellings.items():
        if len(names) == 1:
            continue
        cells = zip(*(columns[name] for name in names), strict=True)
        given = [[value for value in row if not _is_missing(value)] for row in cells]
        if all(len(values) <= 1 for values in given):
            merged = [values[0] if values else None for values in given]
            renamed = ((key, merged) if n in names else (n, old) for n, old in columns.items())
            columns = dict(renamed)
    return columns


def _is_missing(value: Any) -> bool:
    return value is None or (pd.api.types.is_scalar(value) and pd.isna(value))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _plain_number(value: Any) -> int | float:
    """So that a 4 stays the same label when a 4.5 joins its column."""
    return int(value) if value == int(value) else float(value)
