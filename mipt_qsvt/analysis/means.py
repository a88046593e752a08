"""Means with honest variances, from one setting up to a family of circuits."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

SIGMAS_95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Estimate:
    """A measured value and its standard error, which is NaN where the data cannot give one."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Mean:
    """A value, its estimated variance, and that estimate's degrees of freedom.

    Attributes:
        floor: Room for values that no draw has shown.
        extra: A further standard error, known well and independent of the rest.
    """

    value: float = math.nan
    variance: float = math.nan
    freedom: float = math.nan
    floor: float = 0.0
    extra: float = 0.0

    @property
    def stderr(self) -> float:
        """The standard error, widened so that 1.96 of it spans Student's 95% interval.

        Readers take two error bars as 95%. With five samples the plain one gives them 88%.
        """
        if self.variance == 0:
            return math.hypot(self.floor, self.extra)
        widened = float(stdtrit(self.freedom, 0.975)) / SIGMAS_95 * math.sqrt(self.variance)
        return math.hypot(widened, self.floor, self.extra)

    def allowing_for_skew(self, power: int) -> "Mean":
        """The power of a noisy number has a small error bar just when it comes out too low.

        The bar is stretched to the outer side of its root's interval, by at most a factor of 2.
        """
        if not self.variance > 0:
            return self
        step = SIGMAS_95 / power / max(1, abs(self.value) / math.sqrt(self.variance))
        stretch = ((1 + step) ** power - 1) / (power * step)
        return replace(self, variance=self.variance * stretch**2)

    def allowing_for_unseen(self, span: float, draws: int, distinct: int) -> "Mean":
        """A few draws can agree by chance, and then their scatter says nothing.

        The interval leaves room for 1.5 more draws at the other end of a range of `span`. That
        matters less the more different values the scatter has seen.
        """
        return replace(
            self, floor=1.5 * span / (draws + 1) / math.sqrt(max(1, distinct)) / SIGMAS_95
        )


def independent(values: np.ndarray) -> Mean:
    if len(values) < 2:
        return Mean(*values.tolist())
    value, errors = weighted(values, np.full(len(values), 1 / len(values)))
    return Mean(float(value), float(errors @ errors), len(values) - 1)


def weighted(values: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of independent values along the last axis, and each one's part in its error.

    Those parts' squares sum to its variance. The shares must not depend on the values.
    """
    first = values[..., :1]  # so that equal values have no error, not even from rounding
    mean = first + (share * (values - first)).sum(axis=-1, keepdims=True)
    return mean[..., 0], share * (values - mean) / np.sqrt(np.maximum(1 - share, 1e-300))


def over_draws(
    draws: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    freedoms: np.ndarray,
    joint: float | None = None,
) -> Mean:
    """The mean over draws, where record i was drawn `draws[i]` times but measured only once.

    The scatter between draws holds the noise of a record drawn once. Draws of one record share
    their noise, and the scatter misses n(n - 1) / (R(R - 1)) of its variance; that is added.

    Args:
        joint: The variance of the sum over draws of their noise, if the records share some of it.
    """
    total = int(draws.sum())
    if total < 2:
        return Mean(*values.tolist())
    value = float(draws @ values) / total
    scatter = float(draws @ (values - value) ** 2) / (total * (total - 1))
    shared = variances * draws * (draws - 1.0) / (total * (total - 1))
    if joint is not None:
        shared = np.array([max(0, joint - draws @ variances) / (total * (total - 1))])
        freedoms = np.array([draws @ freedoms / total])
    variance = scatter + float(shared.sum())
    # Welch and Satterthwaite
    spread = scatter**2 / (total - 1) + float((shared**2 / freedoms).sum())
    return Mean(value, variance, variance**2 / spread if spread else math.inf)


def over_sample(
    draws: np.ndarray,
    chances: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    freedoms: np.ndarray,
) -> Mean:
    """The mean over many draws, of whose records only a sample was measured.

    Record i was drawn `draws[i]` times, and had the chance `chances[i]` to be measured.
    """
    if not len(values):
        return Mean()
    share = draws / chances / (total := (draws / chances).sum())
    value, noise = float(share @ values), share**2 * variances * chances
    sampled = (chances < 1).sum()
    missed = float((1 - chances) * share**2 @ (values - value) ** 2) * sampled / max(1, sampled - 1)
    variance = missed + float(noise.sum()) + float(share @ (values - value) ** 2) / total
    spread = missed**2 / max(1, sampled - 1) + float((noise**2 / freedoms).sum())
    return Mean(value, variance, variance**2 / spread if spread else math.inf)


def pooled(means: Sequence[Mean]) -> Mean:
    """The mean of independent estimates of one value."""
    if len(means) == 1:
        return means[0]
    values, variances, freedoms, floors, extras = np.array([astuple(mean) for mean in means]).T
    total, spread = variances.sum(), (variances**2 / freedoms).sum()
    freedom = total**2 / spread if spread else math.inf
    count = len(means)
    return Mean(
        values.mean(), total / count**2, freedom, floors.mean() / count, math.hypot(*extras) / count
    )
