"""Run folders as DataFrames. Only the quantum-classical protocol makes this import Cirq."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.errors import InputError, one_of
from mipt_qsvt.estimation.points import Point, points
from mipt_qsvt.results import plots
from mipt_qsvt.results.notes import Findings, asked, fitted, missed, notes_on
from mipt_qsvt.results.report import Report
from mipt_qsvt.results.shot_table import SettingIds, setting_table, shot_table
from mipt_qsvt.results.summary import designs_of, record_columns, summary_rows
from mipt_qsvt.results.what_ran import what_ran
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.spec.spec import Spec, observable_section
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.merging import Folders, StoredTask, open_all, stored_tasks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Results:
    """A run's tables. Their columns are described in docs/results.md.

    Attributes:
        folder: The folder that the report is written to.
        summary: One row per parameter point and observable.
        records: One row per circuit and distinct record.
        notes: What to know before quoting the summary, such as that the run is unfinished.
        scaling: The fit of the tripartite information, or the crossings of a reference's purity, if
            the sweep allows them.
    """

    folder: Path
    summary: pd.DataFrame = field(repr=False)
    records: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    scaling: Scaling | None = None
    _sources: tuple[Path, ...] = field(default=(), repr=False)
    _report: Report | None = field(default=None, repr=False)
    _ids: SettingIds = field(default_factory=SettingIds, repr=False)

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
        rows = self.summary[self.summary["observable"] == name]
        plots.panel(ax, rows, self.records, x, self.scaling)
        plots.legend(ax, fontsize="small")
        return ax

    def _repr_html_(self) -> str | None:
        return self._report.for_notebook() if self._report else None

    @cached_property
    def shots(self) -> pd.DataFrame:
        """One row per shot, read from the folder on first use."""
        return shot_table(stored_tasks(open_all(self._sources)), self._ids)

    @cached_property
    def settings(self) -> pd.DataFrame:
        """Each setting's bases and parameters, for `shots.merge(settings, on="setting_id")`."""
        folders = open_all(self._sources)
        spec = folders[0].spec()
        return setting_table(
            stored_tasks(folders),
            self._ids,
            lambda stored, design: _labels(spec, stored, {design.facts.size}),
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
    return analysed(folders, report, out, points(stored_tasks(folders, later)), x)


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


def analysed(
    folders: list[RunFolder],
    report: bool,
    out: str | Path | None,
    every: Iterable[Point],
    x: str | None = None,
) -> Results:
    spec, manifest = folders[0].spec(), folders[0].manifest()
    rows, tables, ran, found, layout = list[dict[str, Any]](), [], [], Findings(), None
    for point in every:
        found.add(point)
        if not point.started:
            continue
        (stored, last), designs = point.started[-1], designs_of(point)
        labels, own = (
            _labels(spec, stored, {c.size for c in point.circuits})
            | {"backend": manifest["backend"]},
            [*summary_rows(point)],
        )
        rows += (labels | row for row in own)
        tables.append(_records(point, labels))
        ran.append(labels | what_ran(designs, own[0]))
        names = (s.task.own.source if s.task.own else s.task.name for s, _ in point.started)
        drawn = zip(names, (design.placement.layout for design in designs), strict=False)
        layout = next((one for one in drawn if one[1]), layout)
    if not rows:
        raise InputError(f"{folders[0].path} holds no shots yet; {folders[0].way_on()}")
    summary, records = pd.DataFrame(rows), pd.concat(tables, ignore_index=True)
    (scaling, on_scaling), unfinished = fitted(summary), found.unfinished
    spec = spec.changed(observable=stored.asked) if stored.asked else spec
    notes = (
        *notes_on(spec, last.design, summary, found),
        *(() if unfinished or stored.asked else missed(spec, summary)),
        *(() if unfinished else on_scaling),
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
    notes, plotted = tuple(dict.fromkeys(notes)), list(asked(spec, summary)["observable"].unique())
    page = Report(summary, records, notes, scaling, pd.DataFrame(ran), layout, plotted, x)
    if report:
        about = {str(f.path): f.manifest() for f in folders} if folders[1:] else manifest
        for name, content in page.files(about).items():
            target.write(name, content)
    sources = tuple(folder.path for folder in folders)
    return Results(target.path, summary, records, notes, scaling, sources, page)


def _labels(spec: Spec, stored: StoredTask, every: set[Size]) -> dict[str, Any]:
    """Circuits of the user's own also show their size, where they share one."""
    sizes, labels = {size.system for size in every}, dict(stored.task.labels)
    size = {"qubits": sizes.pop() if len(sizes) == 1 else np.nan}
    if spec.circuit.file is not None:
        return {"file": spec.circuit.file} | size | labels
    return labels | (size if "qubits" not in labels else {})


def _records(point: Point, labels: dict[str, Any]) -> pd.DataFrame:
    parts, tasks = list(map(record_columns, point.circuits)), [one for one, _ in point.started]
    sizes = [len(part["record"]) for part in parts]

    def each(values: Iterable[Any]) -> np.ndarray:
        return np.repeat(np.array(list(values), object), sizes)

    about = {"task": each(one.task.name for one in tasks), **labels}
    about |= {"seed": each(one.draft.seed for one in tasks)}
    about |= {"realization": each(one.task.realization for one in tasks)}
    if tasks[0].task.own:
        about["circuit"] = each(one.task.own and one.task.own.source for one in tasks)
    columns = {
        name: np.concatenate([part[name] for part in parts])
        for name in parts[0]
        if all(name in part for part in parts)
    }
    return pd.DataFrame(about | columns).infer_objects()
