"""A purity from the pairs of shots that happen to share a record.

Among M shots there are about M^2 sum(p_m^2) / 2 such pairs, and each is two copies of one state.
The estimate is a ratio: a sum over the pairs, divided by their number. Its bias, which is of the
order of one over that number, is removed to first order.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mipt_qsvt.analysis import pauli, purity
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import Estimator
from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.analysis.uncertain import (
    DRAWS,
    PAIRS,
    SHOTS,
    Part,
    Source,
    Uncertain,
    allowing_for_skew,
    weighted_sum,
)

_UNKNOWN = Uncertain(np.full(1, np.nan))


class Collisions(Estimator):
    """It makes one estimate from all records together, or NaN from too few pairs.

    Attributes:
        tail: One pair in tail^n has the largest of the values that n qubits can give.
        square: The mean square of a pair's value is about square^n.
    """

    true_purities, one_copy = False, True
    tail: ClassVar[int]
    square: ClassVar[float]

    def least_pairs(self, qubits: int) -> int:
        """With fewer, the largest values may be missing, and the error bar with them."""
        return max(30, 10 * self.tail**qubits)

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        return self.overlap(quantity.qubits, counts, counts)

    def overlap(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        if not (read := len(first.columns(qubits))):
            return Uncertain(np.ones(1))
        # Whether there is a value depends on the records alone, and so adds no bias.
        if self.pairs(first, second) < self.least_pairs(read):
            return _UNKNOWN
        mean = self._mean(qubits, first, second)
        parts = {s: Part(p.errors[None], p.freedom) for s, p in mean.parts.items()}
        return Uncertain(np.array([mean.value]), parts)

    @abstractmethod
    def pairs(self, first: Counts, second: Counts) -> int:
        """That it can use: of one shot from each, or of two shots if both are the same."""

    @abstractmethod
    def _mean(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain: ...


class PauliCollisions(Collisions):
    """Any two shots of a record are a pair, whatever their settings."""

    tail, square = 3, 7.0

    def pairs(self, first: Counts, second: Counts) -> int:
        return int(_pairs(first.flagged, None if first is second else second.flagged).sum())

    def _mean(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        runs = [first] if first is second else [first, second]
        return mean_over_pairs(pauli.overlap(qubits, first, second), runs)


class RandomCollisions(Collisions):
    """The two shots of a pair also share their setting, so the settings are independent."""

    random_bases, tail, square = True, 2, 2.5

    def pairs(self, first: Counts, second: Counts) -> int:
        return int(_by_setting((), first, second)[1].sum())

    def _mean(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        sums, pairs = _by_setting(qubits, first, second)
        if (count := np.count_nonzero(pairs)) < 2:
            return Uncertain(math.nan)
        mean = sums.sum() / pairs.sum()
        moved = (sums - mean * pairs) / (pairs.sum() - pairs)  # if that setting is left out
        part = Part(moved * math.sqrt(1 - 1 / count), count - 1)
        source = Source(SHOTS, (first.name, "pairs by setting"))
        return allowing_for_skew(Uncertain(mean + moved.sum() * (1 - 1 / count), {source: part}))


def _pairs(ours: np.ndarray, theirs: np.ndarray | None) -> np.ndarray:
    return ours * (ours - 1) / 2 if theirs is None else ours * theirs


def _by_setting(
    qubits: Sequence[int], first: Counts, second: Counts
) -> tuple[np.ndarray, np.ndarray]:
    """The sum over each setting's pairs, and their number."""
    same = first is second
    cells, sums, ours, theirs = purity.in_same_bases(qubits, first, None if same else second)
    label = first.label[first.point[cells]]
    both = sums / (1 + same), _pairs(ours, None if same else theirs)
    sums, pairs = (np.bincount(label, each, first.most_labels) for each in both)
    return sums, pairs


def mean_over_pairs(values: Uncertain, runs: Sequence[Counts]) -> Uncertain:
    """Of each record's value x, weighted by its pairs c: within one run, or between two.

    A record's shots n are as good as Poissonian. For c = n (n - 1) / 2 that makes

        v = c + n (n - 1) (n - 2)

    an unbiased estimate of the variance of c, and c^2 - v one of its squared mean. The sum of
    c (x - mean) therefore has the variance sum v (x - mean)^2 + (c^2 - v) var(x). The second term
    vanishes below four shots, which is where var(x) is not known. The ratio's bias is
    -sum v (x - mean) / (sum c)^2.
    """
    kept, name = ~np.isnan(values.value), runs[0].name
    shots = [run.flagged * kept for run in runs]
    pairs = _pairs(shots[0], shots[1] if shots[1:] else None)
    # The part of v that grows with three shots moves every level that has those shots alike.
    triples = [pairs * (n - 1) for n in shots[::-1]] if shots[1:] else [2 * pairs * (shots[0] - 2)]
    total, spread = pairs.sum(), pairs + sum(triples)
    x = np.nan_to_num(values.value)
    apart = (x - (mean := pairs @ x / total)) / total
    folds = tuple(run.fold for run in runs)
    parts = {Source(PAIRS, (name, folds)): Part(np.sqrt(pairs) * apart, total - 1)}
    for run, own in zip(runs, triples, strict=True):
        parts[Source(DRAWS, (name, run.fold, "pairs"))] = Part(np.sqrt(own) * apart, total - 1)
    noise = {
        source._replace(name=(source.name, "pairs")): _weighted(part, source, pairs, spread)
        for source, part in values.parts.items()
    }
    corrected = Uncertain(float(mean + spread @ apart / total), parts)
    return weighted_sum([(1, corrected), (1 / total, Uncertain(0.0, noise))])


def _weighted(part: Part, source: Source, pairs: np.ndarray, spread: np.ndarray) -> Part:
    """What a source adds to the sum of c x, beyond what the scatter of x shows."""
    errors, freedom = np.nan_to_num(part.errors), np.broadcast_to(part.freedom, pairs.shape)
    variances = (errors**2).sum(axis=1)
    if source.shared:
        total = pairs @ errors
        share = max(0, 1 - spread @ variances / (total @ total or 1))
        return Part(math.sqrt(share) * total, float(freedom.min()))
    beyond = np.maximum(pairs**2 - spread, 0)
    own = beyond * variances
    scatter = (own**2 / freedom).sum()
    return Part((errors * np.sqrt(beyond)[:, None]).ravel(), own.sum() ** 2 / (scatter or 1) or 1e9)


def mean_of_weighted(values: np.ndarray, logarithms: np.ndarray, source: Source) -> Uncertain:
    """Of independent draws with the logarithms of their weights, by the jackknife.

    The bound on the bias that is left is the size of the correction.
    """
    weights, count = np.exp(logarithms - logarithms.max()), len(values)
    weights /= weights.sum()
    mean = values[0] + weights @ (values - values[0])  # exact if all are equal
    moved = weights * (values - mean) / np.maximum(1 - weights, 1e-9)
    correction = float(moved.sum()) * (1 - 1 / count)
    freedom = max(1, 1 / (weights @ weights) - 1)
    part = Part((moved - moved.mean()) * math.sqrt(1 - 1 / count), freedom)
    return Uncertain(float(mean + correction), {source: part}, abs(correction))
