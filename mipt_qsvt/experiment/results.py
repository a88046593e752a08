"""A run folder as DataFrames. Needs no simulator, and does not import Cirq."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis import ensemble
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.report import csv, report_files
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.estimation import TaskEstimate, counted, estimate
from mipt_qsvt.experiment.folder import RunFolder
from mipt_qsvt.experiment.protocol import DRAW, Progress
from mipt_qsvt.experiment.samples import Samples
from mipt_qsvt.experiment.spec import Spec
from mipt_qsvt.experiment.tasks import Circuit, Task, tasks


@dataclass(frozen=True, eq=False)
class Results:
    """A run's tables. Their columns are described in docs/analysis.md.

    Attributes:
        folder: The run folder.
        summary: One row per parameter point and observable.
        records: One row per circuit and distinct record.
        notes: What to know before quoting the summary, such as that the run is unfinished.
    """

    folder: Path
    summary: pd.DataFrame = field(repr=False)
    records: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]

    @cached_property
    def shots(self) -> pd.DataFrame:
        """One row per shot, read from the folder on first use."""
        folder = RunFolder(self.folder)
        spec = folder.spec()
        frames = []
        for task in tasks(spec):
            if (circuit := folder.circuit(task)) is not None:
                for samples in counted(folder, task, circuit, Progress(spec, circuit)):
                    frame = samples.table().to_pandas()
                    frame["bits"] = _by_qubit(samples, circuit.qubits)
                    frames.append(
                        frame.assign(task=task.name, round=samples.round, job=samples.job)
                    )
        columns = ["task", "round", "job", "record", "setting", "flagged", "bits", "flag_bits"]
        shots = pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)
        shots = shots.astype({"record": str}).astype(dict.fromkeys(("task", "job"), "category"))
        return shots.sort_values(columns[:2] + columns[3:5], kind="stable", ignore_index=True)


def analyze(folder: str | Path, *, report: bool = True) -> Results:
    """Reads a run folder, finished or not. `report` also writes summary.csv and report.html."""
    run = RunFolder(folder)
    spec = run.spec()
    rows, tables, unfinished, skewed = [], [], 0, 0
    for point, group in groupby(tasks(spec), key=lambda task: task.point):
        estimates, exact, labels, bits = [], [], {}, 0
        for task in group:
            if (circuit := run.circuit(task)) is None:
                run.check_unstarted(task)
            found = circuit and estimate(run, spec, task, circuit)
            unfinished += not (found and found.finished)
            if circuit and found:
                subsystem = spec.subsystem(circuit.qubits)
                labels = dict(point) or {"file": spec.circuit.file, "qubits": circuit.qubits}
                labels["subsystem"], bits = " ".join(map(str, subsystem)), len(subsystem)
                estimates.append(found)
                exact.append(run.exact(task) or {})
                tables.append(_labelled(found.records, task, circuit, labels))
        if estimates:
            rows += [labels | row for row in _point_rows(estimates, exact, bits)]
            needed = settings_needed(max(found.read for found in estimates))
            if 0 < sum(found.records["settings"].sum() for found in estimates) < needed:
                skewed = max(skewed, needed)
    if not rows:
        raise InputError(f"{run.path} holds no shots yet; run its spec first")
    summary, records = pd.DataFrame(rows), pd.concat(tables, ignore_index=True)
    notes = tuple(_notes(spec, summary, unfinished, skewed))
    if report:
        run.write("summary.csv", csv(summary))
        for name, content in report_files(summary, records, notes, run.manifest()).items():
            run.write(name, content)
    return Results(run.path, summary, records, notes)


def _point_rows(
    estimates: list[TaskEstimate], exact: list[dict[str, float]], bits: int
) -> list[dict[str, Any]]:
    known = {name: float(np.mean([e[name] for e in exact])) for name in exact[0] if all(exact)}
    rows = ensemble.summary_rows([found.raw for found in estimates], bits, known)
    if not (mitigated := [found.mitigated for found in estimates if found.mitigated]):
        return rows
    # Leaving out the noisiest circuits would bias the mean, so one weak signal voids it.
    resolved = [found for found in estimates if found.records["resolved"].any()]
    weak = any(found.records["mitigated"].isna().all() for found in resolved)
    signal = float(np.mean([found.signal for found in resolved] or [np.nan]))
    for i, other in enumerate(ensemble.summary_rows(mitigated, bits, {})):
        values = (np.nan, np.nan) if weak else (other["estimate"], other["stderr"])
        front = {name: rows[i][name] for name in ("observable", "estimate", "stderr")}
        front |= dict(zip(("mitigated", "mitigated_stderr"), values, strict=True))
        rows[i] = front | rows[i] | {"signal": signal}
    return rows


def _labelled(
    table: pd.DataFrame, task: Task, circuit: Circuit, labels: dict[str, Any]
) -> pd.DataFrame:
    about = {"task": task.name, **labels, "realization": task.realization}
    front = pd.DataFrame(about | {"measurements": circuit.measurements}, index=table.index)
    return pd.concat([front, table.drop(columns="freedom")], axis=1)


def _by_qubit(samples: Samples, qubits: int) -> np.ndarray:
    """Bit strings in which character i is qubit i, and "-" is a qubit that was not read."""
    if samples.round == DRAW:
        return np.full(len(samples.records), "-" * qubits)
    text = np.full((samples.flagged.size, qubits), ord("-"), np.uint8)
    text[:, samples.qubits] = samples.data.reshape(len(text), -1) + ord("0")
    return text.view(f"S{qubits}").ravel().astype(str)


def _notes(spec: Spec, summary: pd.DataFrame, unfinished: int, skewed: int) -> Iterator[str]:
    purity = summary[summary["observable"] == ensemble.PURITY]
    if unfinished:
        yield f"The run is unfinished for {unfinished} circuit(s). Run it again to resume."
    elif purity["unresolved"].any():
        yield (
            f"Up to {purity['unresolved'].max():.1%} of the draws had too few flagged shots, which "
            "bias_bound allows for. Lower p_star, or raise degree, shots or retries."
        )
    entropies = summary[(summary["observable"] != ensemble.PURITY) & (summary["unresolved"] == 0)]
    if (entropies["bias_bound"] > entropies["stderr"]).any():
        yield (
            "Some purities are too noisy to take a logarithm of, so an entropy has a bias_bound "
            "above its error. Raise settings or shots."
        )
    if "mitigated" in purity and (purity["mitigated"].isna() & purity["estimate"].notna()).any():
        yield (
            "Warning: the signal is too weak to mitigate, or the readout is not calibrated yet, so "
            "only the raw estimate is given, and it includes the noise. Use fewer qubits or a "
            "lower degree, or more settings and shots."
        )
    if skewed:
        yield (
            "Estimates from random bases are skewed on a subsystem this large, and an error bar "
            f"from fewer than {skewed:,} settings in all can be too small. Raise settings."
        )
    if purity["stderr"].isna().any():
        yield "An error bar is missing: it needs at least two resolved records or circuits."
    if spec.circuit.file is None and (purity["realizations"] == 1).any():
        yield "With one realization, the error bar is for that circuit alone, not for its family."
