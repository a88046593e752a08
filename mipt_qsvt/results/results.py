"""Run folders as DataFrames. Only the quantum-classical protocol makes this import Cirq."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.errors import InputError
from mipt_qsvt.protocols.estimation import TaskEstimate
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.results import summary as summaries
from mipt_qsvt.results.notes import fitted, missed, notes_on
from mipt_qsvt.results.report import csv, report_files
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.merging import Folders, StoredTask, open_all, stored_tasks
from mipt_qsvt.store.samples import Samples

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True, eq=False)
class Results:
    """A run's tables. Their columns are described in docs/analysis.md.

    Attributes:
        folder: The folder that the report is written to.
        summary: One row per parameter point and observable.
        records: One row per circuit and distinct record.
        notes: What to know before quoting the summary, such as that the run is unfinished.
        scaling: The fit of the tripartite information, if the sweep allows one.
    """

    folder: Path
    summary: pd.DataFrame = field(repr=False)
    records: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    scaling: Scaling | None = None
    _sources: tuple[Path, ...] = field(default=(), repr=False)

    @cached_property
    def shots(self) -> pd.DataFrame:
        """One row per shot, read from the folder on first use."""
        frames = []
        for stored in stored_tasks(open_all(self._sources)):
            if design := stored.design():
                for job in filter(Progress(design).add, stored.samples(design)):
                    about = {"task": design.task, "seed": design.seed, "round": job.round}
                    bits = _by_qubit(job, len(design.known))
                    frames.append(job.table().to_pandas().assign(bits=bits, job=job.job, **about))
        columns = ["task", "round", "job", "record", "setting", "flagged", "bits", "flag_bits"]
        columns.append("seed")
        shots = pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)
        shots = shots.astype({"record": str}).astype(dict.fromkeys(("task", "job"), "category"))
        return shots.sort_values(
            ["task", "seed", "round", "record", "setting"], kind="stable", ignore_index=True
        )


def analyze(folder: Folders, *, report: bool = True, out: str | Path | None = None) -> Results:
    """Reads a run folder, finished or not, or merges several.

    Args:
        folder: One folder or a list. They may differ in their seeds and sweeps only, and a job
            that several hold counts once.
        report: Whether to write summary.csv and report.html.
        out: Where to write them; by default the first folder.
    """
    if out is not None and Path(out).is_file():
        raise InputError(f"{out} is a file, not a folder")
    folders = open_all(folder)
    return analysed(folders, report, out, points(stored_tasks(folders), map))


@dataclass(frozen=True)
class Point:
    """One parameter point's started tasks, and its rows of the summary."""

    started: list[tuple[StoredTask, TaskEstimate]]
    rows: list[dict[str, Any]]
    unfinished: int


def points(todo: list[StoredTask], mapper: Mapper) -> Iterator[Point]:
    groups = Counter(stored.task.labels for stored in todo)
    # The points at one noise scale share its calibration.
    sharing = Counter(dict(labels).get("noise_scale") for labels in groups)
    pairs = zip(todo, mapper(_estimate, todo), strict=True)
    for labels, group in groupby(pairs, key=lambda pair: pair[0].task.labels):
        every, rows = list(group), list[dict[str, Any]]()
        if started := [(stored, found) for stored, found in every if found]:
            first, found = started[0][0], [estimates for _, estimates in started]
            shared = {
                (t.design.seed, t.design.salt): t.shared_seconds for t in found if t.shared_seconds
            }
            seconds = sum(shared.values()) / sharing[dict(labels).get("noise_scale")]
            protocol, auto = protocols.of(found[0].design), first.draft.protocol.name == "auto"
            rows += summaries.summary_rows(protocol, found, not first.task.point, seconds, auto)
        yield Point(started, rows, sum(not (found and found.finished) for _, found in every))


def analysed(
    folders: list[RunFolder], report: bool, out: str | Path | None, every: Iterable[Point]
) -> Results:
    spec, manifest = folders[0].spec(), folders[0].manifest()
    rows, tables, unfinished, skewed = list[dict[str, Any]](), [], 0, 0
    family = spec.circuit.file is None
    for point in every:
        unfinished += point.unfinished
        if not (started := point.started):
            continue
        found = [estimates for _, estimates in started]
        protocol = protocols.of(found[0].design)
        labels = {} if family else {"file": spec.circuit.file, "qubits": found[0].design.qubits}
        labels |= dict(started[0][0].task.labels) | {"backend": manifest["backend"]}
        rows += (labels | row for row in point.rows)
        tables.append(_records(started, labels))
        if 0 < sum(task.counts["settings"].sum() for task in found) < max(t.needed for t in found):
            skewed = max(skewed, *(task.needed for task in found))
    if not rows:
        raise InputError(f"{folders[0].path} holds no shots yet; {folders[0].way_on()}")
    summary, records = pd.DataFrame(rows), pd.concat(tables, ignore_index=True)
    scaling, remarks = fitted(summary)
    notes = (
        *protocol.notes(summary, not unfinished),
        *notes_on(summary, family, skewed),
        *missed(spec, summary, unfinished),
        *remarks,
        *manifest["notes"],
    )
    if unfinished:
        way_on = folders[0].way_on()
        notes = (f"The run is unfinished for {unfinished} circuit(s): {way_on}.", *notes)
    if len(folders) > 1:
        notes += (f"Merged from {', '.join(str(folder.path) for folder in folders)}.",)
    target = folders[0] if out is None else RunFolder(out)
    if report:
        target.write("summary.csv", csv(summary))
        about = {str(f.path): f.manifest() for f in folders} if folders[1:] else manifest
        for name, content in report_files(summary, records, notes, about, scaling).items():
            target.write(name, content)
    return Results(target.path, summary, records, notes, scaling, tuple(f.path for f in folders))


def _estimate(stored: StoredTask) -> TaskEstimate | None:
    return protocols.of(stored.design() or stored.draft).estimate(stored)


def _records(
    started: list[tuple[StoredTask, TaskEstimate]], labels: dict[str, Any]
) -> pd.DataFrame:
    parts = [summaries.record_columns(found) for _, found in started]
    sizes = [len(part["record"]) for part in parts]

    def each(values: Iterable[Any]) -> np.ndarray:
        return np.repeat(np.array(list(values), object), sizes)

    about = {"task": each(m.task.name for m, _ in started), **labels}
    about |= {"seed": each(m.draft.seed for m, _ in started)}
    about |= {"realization": each(m.task.realization for m, _ in started)}
    columns = {
        name: list(chain.from_iterable(part[name] for part in parts))
        for name in parts[0]
        if all(name in part for part in parts)
    }
    return pd.DataFrame(about | columns).infer_objects()


def _by_qubit(samples: Samples, qubits: int) -> np.ndarray:
    """Character i is qubit i, and "-" is a qubit that was not read. A space parts the copies."""
    columns, seen = [], list[int]()
    for qubit in samples.qubits:
        columns.append(seen.count(qubit) * (qubits + 1) + qubit)
        seen.append(qubit)
    width = (max(columns, default=0) // (qubits + 1) + 1) * (qubits + 1) - 1
    text = np.full((samples.flagged.size, width), ord("-"), np.uint8)
    text[:, qubits :: qubits + 1] = ord(" ")
    text[:, columns] = samples.data.reshape(len(text), -1)[:, : len(columns)] + ord("0")
    return text.view(f"S{width}").ravel().astype(str)
