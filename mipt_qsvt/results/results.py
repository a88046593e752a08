"""Run folders as DataFrames. Only the quantum-classical protocol makes this import Cirq."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.errors import InputError, one_of
from mipt_qsvt.protocols.estimation import TaskEstimate
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.results import plots
from mipt_qsvt.results import summary as summaries
from mipt_qsvt.results.notes import fitted, missed, notes_on
from mipt_qsvt.results.report import Report
from mipt_qsvt.results.what_ran import what_ran
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.spec.spec import Spec, observable_section
from mipt_qsvt.spec.tasks import Task
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.merging import Folders, StoredTask, open_all, stored_tasks
from mipt_qsvt.store.samples import Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    _report: Report | None = field(default=None, repr=False)

    def plot(
        self, observable: str | None = None, *, x: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plots one observable as the report does, and returns the Matplotlib axes.

        Args:
            observable: A name in the summary; by default the first.
            x: The column to plot against; by default the number that takes the most values.
            ax: The axes to draw on; by default new ones.
        """
        names = list(self.summary["observable"].unique())
        name = one_of("observable", observable or names[0], names)
        if ax is None:
            from matplotlib import pyplot  # chooses a display, so only when it must

            ax = pyplot.subplots(layout="constrained")[1]
        plots.panel(ax, self.summary[self.summary["observable"] == name], self.records, x)
        ax.legend(frameon=False, fontsize="small")
        return ax

    def _repr_html_(self) -> str | None:
        return self._report.for_notebook() if self._report else None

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


def analyze(
    folder: Folders,
    *,
    report: bool = True,
    out: str | Path | None = None,
    observable: Mapping[str, Any] | None = None,
    x: str | None = None,
) -> Results:
    """Reads a run folder, finished or not, or merges several.

    Args:
        folder: One folder or a list. They may differ in their seeds and sweeps only, and a job
            that several hold counts once.
        report: Whether to write summary.csv and report.html.
        out: Where to write them; by default the first folder.
        observable: Keys of a spec's `[observable]`, to ask the stored shots for something else.
            Where it names no subsystem, the run's are kept.
        x: The column that the report plots against; by default the number with the most values.

    Raises:
        InputError: Also if the shots do not hold what `observable` asks for, and why.
    """
    if out is not None and Path(out).is_file():
        raise InputError(f"{out} is a file, not a folder")
    folders = open_all(folder)
    later = None if observable is None else _asked_later(folders[0].spec().observable, observable)
    return analysed(folders, report, out, points(stored_tasks(folders, later), map), x)


def _asked_later(first: ObservableSection, keys: Mapping[str, Any]) -> ObservableSection:
    if not isinstance(keys, Mapping):
        raise InputError(
            f'observable must be a dict such as {{"names": ["moment3"]}}, not {keys!r}'
        )
    if "window" in keys:
        raise InputError("observable.window is fixed once the shots are taken; remove it")
    kept = first.model_dump(include={"subsystem", "subsystems"}, exclude_none=True)
    return observable_section(
        dict(keys) if keys.keys() & {"subsystem", "subsystems"} else kept | dict(keys)
    )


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
            alike = not first.task.point and len({one.task.name for one, _ in started}) == 1
            rows += summaries.summary_rows(protocol, found, alike, seconds, auto)
        yield Point(started, rows, sum(not (found and found.finished) for _, found in every))


def analysed(
    folders: list[RunFolder],
    report: bool,
    out: str | Path | None,
    every: Iterable[Point],
    x: str | None = None,
) -> Results:
    spec, manifest = folders[0].spec(), folders[0].manifest()
    rows, tables, ran, unfinished, skewed, layout = list[dict[str, Any]](), [], [], 0, 0, None
    for point in every:
        unfinished += point.unfinished
        if not (started := point.started):
            continue
        found = [estimates for _, estimates in started]
        designs = [task.design for task in found]
        labels = _labels(spec, started[0][0].task, designs) | {"backend": manifest["backend"]}
        rows += (labels | row for row in point.rows)
        tables.append(_records(started, labels))
        ran.append(labels | what_ran(designs, point.rows[0]))
        drawn = (
            (s.task.own.source if s.task.own else s.task.name, t.design.layout) for s, t in started
        )
        layout = next((one for one in drawn if one[1]), layout)
        if 0 < sum(task.counts["settings"].sum() for task in found) < max(t.needed for t in found):
            skewed = max(skewed, *(task.needed for task in found))
    if not rows:
        raise InputError(f"{folders[0].path} holds no shots yet; {folders[0].way_on()}")
    summary, records = pd.DataFrame(rows), pd.concat(tables, ignore_index=True)
    scaling, remarks = fitted(summary)
    notes = (
        *protocols.of(designs[0]).notes(summary, not unfinished),
        *notes_on(spec, summary, skewed, not unfinished),
        *(() if unfinished or designs[0].asked_later else missed(spec, summary)),
        *remarks,
        *manifest["notes"],
    )
    if unfinished:
        way_on = folders[0].way_on()
        first = f"The run is unfinished for {unfinished} circuit(s): {way_on}."
        if spec.circuit.file is None:  # those that need no job, for one, are all pure
            first += " Until then a family's mean is over some of its circuits, and can be biased."
        notes = (first, *notes)
    if len(folders) > 1:
        notes += (f"Merged from {', '.join(str(folder.path) for folder in folders)}.",)
    target = folders[0] if out is None else RunFolder(out)
    page = Report(summary, records, notes, scaling, pd.DataFrame(ran), layout, x)
    if report:
        about = {str(f.path): f.manifest() for f in folders} if folders[1:] else manifest
        for name, content in page.files(about).items():
            target.write(name, content)
    sources = tuple(folder.path for folder in folders)
    return Results(target.path, summary, records, notes, scaling, sources, page)


def _labels(spec: Spec, task: Task, designs: list[Design]) -> dict[str, Any]:
    """Of a point. Circuits of the user's own also show their size, where they share one."""
    sizes = {design.qubits - design.probes for design in designs}
    size = {"qubits": sizes.pop() if len(sizes) == 1 else np.nan}
    if spec.circuit.file is not None:
        return {"file": spec.circuit.file} | size | dict(task.labels)
    return dict(task.labels) | (size if "qubits" not in dict(task.labels) else {})


def _estimate(stored: StoredTask) -> TaskEstimate | None:
    protocol = protocols.of(design := stored.design() or stored.draft)
    if design.asked_later and (reason := protocol.missing(stored)):
        raise InputError(
            f"the shots of {stored.task.name} do not hold that: {reason}. Run a spec that asks for "
            "it, in another folder"
        )
    return protocol.estimate(stored)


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
    if started[0][0].task.own:
        about["circuit"] = each(m.task.own and m.task.own.source for m, _ in started)
    columns = {
        name: np.concatenate([part[name] for part in parts])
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
