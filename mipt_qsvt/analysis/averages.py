"""The mean over things that were drawn. Records and circuits are averaged by the same function."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mipt_qsvt.analysis.uncertain import (
    DRAWS,
    SIGMAS_95,
    UNSEEN,
    Part,
    Source,
    Uncertain,
    side_by_side,
    weighted_sum,
)


@dataclass(frozen=True, eq=False)
class Draws:
    """How often each record was drawn.

    Attributes:
        certain: There is one record, and no other is possible.
        chances: Each record's chance to be measured, if only a sample of them was.
        shifts: [draw, record]: how each draw of some sources moves `counts`. An entry for `source`
            itself replaces the usual one, in which a draw adds to its own record alone.
    """

    source: Source
    counts: np.ndarray
    certain: bool = False
    chances: np.ndarray | float = 1.0
    shifts: Mapping[Source, np.ndarray] = field(default_factory=dict)

    @property
    def weights(self) -> np.ndarray:
        weights = self.counts / self.chances
        return weights / (weights.sum() or 1)


def mean_over(values: Uncertain, *samples: Draws) -> Uncertain:
    """The mean over draws, of the records that have a value. Several samples count equally.

    If record m came up in n_m of N draws, the mean is sum n_m x_m / N. The scatter between draws,
    sum n_m (x_m - mean)^2 / (N (N - 1)), holds the noise that each draw has alone. What it misses
    is the covariance between two different draws: of one record, which is measured only once, or
    of any two that share a source. That is added.
    """
    kept = ~np.isnan(values.value)
    if samples[0].certain and kept.all():
        return values[0]
    if not all(draws.counts[kept].any() for draws in samples):
        return Uncertain(math.nan)
    x, k = np.where(kept, values.value, values.value[kept][0]), len(samples)
    inflated = [draws.counts * kept / draws.chances for draws in samples]
    shares = [each / each.sum() for each in inflated]
    weights, between = np.mean(shares, axis=0), zip(samples, inflated, strict=True)
    mean = weighted_sum((1 / k, _scatter(x, *pair)) for pair in between)
    bias = float(weights @ np.nan_to_num(values.bias * kept))
    if min(each.sum() for each in inflated) < 2:
        return Uncertain(mean.value, {samples[0].source: Part(np.full(1, np.nan), 1)}, bias)

    same = weights**2  # the chance that two different draws are both of this record
    for draws, each, share in zip(samples, inflated, shares, strict=True):
        same += (share * (draws.counts - 1) / (each.sum() - 1) - share**2) / k**2
    parts = {}
    for source, part in values.parts.items():
        errors = np.where(kept[:, None], np.nan_to_num(part.errors), 0)
        freedom, variances = np.where(kept, part.freedom, 1), (errors**2).sum(axis=1)
        if not source.shared:
            own = np.maximum(same, 0) * variances
            spread = (own**2 / freedom).sum()
            errors *= np.sqrt(np.maximum(same, 0))[:, None]
            parts[source] = Part(errors.ravel(), own.sum() ** 2 / spread if spread else 1e9)
            continue
        total = weights @ errors
        variance = total @ total
        for each, share in zip(inflated, shares, strict=True):
            variance += (
                (((share @ errors) ** 2).sum() - share @ variances) / (each.sum() - 1) / k**2
            )
        scale = math.sqrt(max(0, variance) / (total @ total or 1))
        parts[source] = Part(scale * total, float(weights[weights > 0] @ freedom[weights > 0]))
    return weighted_sum([(1, mean), (1, Uncertain(0.0, parts, bias))])


def _scatter(values: np.ndarray, draws: Draws, inflated: np.ndarray) -> Uncertain:
    """The mean, with the error from which records were drawn, and which of them were measured."""
    total = float(inflated.sum())
    mean = values[0] + inflated @ (values - values[0]) / total  # exact if all are equal
    apart, pairs = (values - mean) * (inflated > 0), total * max(total - 1, 1)
    parts = {draws.source: Part(np.sqrt(inflated / pairs) * apart, max(total - 1, 1))}
    for source, shifts in draws.shifts.items():
        freedom = parts[source].freedom if source in parts else math.inf
        parts[source] = Part(shifts @ (apart / draws.chances) / math.sqrt(pairs), freedom)
    if left_to_chance := int(
        np.count_nonzero((draws.chances < np.ones(len(values))) & (inflated > 0))
    ):
        freedom = max(1, left_to_chance - 1)
        missed = np.sqrt((1 - draws.chances) * left_to_chance / freedom) * inflated / total
        parts[Source(DRAWS, (draws.source.name, "measured"))] = Part(missed * apart, freedom)
    return Uncertain(float(mean), parts)


def mean_over_circuits(circuits: Sequence[Uncertain], *, alike: bool, name: str = "") -> Uncertain:
    """Of a family's circuits; or, if they are `alike`, of repeats of one, which need no scatter.

    `name` tells apart the parts of a family that are averaged separately.
    """
    if alike or len(circuits) == 1:
        return weighted_sum((1 / len(circuits), one) for one in circuits)
    # Each circuit is drawn once, so its own errors are all in the scatter.
    users = Counter(source for one in circuits for source in one.parts if source.shared)
    parts = {s: Part(side_by_side(circuits, s)) for s, count in users.items() if count > 1}
    values, biases = np.array([(one.value, one.bias) for one in circuits]).T
    draws = Draws(Source(DRAWS, ("circuits", name)), np.ones(len(circuits)))
    return mean_over(Uncertain(values, parts, biases), draws)


def room_for_unseen(name: object, span: float, draws: float, distinct: int) -> dict[Source, Part]:
    """A few draws can agree by chance, and then their scatter says nothing.

    So the interval leaves room for 1.5 more draws at the other end of a range of `span`. That
    matters less the more different values the scatter has seen.
    """
    error = 1.5 * span / (draws + 1) / math.sqrt(max(1, distinct)) / SIGMAS_95
    return {Source(UNSEEN, name): Part(np.array([error]))}


def distinct_values(circuits: Sequence[Uncertain]) -> int:
    """How many really differ. Circuits that are all pure show no more than two of them do."""
    values, variances = np.array([(one.value, one.variance()) for one in circuits]).T
    apart = np.abs(values - np.median(values)) > 2 * np.sqrt(np.nan_to_num(variances)) + 1e-5
    return min(len(circuits), 2 + int(apart.sum()))
