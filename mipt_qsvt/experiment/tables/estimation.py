"""One task's stored shots, or exact trajectories, as estimates."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.tally import Estimates, Units
from mipt_qsvt.experiment.protocol import MEASURE, Progress
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.store.merging import Member
from mipt_qsvt.experiment.tables.correction import Correction
from mipt_qsvt.experiment.tables.tallies import shots_of, tally_for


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
    mitigated: Mapping[Observable, CircuitEstimate] = field(default_factory=dict)
    signal: float = math.nan
    known: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    needed: int = 0
    finished: bool = True


def from_shots(member: Member) -> TaskEstimate | None:
    """None before any record is drawn."""
    if (circuit := member.circuit()) is None:
        return None
    spec, selects = member.spec, member.spec.protocol.name == "post_selection"
    observables, progress = wanted.observables(spec, circuit.qubits), Progress(spec, circuit)
    quantities = wanted.quantities(observables)
    tally = tally_for(spec, circuit, quantities)
    correction = Correction(member, circuit, quantities) if circuit.on_device else None
    totals, flags = Counter[str](), Counter[str]()
    for samples in progress.new(member.samples(circuit)):
        if samples.round < MEASURE:
            continue
        shots = shots_of(spec, circuit, samples)
        for record, passed in zip(shots.records, shots.flagged.sum(axis=1).tolist(), strict=True):
            totals[record] += passed if selects else shots.flagged.shape[1]
            flags[record] += passed
        tally.add(shots, samples.round)
        if correction:
            correction.add(shots, samples)
    if not (draws := totals if selects else progress.draws):
        return None

    records = sorted(draws)
    certain = records == [circuit.only_record]
    drawn = Drawn(records, np.array([draws[record] for record in records]), certain, shared=selects)
    counts = {"record": records, "draws": drawn.draws}
    for name, column in (("settings", tally.usable()), ("shots", totals), ("flagged", flags)):
        counts[name] = np.array([column.get(record, 0) for record in records])
    read = max(sum(circuit.known[q] is None for q in quantity.qubits) for quantity in quantities)
    random = spec.protocol.readout == "random" and spec.teleportation is None
    found = TaskEstimate(
        circuit.qubits,
        counts,
        _estimates(observables, tally.units(draws), drawn),
        known=member.values("exact"),
        needed=settings_needed(read) if random else 0,
        finished=not progress.pending(),
    )
    if correction:
        mitigated, signal = correction.estimates(observables, draws, drawn)
        return replace(found, mitigated=mitigated, signal=signal)
    return found


def from_trajectories(member: Member) -> TaskEstimate | None:
    if not (stored := member.values("trajectories")):
        return None
    observables = wanted.observables(member.spec, stored["qubits"])
    names = [f"#{i}" for i in range(member.spec.sampling.records)]
    one, none, units = np.ones(1), np.zeros(len(names), int), {}
    for quantity in wanted.quantities(observables):
        pairs = zip(names, stored["values"][quantity.key], strict=True)
        units[quantity] = {name: Estimates(one, np.array([value]), one) for name, value in pairs}
    drawn = Drawn(names, none + 1, exact=True)
    counts = {"record": names, "draws": none + 1, "settings": none, "shots": none, "flagged": none}
    return TaskEstimate(stored["qubits"], counts, _estimates(observables, units, drawn))


def _estimates(
    observables: Sequence[Observable], units: Mapping[Quantity, Units], drawn: Drawn
) -> dict[Observable, CircuitEstimate]:
    return {observable: circuit_estimate(observable, units, drawn) for observable in observables}
