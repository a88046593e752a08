"""A task's stored shots, at each level of noise."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.analysis.averages import Draws
from mipt_qsvt.analysis.collisions import Collisions, PauliCollisions, RandomCollisions
from mipt_qsvt.analysis.counts import Counts, grouped
from mipt_qsvt.analysis.estimators import Estimator
from mipt_qsvt.analysis.levels import Level
from mipt_qsvt.analysis.observables import Observable, quantities
from mipt_qsvt.analysis.purity import settings_needed
from mipt_qsvt.analysis.uncertain import DRAWS, Source, Uncertain
from mipt_qsvt.estimation import poor_bits
from mipt_qsvt.estimation.counting import CountedJob, colliding, counted, drawn_records, joined
from mipt_qsvt.estimation.pairs import Pairs
from mipt_qsvt.estimation.readout import Readout
from mipt_qsvt.estimation.repeats import without_repeats
from mipt_qsvt.experiment import rounds
from mipt_qsvt.store import upgrade
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import DRAW, MEASURE, Samples, bits_of


@dataclass(frozen=True)
class Shots:
    """
    Attributes:
        table: For each distinct `record`: its `draws`, usable `settings`, `shots` and `flagged`.
        draws: Of records, in all.
        raw: The plain run as it was read.
        corrected: By fold, with the readout errors undone.
        estimator: What made the levels of their counts.
        unmitigated: Why there can be no mitigated value, if the shots alone show that.
        bad_places: The rates of the device's qubits that are read too badly.
        repeated: The shots that were left out because they repeat earlier ones.
        needed: The settings below which the estimates' skew spoils their error bars.
        pairs: For a mean by pairs.
        seconds: Of the task's own jobs; `shared_seconds` is of the calibration that all share.
    """

    table: Mapping[str, Any]
    draws: int
    raw: Level | None = None
    corrected: Mapping[int, Level] = field(default_factory=dict)
    estimator: Estimator | None = None
    unmitigated: bool = False
    bad_places: Mapping[str, np.ndarray] = field(default_factory=dict)
    repeated: int = 0
    needed: int = 0
    pairs: Pairs | None = None
    finished: bool = True
    seconds: float = 0.0
    shared_seconds: float = 0.0


def read_shots(stored: StoredTask, design: Design, read: Sequence[Observable]) -> Shots | None:
    """None before any record is drawn. Either all that is `read` is a mean by pairs, or none."""
    by_pairs = read[0].first.by_pairs
    readout = Readout(stored, design) if design.on_device else None
    wanted = {qubit for quantity in quantities(read) for qubit in quantity.qubits}
    progress, drawing, jobs = Progress(design), list[Samples](), list[CountedJob]()
    protocol, mitigation, poor = (
        protocols.of(design),
        mitigations.of(design),
        dict[int, np.ndarray](),
    )
    for job in filter(progress.add, stored.samples(design)):
        if job.round == DRAW:
            drawing.append(job)
        elif job.round >= MEASURE and (usable := upgrade.samples(job, design, wanted)):
            if (
                readout
                and mitigation.corrects_records
                and protocol.pools
                and not (jobs or by_pairs)
            ):
                poor |= poor_bits.correctable(job, design, quantities(read), readout)
            jobs.append(counted(usable, design, readout, poor))
    repeated = sum(map(_size, jobs))
    if design.backend.startswith(("sampler:", "package:")):  # our own simulators never repeat
        jobs = list(without_repeats(jobs))
    if not progress.draws:
        return None
    if not any(one.job.fold == 1 for one in jobs):
        return _only_drawn(progress) if protocol.draws_first else None
    unknown = max(sum(design.facts.known[q] is None for q in x.qubits) for x in quantities(read))
    if by_pairs:
        builder: _Builder = _PairBuilder(design, progress, jobs)
    else:
        records = drawn_records(jobs, design) if protocol.pools else list(progress.sample())
        builder = _Builder(design, progress, jobs, protocol.estimator(stored.circuit), records)
    raw = builder.raw()
    table = builder.table(raw)
    found = Shots(
        table,
        progress.draws.total() if jobs[0].job.readings is None else int(table["shots"].sum()),
        raw,
        estimator=builder.estimator,
        repeated=repeated - sum(map(_size, jobs)),
        needed=builder.estimator.random_bases * settings_needed(unknown),
        pairs=builder.pairs(unknown),
        finished=not rounds.due(progress),
        seconds=progress.seconds,
    )
    if readout is None:
        return found
    every = [*drawing, *(one.job for one in jobs)]
    bad = readout.bad(place for job in every for place in job.all_places)
    corrected = (
        {} if bad else builder.corrected(readout, drawing * mitigation.corrects_records, poor)
    )
    return replace(
        found,
        corrected=corrected if 1 in corrected else {},
        unmitigated=corrected.keys() < set(mitigation.folds),
        bad_places=bad,
        finished=found.finished and (readout.complete or not mitigation.shares_calibration),
        shared_seconds=readout.seconds,
    )


def no_shots(records: Sequence[str], draws: np.ndarray) -> dict[str, Any]:
    """The table of records that nothing was run for."""
    none = dict.fromkeys(("settings", "shots", "flagged"), np.zeros(len(records), int))
    return {"record": list(records), "draws": draws.astype(int)} | none


def _only_drawn(progress: Progress) -> Shots:
    """No record has a value yet."""
    records = sorted(progress.draws)
    drawn = np.array([progress.draws[record] for record in records], float)
    level = Level(lambda _: Uncertain(np.nan * drawn), [Draws(Source(DRAWS, ""), drawn)])
    table, total = no_shots(records, drawn), progress.draws.total()
    return Shots(table, total, level, finished=False, seconds=progress.seconds)


def _size(one: CountedJob) -> int:
    return one.shots * len(one.job.records)


class _Builder:
    """All levels of a task have the same records in the same order, and the same layouts."""

    def __init__(
        self,
        design: Design,
        progress: Progress,
        jobs: list[CountedJob],
        estimator: Estimator,
        records: list[str],
    ) -> None:
        self.estimator, self._design, self._progress = estimator, design, progress
        self._pooled, self._records = protocols.of(design).pools, records
        self._layouts = list(map(list, sorted({tuple(one.job.places) for one in jobs})))
        self._rounds = max(one.job.round for one in jobs) - MEASURE + 1
        self._jobs = defaultdict[int, list[CountedJob]](list)
        for one in jobs:
            self._jobs[one.job.fold].append(one)
        self._plain = joined(self._jobs[1], design, self._records, self._layouts, self._rounds)

    def raw(self) -> Level:
        return Level.of_counts(self.estimator, self._plain, self._draws(self._plain), {})

    def corrected(
        self, readout: Readout, drawing: Sequence[Samples], poor: poor_bits.Rates
    ) -> dict[int, Level]:
        """By fold. Shots on qubits that were never calibrated count for the raw estimate only."""
        layouts, levels = list(filter(readout.covers, self._layouts)), {}
        drawn = self._draws(self._plain)
        if drawing and readout.covers(place for job in drawing for place in job.all_places):
            drawn = readout.true_draws(drawn, self._records, drawing)
        for fold, every in self._jobs.items():
            if not (jobs := [one for one in every if one.job.places in layouts]):
                continue
            join = partial(joined, jobs, self._design, self._records, layouts, self._rounds)
            counts = self._plain if fold == 1 and layouts == self._layouts else join()
            counts = replace(counts, undo=readout.undo(layouts))
            recalibrated = {
                source: [replace(counts, undo=undo) for undo in both]
                for source, both in readout.shifted_undo(layouts)
            }
            draws = self._draws(counts) if self._pooled else drawn
            if variants := range(1, max(len(one.variants) for one in jobs)):
                others = [replace(join(variant), undo=counts.undo) for variant in variants]
                recalibrated[readout.misreading] = others
                if self._pooled:
                    shifts = np.array([other.flagged - counts.flagged for other in others])
                    draws = replace(draws, shifts={readout.misreading: shifts})
            coarser = [self._coarser(counts, recalibrated, *bit) for bit in poor.items()]
            level = Level.of_counts(self.estimator, counts, draws, recalibrated, coarser)
            job = jobs[0].job
            left = readout.poor(
                [*job.flag_places, *(p for e, p, _ in job.holders if e not in poor)]
            )
            contrast = 1 - max((rates.sum() for rates in left.values()), default=0)
            levels[fold] = replace(level, contrast=contrast)
        return levels

    def _coarser(
        self,
        counts: Counts,
        recalibrated: Mapping[Source, Sequence[Counts]],
        entry: int,
        rates: np.ndarray,
    ) -> tuple[Level, float]:
        groups = poor_bits.coarser(self._records, entry)
        pool = partial(poor_bits.pooled_over, groups=groups, entry=entry)
        pooled, others = (
            pool(counts),
            {s: list(map(pool, some)) for s, some in recalibrated.items()},
        )
        share = poor_bits.share_seen(
            counts.flagged, bits_of(self._records)[:, entry], groups, rates
        )
        return Level.of_counts(self.estimator, pooled, self._draws(pooled), others), 1 / share

    def _draws(self, counts: Counts) -> Draws:
        """Where each shot draws its own record, each fold has draws of its own."""
        certain = self._records == [self._design.facts.only_record]
        if self._pooled:
            return Draws(Source(DRAWS, (counts.name, counts.fold)), counts.flagged, certain)
        drawn = np.array([self._progress.draws[record] for record in self._records], float)
        chances = np.array(list(self._progress.sample().values()))
        return Draws(Source(DRAWS, counts.name), drawn, certain, chances)

    def pairs(self, qubits: int) -> Pairs | None:
        return None

    def table(self, raw: Level) -> dict[str, Any]:
        counts, (draws,) = self._plain, raw.draws
        firsts, row = grouped(counts.record, counts.point)
        usable = firsts[np.bincount(row, counts.count) >= self.estimator.least_shots]
        pauli = self._design.sampling.bases == "pauli"  # whose retries repeat their bases
        setting = (counts.setting if pauli else counts.label)[counts.point[usable]]
        settings = counts.record[usable][grouped(counts.record[usable], setting)[0]]
        if self._pooled:
            shots = counts.flagged
        else:
            prepared = 0 * counts.shots if counts.prepared is None else counts.prepared
            shots = np.bincount(prepared, counts.shots, counts.size)[: counts.size]
        table = {
            "record": self._records,
            "draws": draws.counts.astype(int),
            "settings": np.bincount(settings, minlength=counts.size),
            "shots": shots.astype(int),
            "flagged": counts.flagged.astype(int),
        }
        return table | ({"weight": draws.weights} if self._design.budget.measured_records else {})


class _PairBuilder(_Builder):
    """Its counts hold only the records that came up twice, and give one estimate together."""

    estimator: Collisions

    def __init__(self, design: Design, progress: Progress, jobs: list[CountedJob]) -> None:
        kind = PauliCollisions if design.sampling.bases == "pauli" else RandomCollisions
        jobs, records = colliding(jobs, design)
        super().__init__(design, progress, jobs, kind(), records)
        self._pooled = False

    def _draws(self, counts: Counts) -> Draws:
        return Draws(Source(DRAWS, (counts.name, "together")), np.ones(1), certain=True)

    def pairs(self, qubits: int) -> Pairs:
        about = self._design, self._records, self._layouts, self._rounds
        folded = (joined(jobs, *about) for fold, jobs in self._jobs.items() if fold > 1)
        return Pairs.of(self.estimator, [self._plain, *folded], qubits, self._design)

    def table(self, raw: Level) -> dict[str, Any]:
        shots = np.array([self._plain.shots.sum()])
        settings = np.array([len(np.unique(self._plain.setting))])
        return no_shots([""], shots) | {"settings": settings, "shots": shots, "flagged": shots}
