"""One task's stored shots as estimates."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from mipt_qsvt.analysis import mitigation, pure_states
from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.extrapolation import Levels
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.shots import Shots, distinct_records
from mipt_qsvt.analysis.tally import ByRecord, Estimates, Tally
from mipt_qsvt.protocols.correction import Readout
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import DRAW, MEASURE, Samples

if TYPE_CHECKING:
    from mipt_qsvt.protocols.base import Protocol


@dataclass(frozen=True)
class TaskEstimate:
    """
    Attributes:
        counts: For each distinct record, its `draws`, usable `settings`, `shots` and `flagged`.
        mitigated: Empty without a device, and NaN where `signal` is too weak.
        levels: Instead of `mitigated`, what folding needs.
        seconds: Of the task's own jobs; `shared_seconds` is of the calibration that all share.
        known: The classical values that stand beside the estimates.
        needed: The settings below which the estimates' skew spoils their error bars.
    """

    design: Design
    draws: int
    counts: Mapping[str, Any]
    raw: Mapping[Observable, CircuitEstimate]
    mitigated: Mapping[Observable, CircuitEstimate] = field(default_factory=dict)
    signal: float = math.nan
    known: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    needed: int = 0
    finished: bool = True
    levels: Mapping[Observable, Levels] = field(default_factory=dict)
    seconds: float = 0.0
    shared_seconds: float = 0.0
    shared_error: float = 0.0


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
    observables, progress = protocol.as_read(), Progress(design)
    known, wanted = stored.values(protocol.classical), quantities(observables)
    if design.asked_later:
        known = protocol.classical_values(stored.circuit())
    if design.needs_no_job:
        return _uncut(design, observables, known)
    readout = Readout(stored, design) if design.on_device else None
    purities = [q for q in wanted if q.is_purity and true_purities and not design.folded]
    threes = {q: mitigation.three_purities(q, design.parts) for q in purities}
    helpers = [*(q for q in wanted if q not in threes), *chain.from_iterable(threes.values())]
    raw, once, thrice = (
        _Level(design, tally_for(list(dict.fromkeys(some))), pooled, random_bases)
        for some in (wanted, helpers, wanted)
    )
    draws, own_records = [], False
    for job in filter(progress.add, stored.samples(design)):
        if job.round < MEASURE:
            draws += [job] * (job.round == DRAW)
            continue
        own_records = job.readings is not None
        if job.fold == 1:
            raw.add(job, np.broadcast_to(np.eye(2), (len(job.qubits), 2, 2)))
        # Shots on qubits that were never calibrated count towards the raw estimate only.
        if readout and (undo := readout.undo(job.places)) is not None:
            once.add(job, undo) if job.fold == 1 else thrice.add(readout.tripled(job), undo)
    if not (drawn := raw.drawn(progress)).records:
        return None

    estimates, counts = raw.estimates(observables, drawn), {"record": drawn.records}
    columns = {"settings": raw.tally.usable(), "shots": raw.shots, "flagged": raw.flagged}
    found = TaskEstimate(
        design,
        (raw.shots if own_records else progress.draws).total(),
        counts
        | {"draws": drawn.draws}
        | {name: np.array([n.get(r, 0) for r in drawn.records]) for name, n in columns.items()}
        | ({} if drawn.chances is None else {"weight": drawn.weights}),
        estimates,
        known=known,
        needed=random_bases
        * settings_needed(max(sum(design.known[i] is None for i in q.qubits) for q in wanted)),
        finished=not protocol.due(progress)
        and not (design.folded and readout and not readout.complete),
        seconds=progress.seconds,
    )
    if readout is None:
        return found
    found = replace(found, shared_seconds=readout.seconds, shared_error=readout.error)
    if not design.folded:
        by_record = once.tally.by_record(dict(zip(drawn.records, drawn.draws, strict=True)))
        both = {q: mitigation.mitigate(three, by_record, drawn) for q, three in threes.items()}
        by_record |= {quantity: corrected for quantity, (corrected, _) in both.items()}
        signal = min((signal for _, signal in both.values()), default=math.nan)
        return replace(found, mitigated=estimates_of(observables, by_record, drawn), signal=signal)
    if draws:
        true = readout.true_draws(draws, drawn.records)
        drawn = replace(drawn, draws=true + 1e-9) if true.sum() > 1 else drawn
    first, second = (
        level.estimates(observables, level.drawn(progress) if pooled and level.shots else drawn)
        for level in (once, thrice)
    )
    return replace(found, levels={o: Levels(first[o], second[o], _floor(o)) for o in observables})


class _Level:
    """The shots at one level of noise."""

    def __init__(self, design: Design, tally: Tally, pooled: bool, random_bases: bool) -> None:
        self._design, self.tally, self._pooled, self._random = design, tally, pooled, random_bases
        self.shots, self.flagged = Counter[str](), Counter[str]()

    def add(self, job: Samples, undo: np.ndarray) -> None:
        shots = _shots(self._design, job, undo)
        self.tally.add(shots, job.round)
        if self._pooled:
            records, codes = distinct_records(shots.record_texts())
            self.shots.update(dict(zip(records, np.bincount(codes).tolist(), strict=True)))
            self.flagged = self.shots
            return
        for record, passed in zip(shots.records, shots.flagged.sum(axis=1).tolist(), strict=True):
            self.shots[record] += shots.flagged.shape[1]
            self.flagged[record] += passed

    def drawn(self, progress: Progress) -> Drawn:
        draws = self.shots if self._pooled else progress.draws
        chances = dict.fromkeys(sorted(draws), 1.0) if self._pooled else progress.sample()
        return Drawn(
            list(chances),
            np.array([draws[record] for record in chances]),
            certain=list(draws) == [self._design.only_record],
            shared=self._pooled and self._random,
            chances=np.array(list(chances.values())) if self._design.measured_records else None,
        )

    def estimates(
        self, observables: Sequence[Observable], drawn: Drawn
    ) -> dict[Observable, CircuitEstimate]:
        by_record = self.tally.by_record(dict(zip(drawn.records, drawn.draws, strict=True)))
        found = estimates_of(observables, by_record, drawn)
        for one, estimate in found.items():
            if common := sum(self.tally.common_variance.get(q, 0) * c * c for q, c in one.terms):
                slope = 2.0**estimate.mean.value / math.log(2) if one.entropy else 1
                mean = replace(estimate.mean, variance=estimate.mean.variance + common * slope**2)
                found[one] = replace(estimate, mean=mean)
        return found


def _floor(observable: Observable) -> float | None:
    """Of a moment: its value for a random state."""
    quantity = observable.terms[0][0]
    if quantity.kind != "trace" or observable.entropy:
        return None
    return 2.0 ** (len(quantity.qubits) * (1 - quantity.copies))


def _uncut(
    design: Design, observables: Sequence[Observable], known: dict[str, Any]
) -> TaskEstimate:
    """Without a job: every subsystem is pure, and any qubit whose basis matters is in 0."""
    one, record = np.ones(1), "0" * design.measurements
    by_record = {}
    for quantity in quantities(observables):
        size = 0 if quantity.is_spectral else len(quantity.qubits)
        state = np.zeros((1, *(2,) * size))
        state[(0, *((design.known[q] or [0])[0] for q in quantity.qubits[:size]))] = 1
        value = pure_states.values(replace(quantity, qubits=tuple(range(size))), state)
        value = (abs(value) ** 2).sum()[None] if quantity.kind == "design" else value
        by_record[quantity] = {record: Estimates(one, value, one)}
    raw = estimates_of(observables, by_record, Drawn([record], np.ones(1, int), True, True))
    counts = {"record": [record], "draws": np.ones(1, int)}
    counts |= dict.fromkeys(("settings", "shots", "flagged"), np.zeros(1, int))
    levels = {o: Levels(e, e, e.mean.value) for o, e in raw.items()} if design.folded else {}
    return TaskEstimate(design, 1, counts, raw, known=known, levels=levels)


def estimates_of(
    observables: Sequence[Observable], by_record: Mapping[Quantity, ByRecord], drawn: Drawn
) -> dict[Observable, CircuitEstimate]:
    return {one: circuit_estimate(one, by_record, drawn) for one in observables}


def _shots(design: Design, samples: Samples, undo: np.ndarray) -> Shots:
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
        undo=undo,
    )
