"""Amplification for the records that are likely to be drawn, with no promise for any one.

In shallow random circuits, the probabilities of n records scatter as Beta(2, 2(n - 1)). Drawing
favours the likely ones, and turns the first 2 into a 3. `nominal` is 1 / n throughout.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from mipt_qsvt.qsvt import fixed_point

# Of 1 - delta, in the mean flag rate. A threshold's (1 - delta)^2 gives about as much, since some
# records lie below it.
_POWER = 2.5
_QUANTILES = (np.arange(16) + 0.5) / 16
_THRESHOLDS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0)  # over the nominal probability


@lru_cache(maxsize=4096)
def chances(nominal: float) -> tuple[float, ...]:
    """Equally likely values of a drawn record's probability."""
    count = 1 / min(0.5, max(nominal, 2.0**-30))  # beyond, the shape stays the same
    return tuple((betaincinv(3, 2 * (count - 1), _QUANTILES) * count * min(0.5, nominal)).tolist())


@lru_cache(maxsize=4096)
def best(nominal: float, degree: int) -> tuple[float, float]:
    """The highest mean flag rate at this degree, and the threshold that gives it."""
    every = chances(nominal)
    thresholds = (every[0], *(nominal * factor for factor in _THRESHOLDS))
    if degree == 1:
        return fmean(every), nominal
    return max(
        (fmean(fixed_point.flag_probability(p, degree, p_star) for p in every), p_star)
        for p_star in thresholds
    )


def dependable(nominal: ArrayLike, degree: ArrayLike, threshold: ArrayLike) -> np.ndarray:
    """The flag rate at the nominal probability, or the mean one if overshooting makes that lower.

    The arguments broadcast. The threshold is below 1, and the degree not far beyond saturation.
    """
    p, d, p_star = (np.asarray(x, float)[..., None] for x in (nominal, degree, threshold))
    every = np.reshape([(x, *chances(x)) for x in p.ravel().tolist()], (*p.shape[:-1], -1))
    # `fixed_point.flag_probability`, in a form that keeps its digits at tiny probabilities.
    excess, top = (every - p_star) / (1 - p_star), d * np.arctanh(np.sqrt(p_star))
    above = np.sin(d * np.arcsin(np.sqrt(np.maximum(excess, 0))))
    below = np.sinh(d * np.arcsinh(np.sqrt(np.maximum(-excess, 0))))
    flags = (np.sinh(top) ** 2 + above**2 - below**2) / np.cosh(top) ** 2
    return np.where(d[..., 0] > 1, np.minimum(flags[..., 0], flags[..., 1:].mean(-1)), p[..., 0])


@lru_cache(maxsize=4096)
def least_degree(nominal: float, delta: float) -> int:
    """The least that flags with a mean probability of (1 - delta)^2.5."""
    odd = range(1, fixed_point.least_degree(chances(nominal)[0], delta) + 1, 2)
    enough = bisect_left(odd[:-1], True, key=lambda d: best(nominal, d)[0] >= (1 - delta) ** _POWER)
    return odd[enough]


def share_delta(nominals: Sequence[float], costs: Sequence[float], delta: float) -> list[int]:
    """As `fixed_point.share_delta`, for the mean flag rate, and never costlier than that."""

    def loss(cluster: int, degree: int) -> float:
        return -math.log(best(nominals[cluster], degree)[0]) / _POWER

    alone = [least_degree(p, delta) for p in nominals]
    both = (
        fixed_point.share_loss(alone, loss, costs, delta),
        fixed_point.share_delta(nominals, costs, delta),
    )
    return min(both, key=lambda degrees: np.dot(degrees, costs))
