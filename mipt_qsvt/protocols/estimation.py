"""One task's stored shots as estimates."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.analysis.tally import ByRecord, Tally
from mipt_qsvt.protocols.correction import Correction
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import MEASURE, Samples

if TYPE_CHECKING:
    from mipt_qsvt.protocols.base import Protocol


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
    draws: int
    counts: Mapping[str, Any]
    raw: Mapping[Observable, CircuitEstimate]
    mitigated: Mapping[Observable, CircuitEstimate] = field(default_factory=dict)
    signal: float = math.nan
    known: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    needed: int = 0
    finished: bool = True


def from_shots(
    protocol: "Protocol",
    stored: StoredTask,
    tally_for: Callable[[Sequence[Quantity]], Tally],
    *,
    pooled: bool = False,
    random_bases: bool = True,
    true_purities: bool = True,
) -> TaskEstimate | None:
    """None before any record is drawn.

    Args:
        pooled: Whether to group the shots by the records that they drew.
        true_purities: Whether a purity is of the measured state, so that it can be mitigated.
    """
    if not (design := protocol.design).stamp:  # still a draft
        return None
    observables, progress = protocol.observables(design.qubits), Progress(design)
    tally = tally_for(wanted := quantities(observables))
    correction = None
    if design.on_device:
        correction = Correction(stored, design, tally_for, wanted, true_purities)
    totals, flags, own_records = Counter[str](), Counter[str](), False
    for samples in filter(progress.add, stored.samples(design)):
        if samples.round < MEASURE:
            continue
        own_records = samples.readings is not None
        shots = _shots(design, samples).by_record() if pooled else _shots(design, samples)
        for record, passed in zip(shots.records, shots.flagged.sum(axis=1).tolist(), strict=True):
            totals[record] += passed if pooled else shots.flagged.shape[1]
            flags[record] += passed
        tally.add(shots, samples.round)
        if correction:
            correction.add(shots, samples)
    if not (draws := totals if pooled else progress.draws):
        return None

    records = sorted(draws)
    certain = records == [design.only_record]
    drawn = Drawn(records, np.array([draws[record] for record in records]), certain, shared=pooled)
    counts = {"record": records, "draws": drawn.draws}
    for name, column in (("settings", tally.usable()), ("shots", totals), ("flagged", flags)):
        counts[name] = np.array([column.get(record, 0) for record in records])
    read = max(sum(design.known[q] is None for q in quantity.qubits) for quantity in wanted)
    found = TaskEstimate(
        design.qubits,
        (totals if own_records else draws).total(),
        counts,
        estimates_of(observables, tally.by_record(draws), drawn),
        known=stored.values(protocol.classical),
        needed=settings_needed(read) if random_bases else 0,
        finished=not protocol.due(progress),
    )
    if correction:
        mitigated, signal = correction.estimates(observables, draws, drawn)
        return replace(found, mitigated=mitigated, signal=signal)
    return found


def estimates_of(
    observables: Sequence[Observable], by_record: Mapping[Quantity, ByRecord], drawn: Drawn
) -> dict[Observable, CircuitEstimate]:
    return {one: circuit_estimate(one, by_record, drawn) for one in observables}


def _shots(design: Design, samples: Samples) -> Shots:
    readings = samples.readings
    if readings is None:
        text = np.frombuffer("".join(samples.records).encode(), np.uint8)
        readings = text.reshape(len(samples.records), 1, design.measurements) - ord("0")
    return Shots(
        records=samples.records,
        settings=samples.settings,
        data=samples.data,
        flagged=samples.flagged,
        bases=samples.bases,
        qubits=samples.qubits,
        readings=readings,
        known=design.known,
        undo=np.broadcast_to(np.eye(2), (len(samples.qubits), 2, 2)),
    )
