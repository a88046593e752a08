"""Results that come back from elsewhere, checked against their job."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import numpy as np

from mipt_qsvt.backends import sampler
from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.execution import count_files
from mipt_qsvt.spec.text import MAX_FILE_BYTES, naming_file, read_pieces
from mipt_qsvt.store.job_info import JobInfo

MAX_RESULT_BYTES = 500_000_000
_FLOAT32 = 1e-5
_KINDS = {"Result", "ResultDict", "TrialResult", "ParamResolver"}


def read(path: Path, info: JobInfo, reverse: bool = False) -> tuple[np.ndarray, dict[str, Any]]:
    """bits[point, shot, qubit], and where they came from. `reverse` applies to CSV alone."""
    source: dict[str, Any] = {"file": path.name}
    with naming_file(path):
        if not _is_json(path):
            pieces = _pieces(path, info, _most_csv_bytes(info))
            bits = count_files.read(pieces, info.job, info.shape)
            source["order"] = "reversed" if reverse else "as read"
            return bits[..., ::-1] if reverse else bits, source
        results = _results("".join(_pieces(path, info, _most_json_bytes(info))))
        if ids := sorted({str(r.job_id) for r in results if hasattr(r, "job_id")}):
            source["job_id"] = " ".join(ids)
        return bits_of(results, info), source


def _is_json(path: Path) -> bool:
    if ".json" in path.name.lower():
        return True
    start = next(read_pieces(path, MAX_RESULT_BYTES, any_code_page=True))
    return start.lstrip().startswith(("[", "{"))


def _pieces(path: Path, info: JobInfo, limit: int) -> Iterator[str]:
    why = f" for the results of a job of {info.shots:,} shots; is it another job's?"
    return read_pieces(path, min(limit, MAX_RESULT_BYTES), why, any_code_page=True)


def _most_csv_bytes(info: JobInfo) -> int:
    """Enough for a row for each shot, in UTF-16 and with further columns."""
    return MAX_FILE_BYTES + info.shots * (500 + 4 * info.shape[2])


def _most_json_bytes(info: JobInfo) -> int:
    """Parsing takes many times a file's size in memory, so this is tighter than for CSV.

    Cirq writes about 250 bytes for each key and symbol at each point, and four bits to a byte.
    """
    points, _, width = info.shape
    entries = points * (2 + len(info.keys) + len(info.symbols))
    return 5_000_000 + 1000 * entries + 2 * info.shots * width


def bits_of(results: Sequence[cirq.Result], info: JobInfo) -> np.ndarray:
    bits = sampler.bits_of(results, info.keys, info.shape)
    for point, result in enumerate(results):
        _check_parameters(result.params, info, point)
    return bits


def _check_parameters(resolver: cirq.ParamResolver, info: JobInfo, point: int) -> None:
    given: dict[str, Any] = {str(name): value for name, value in resolver.param_dict.items()}
    if odd := sorted(given.keys() ^ set(info.symbols)):
        raise InputError(
            f"the parameters at point {point} are not the job's: {brief(odd[0])} is "
            f"{'unknown' if odd[0] in given else 'missing'}"
        )
    for name, wanted in zip(info.symbols, info.values[:, point].tolist(), strict=True):
        if not (isinstance(given[name], int | float) and abs(given[name] - wanted) <= _FLOAT32):
            raise InputError(
                f"the parameter {name} at point {point} is {brief(given[name])}, and the job's is "
                f"{wanted:.6g}; these results are for another job, or out of order"
            )


def _results(text: str) -> list[cirq.Result]:
    def resolve(kind: str) -> Any:
        if kind == "cirq.google.EngineResult":
            return cirq_google.EngineResult
        if kind == "sympy.Symbol":
            return lambda name: name
        if kind == "datetime.datetime":  # cirq-google 1.6 says when the job finished
            return lambda timestamp: timestamp
        if kind in _KINDS:
            return next(filter(None, (resolver(kind) for resolver in cirq.DEFAULT_RESOLVERS)))
        raise InputError(f"it holds a {brief(kind)}, so it is not a file of results")

    try:
        found = cirq.read_json(json_text=text, resolvers=[resolve])  # type: ignore[list-item]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"it is cut short, or not JSON: {error}") from None
    except Exception as error:  # Cirq passes the fields to constructors, which may raise anything
        raise InputError(f"its results are damaged or cut short: {brief(error)}") from None
    # run gives one result, run_sweep a list, and run_batch a list of lists.
    while isinstance(found, list) and len(found) == 1:
        found = found[0]
    found = found if isinstance(found, list) else [found]
    if not all(isinstance(result, cirq.Result) for result in found):
        raise InputError("it does not hold a list of cirq.Result")
    return found
