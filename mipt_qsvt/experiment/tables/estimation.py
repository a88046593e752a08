"""One task's stored shots, or exact trajectories, as estimates."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mipt_qsvt.analysis import mitigation, readouts, states
from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.analysis.tally import Estimator, Tally, Units
from mipt_qsvt.experiment.protocol import CALIBRATE, MEASURE, Progress
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Circuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Samples


@dataclass(frozen=True)
class TaskEstimate:
    """
    Attributes:
        counts: For each distinct record, its `draws`, usable `settings`, `shots` and `flagged`.
        mitigated: Empty without a device, and NaN where `signal` is too weak.
        known: The classical values that stand beside the estimates.
        needed: The settings below which the estimates' skew spoils their error bars.
    """

    qubits: int
    counts: Mapping[str, Any]
    raw: Mapping[Observable, CircuitEstimate]
    mitigated: Mapping[Observable, CircuitEstimate]
    signal: float
    known: Mapping[str, Mapping[str, float]]
    needed: int
    finished: bool


def counted(
    folders: Sequence[RunFolder], task: Task, circuit: Circuit, progress: Progress
) -> Iterator[Samples]:
    """The task's samples. A job that is there twice, or in two folders, counts once."""
    return filter(progress.add, (s for folder in folders for s in folder.samples(task, circuit)))


def estimate(
    folders: Sequence[RunFolder], spec: Spec, task: Task, exact: bool
) -> TaskEstimate | None:
    """None before any record is drawn."""
    if exact:
        stored = next(filter(None, (folder.trajectories(task) for folder in folders)), None)
        return stored and _from_trajectories(spec, stored)  # type: ignore[return-value]
    if (circuit := next(filter(None, (folder.circuit(task) for folder in folders)), None)) is None:
        folders[0].check_unstarted(task)
        return None
    observables, progress = wanted.observables(spec, circuit.qubits), Progress(spec, circuit)
    quantities = wanted.quantities(observables)
    handles = {q: mitigation.handles(q, circuit.parts) for q in quantities if q.is_purity}
    plain, corrected, calibration = _tally(spec, circuit, quantities), None, {}
    if circuit.on_device:
        rest = [
            q for q in quantities if q not in handles or spec.protocol.name == "quantum_classical"
        ]
        handles = {q: three for q, three in handles.items() if q not in rest}
        corrected = _tally(
            spec, circuit, [*rest, *{q: 0 for three in handles.values() for q in three}]
        )
        calibration = _calibration(folders, task, circuit)
    totals, flags = Counter[str](), Counter[str]()
    for samples in counted(folders, task, circuit, progress):
        if samples.round < MEASURE:
            continue
        shots = _view(samples, circuit)
        shots = shots.by_record() if spec.protocol.name == "post_selection" else shots
        for record, passed in zip(shots.records, shots.flagged.sum(axis=1).tolist(), strict=True):
            totals[record] += (
                passed if spec.protocol.name == "post_selection" else shots.flagged.shape[1]
            )
            flags[record] += passed
        plain.add(shots, samples.round)
        if corrected is not None:
            undo = [
                calibration[at][0] if at in calibration else np.full((2, 2), np.nan)
                for at in samples.places
            ]
            corrected.add(replace(shots, undo=np.reshape(undo, (-1, 2, 2))), samples.round)
    if not (draws := totals if spec.protocol.name == "post_selection" else progress.draws):
        return None

    records, usable = sorted(draws), plain.usable()
    certain = records == [circuit.only_record]
    drawn = Drawn(records, np.array([draws[record] for record in records]), certain)
    counts = {"record": records, "draws": drawn.draws}
    for name, column in (("settings", usable), ("shots", totals), ("flagged", flags)):
        counts[name] = np.array([column.get(record, 0) for record in records])
    raw, mitigated, signal = _estimates(observables, plain.units(draws), drawn), {}, math.nan
    if corrected is not None:
        units = corrected.units(draws)
        found = {q: mitigation.mitigate(three, units, drawn) for q, three in handles.items()}
        mitigated = _estimates(observables, units | {q: f[0] for q, f in found.items()}, drawn)
        signal = min((f[1] for f in found.values()), default=math.nan)
        # The calibration has an error of its own, which all settings share.
        shared = math.sqrt(sum(variance for _, variance in calibration.values()))
        mitigated = {
            one: replace(e, mean=e.mean.widened(shared * min(1, one.span)))
            for one, e in mitigated.items()
        }
    read = [sum(circuit.known[q] is None for q in quantity.qubits) for quantity in quantities]
    random = spec.protocol.readout == "random" and spec.teleportation is None
    known = next(filter(None, (folder.exact(task) for folder in folders)), {})
    needed = settings_needed(max(read)) * random
    return TaskEstimate(
        circuit.qubits, counts, raw, mitigated, signal, known, needed, not progress.pending()
    )


