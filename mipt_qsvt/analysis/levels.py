"""One circuit at one level of noise: from counts to records, and from records to their mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mipt_qsvt.analysis.averages import Draws, mean_over, room_for_unseen
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import Estimator
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.uncertain import Part, Source, Uncertain, weighted_sum


class Average(NamedTuple):
    """An observable of one circuit.

    Attributes:
        values, stderrs: Of each record; NaN if it is unresolved, which is to say without a value.
        unresolved: Those records' share of the draws.
    """

    mean: Uncertain
    values: np.ndarray
    stderrs: np.ndarray
    unresolved: float


@dataclass(frozen=True, eq=False)
class Level:
    """
    Attributes:
        values: Gives each record's estimate of a quantity.
        draws: The samples that weigh the records.
        read: The qubits that are read.
        true_purities: Whether `values` also gives the purity of the state on the chip.
        overlaps: Gives, for another level, the one whose purities are the overlaps of the two.
            None if the shots cannot show those.
        counts: Those that `values` come from. Exact values have none.
        recalibrated: For each way in which the calibration can be off by one standard error, the
            counts as they would then be.
        coarser: For each bit of the record that is often misread: the same shots pooled over that
            bit, and the factor by which what it adds to a mean falls short.
        contrast: The least among the record's and the flag's other bits, if that is poor.
    """

    values: Callable[[Quantity], Uncertain]
    draws: Sequence[Draws]
    read: tuple[int, ...] = ()
    true_purities: bool = True
    overlaps: "Callable[[Level], Level] | None" = None
    counts: Counts | None = None
    recalibrated: Mapping[Source, Sequence[Counts]] = field(default_factory=dict)
    coarser: "Sequence[tuple[Level, float]]" = ()
    contrast: float = 1.0

    @classmethod
    def of_counts(
        cls,
        estimator: Estimator,
        counts: Counts,
        draws: Draws,
        recalibrated: Mapping[Source, Sequence[Counts]],
        coarser: "Sequence[tuple[Level, float]]" = (),
    ) -> "Level":
        own = counts, recalibrated

        @cache
        def values(quantity: Quantity) -> Uncertain:
            # A record that is certain need not be drawn: every further draw would give it too.
            total = max(draws.counts.sum(), quantity.least_draws * draws.certain)
            estimate = partial(estimator.estimate, quantity, draws.weights * total)
            return _with_calibration(estimate, quantity, [own])

        @cache
        def overlaps(other: Level) -> Level:
            def between(quantity: Quantity) -> Uncertain:
                assert other.counts is not None
                runs = [own, (other.counts, other.recalibrated)]
                return _with_calibration(
                    partial(estimator.overlap, quantity.qubits), quantity, runs
                )

            pairs = zip(coarser, other.coarser, strict=True)
            coarse = [(a.overlaps(b), (x + y) / 2) for (a, x), (b, y) in pairs if a.overlaps]
            return cls(cache(between), list(dict.fromkeys([draws, *other.draws])), coarser=coarse)

        read = tuple(sorted(set(counts.qubits)))
        paired = overlaps if estimator.one_copy else None
        return cls(values, [draws], read, estimator.true_purities, paired, *own, coarser)

    def average(self, observable: Observable) -> Average:
        """Each record counts as often as it was drawn."""
        each = observable.of_records([self.values(quantity) for quantity, _ in observable.terms])
        mean, kept = mean_over(each, *self.draws), ~np.isnan(each.value)
        if self.overlaps:  # then a shot holds one copy, and several copies are a power of a mean
            mean = observable.first.skewed(mean)
        if self.coarser:
            rest = [(1 - factor, level.average(observable).mean) for level, factor in self.coarser]
            mean = weighted_sum([(1 - sum(share for share, _ in rest), mean), *rest])
        unresolved = float(self.draws[0].weights[~kept].sum())
        bias = (1 - unresolved) * mean.bias + unresolved * observable.span
        return Average(replace(mean, bias=bias), each.value, np.sqrt(each.variance()), unresolved)

    def with_unseen(self, average: Average, span: float) -> Average:
        """With room for records that were never drawn."""
        draws, kept = self.draws[0], ~np.isnan(average.values) & (self.draws[0].counts > 0)
        if draws.certain:
            return average
        total = (draws.counts / draws.chances)[kept].sum()
        room = room_for_unseen(draws.source.name, span, total, int(kept.sum()))
        return average._replace(mean=average.mean.plus(room))


def _with_calibration(
    estimate: Callable[..., Uncertain],
    quantity: Quantity,
    runs: Sequence[tuple[Counts, Mapping[Source, Sequence[Counts]]]],
) -> Uncertain:
    """The calibration's part in an error is how far the estimate moves when it is a little off."""
    counts = [own for own, _ in runs]
    found, parts = estimate(*counts), {}
    columns = [i for i, q in enumerate(counts[0].qubits) if quantity.depends_on(q)]

    def differs(new: Counts, old: Counts) -> bool:
        return new.count is not old.count or bool((new.undo != old.undo)[:, columns].any())

    ways = {source: len(some) for _, others in runs for source, some in others.items()}
    for source, count in ways.items():
        trials = list(
            zip(*(others.get(source, [own] * count) for own, others in runs), strict=True)
        )
        if any(any(map(differs, trial, counts)) for trial in trials):
            quick = ([replace(one, errors=False) for one in trial] for trial in trials)
            moved = np.transpose([estimate(*trial).value - found.value for trial in quick])
            parts[source] = Part(np.nan_to_num(moved))
    return found.plus(parts)
