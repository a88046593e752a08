"""One task's stored shots as estimates, raw and mitigated."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis import ensemble, mitigation
from mipt_qsvt.analysis.ensemble import CircuitEstimate
from mipt_qsvt.analysis.purity import setting_purities
from mipt_qsvt.experiment.folder import RunFolder
from mipt_qsvt.experiment.protocol import CALIBRATE, MEASURE, Progress
from mipt_qsvt.experiment.samples import Samples
from mipt_qsvt.experiment.spec import Spec
from mipt_qsvt.experiment.tasks import Circuit, Task

_COLUMNS = ["record", "round", "setting", "qubits", "all_qubits", "shots", "flagged", "purity"]


@dataclass(frozen=True)
class TaskEstimate:
    """
    Attributes:
        records: One row per distinct record.
        mitigated: None without a device. Its values are NaN if `signal` is too weak.
        signal: The share of the whole system's purity that the noise has left.
        read: The subsystem's qubits that are read; the others end on a measurement.
    """

    records: pd.DataFrame
    raw: CircuitEstimate
    mitigated: CircuitEstimate | None
    signal: float
    read: int
    finished: bool


def counted(
    folder: RunFolder, task: Task, circuit: Circuit, progress: Progress
) -> Iterator[Samples]:
    """The task's samples. A copy of a file that is there already counts once."""
    return filter(progress.add, folder.samples(task, circuit))


def estimate(folder: RunFolder, spec: Spec, task: Task, circuit: Circuit) -> TaskEstimate | None:
    """None before any record is drawn."""
    subsystem, progress = spec.subsystem(circuit.qubits), Progress(spec, circuit)
    kernels = _kernels(folder, task, circuit) if circuit.on_device else None
    rows: list[tuple[Any, ...]] = []
    for samples in counted(folder, task, circuit, progress):
        if samples.round >= MEASURE:
            rows += _settings(samples, subsystem, kernels)
    if not progress.draws:
        return None
    # Sorted, so that sums do not depend on the order in which files are found.
    names = _COLUMNS + ["corrected", "whole"] * circuit.on_device
    settings = pd.DataFrame(sorted(rows), columns=names)
    bits, certain = len(subsystem), circuit.only_record is not None
    records = ensemble.record_table(progress.draws, settings, bits)
    raw = ensemble.circuit_estimate(records, bits, certain=certain)
    mitigated, signal = None, math.nan
    if circuit.on_device:
        settings, signal = mitigation.mitigate(progress.draws, settings, certain=certain)
        table = ensemble.record_table(progress.draws, settings, bits)
        mitigated = ensemble.circuit_estimate(table, bits, certain=certain)
        records = records.assign(mitigated=table["purity"], mitigated_stderr=table["purity_stderr"])
    read = max(settings["qubits"], default=0)
    return TaskEstimate(records, raw, mitigated, signal, read, not progress.pending())


def _kernels(folder: RunFolder, task: Task, circuit: Circuit) -> dict[str, np.ndarray]:
    for samples in folder.samples(task, circuit):
        if samples.round == CALIBRATE:
            return dict(zip(samples.places, mitigation.readout_kernels(samples.data), strict=True))
    return {}


def _settings(
    samples: Samples, subsystem: list[int], kernels: Mapping[str, np.ndarray] | None
) -> Iterator[tuple[Any, ...]]:
    columns = [i for i, qubit in enumerate(samples.qubits) if qubit in subsystem]
    flagged, part = samples.flagged, samples.data[..., columns]
    purities = [setting_purities(part, flagged)]
    if kernels is not None:
        own = np.reshape(
            [kernels.get(at, np.full((2, 2), np.nan)) for at in samples.places], (-1, 2, 2)
        )
        purities.append(setting_purities(part, flagged, own[columns]))
        purities.append(setting_purities(samples.data, flagged, own))
    same = len(columns), len(samples.qubits), flagged.shape[1]
    for record, setting, count, values in zip(
        samples.records,
        samples.settings.tolist(),
        flagged.sum(axis=1).tolist(),
        np.transpose(purities).tolist(),
        strict=True,
    ):
        yield record, samples.round, setting, *same, count, *values