def _estimates(
    observables: Sequence[Observable], units: Mapping[Quantity, Units], drawn: Drawn
) -> dict[Observable, CircuitEstimate]:
    return {observable: circuit_estimate(observable, units, drawn) for observable in observables}


def _from_trajectories(spec: Spec, stored: Mapping[str, Any]) -> TaskEstimate:
    observables, count = wanted.observables(spec, stored["qubits"]), spec.sampling.records
    names, one = [f"#{i}" for i in range(count)], np.ones(1)
    units = {
        q: {
            name: (one, np.array([v]))
            for name, v in zip(names, stored["values"][q.key], strict=True)
        }
        for q in wanted.quantities(observables)
    }
    drawn, none = Drawn(names, np.ones(count, int), exact=True), np.zeros(count, int)
    counts = {"record": names, "draws": drawn.draws} | dict.fromkeys(
        ("settings", "shots", "flagged"), none
    )
    return TaskEstimate(
        stored["qubits"], counts, _estimates(observables, units, drawn), {}, math.nan, {}, 0, True
    )


def _tally(spec: Spec, circuit: Circuit, quantities: Sequence[Quantity]) -> Tally:
    name = spec.protocol.name
    estimator: Estimator
    if spec.teleportation is not None or spec.protocol.readout == "bell":
        return Tally(quantities, dict.fromkeys(quantities, readouts.bell_basis))
    if name == "quantum_classical":
        estimator = partial(readouts.against_simulation, simulated=_simulator(spec, circuit))
        return Tally(quantities, dict.fromkeys(quantities, estimator))
    if name == "coherent":
        linear = [quantity for quantity in quantities if quantity.kind != "design"]
        return Tally(quantities, dict.fromkeys(linear, readouts.copies_in_a_shot), together=True)
    purities = [quantity for quantity in quantities if quantity.is_purity]
    return Tally(quantities, dict.fromkeys(purities, readouts.pairs_of_shots), paired=True)


def _simulator(spec: Spec, circuit: Circuit) -> Callable[[str, tuple[int, ...]], np.ndarray]:
    """The one protocol that needs a simulation in order to be analysed."""
    from mipt_qsvt.circuits import files, reference

    hybrid = files.from_json(circuit.json, "the stored circuit")

    @lru_cache(maxsize=4096)
    def simulated(record: str, qubits: tuple[int, ...]) -> np.ndarray:
        (rho,) = states.reduced(reference.branches(hybrid, tuple(map(int, record))), qubits)
        # Noise can draw a record that has no state.
        return rho / np.trace(rho) if np.trace(rho).real > 1e-24 else np.eye(len(rho)) / len(rho)

    return simulated


def _view(samples: Samples, circuit: Circuit) -> Shots:
    readings = samples.readings
    if readings is None:
        text = np.frombuffer("".join(samples.records).encode(), np.uint8)
        readings = text.reshape(len(samples.records), 1, circuit.measurements) - ord("0")
    return Shots(
        samples.records,
        samples.settings,
        samples.data,
        samples.flagged,
        samples.bases,
        samples.qubits,
        readings,
        circuit.known,
        np.broadcast_to(np.eye(2), (len(samples.qubits), 2, 2)),
    )


def _calibration(
    folders: Sequence[RunFolder], task: Task, circuit: Circuit
) -> dict[str, tuple[np.ndarray, float]]:
    for samples in (s for folder in folders for s in folder.samples(task, circuit)):
        if samples.round == CALIBRATE:
            return dict(
                zip(
                    samples.places, zip(*mitigation.readout(samples.data), strict=True), strict=True
                )
            )
    return {}
