"""The optimal fixed-point sequence of Yoder, Low and Chuang (arXiv:1409.3305).

With w = artanh(sqrt(p*)), degree d flags a record of probability p with probability

    1 - (T_d(sqrt(1 - p) cosh w) / cosh(d w))^2,

which is at least tanh(d w)^2 for every p >= p*. T_d is the Chebyshev polynomial.
"""

import math
from collections.abc import Callable, Sequence

from mipt_qsvt.errors import InputError

MAX_DEGREE = 100_001


def phases(degree: int, p_star: float) -> tuple[float, ...]:
    """The degree - 1 angles in time order: on the record, on the start state, on the record, ..."""
    a = [
        -2 * math.atan2(1, math.tan(2 * math.pi * j / degree) * math.sqrt(p_star))
        for j in range(1, (degree + 1) // 2)
    ]
    return tuple(angle for pair in zip(reversed(a), a, strict=True) for angle in pair)


def flag_probability(p: float, degree: int, p_star: float) -> float:
    p = min(max(p, 0.0), 1.0)
    if p_star == 1:
        return 1 - (1 - p) ** degree
    x, top = math.sqrt((1 - p) / (1 - p_star)), degree * _width(p_star)
    # Exponentials of differences, because cosh overflows at high degree.
    if x <= 1:
        ratio = 2 * math.cos(degree * math.acos(x)) * math.exp(-top)
    else:
        height = degree * math.acosh(x)
        ratio = math.exp(height - top) + math.exp(-height - top)
    return 1 - (ratio / (1 + math.exp(-2 * top))) ** 2


def least_degree(p_star: float, delta: float) -> int:
    """The least odd degree that flags with probability (1 - delta)^2 for all p >= p_star.

    >>> least_degree(1 / 16, 0.01), least_degree(1 / 256, 0.001)
    (11, 61)
    """
    needed = 0.5 * math.log((2 - delta) / delta) / _width(p_star) if p_star else math.inf
    if needed > MAX_DEGREE:
        raise InputError(
            f"a threshold of {p_star:.3g} with delta {delta:.3g} needs degree {needed:.3g}, above "
            f"the limit of {MAX_DEGREE:,}; use fewer measurements, or raise p_star or delta"
        )
    return max(1, math.ceil(needed)) | 1


def share_delta(thresholds: Sequence[float], costs: Sequence[float], delta: float) -> list[int]:
    """Cheap degrees at which independent clusters all flag with probability (1 - delta)^2.

    Equal shares waste what rounding to odd degrees gains, and ignore that a round costs more in
    one cluster than in another.
    """

    def loss(cluster: int, degree: int) -> float:
        return -math.log1p(-2 / (1 + math.exp(min(700, 2 * degree * _width(thresholds[cluster])))))

    return share_loss([least_degree(p_star, delta) for p_star in thresholds], loss, costs, delta)


def share_loss(
    degrees: list[int], loss: Callable[[int, int], float], costs: Sequence[float], delta: float
) -> list[int]:
    """From the `degrees` that each needs alone. `loss(cluster, degree)` is -log of an amplitude."""

    def excess() -> float:
        return sum(loss(c, degrees[c]) for c in clusters) + math.log1p(-delta)

    clusters = range(len(degrees))
    while excess() > 0:
        best = max(
            clusters, key=lambda c: (loss(c, degrees[c]) - loss(c, degrees[c] + 2)) / costs[c]
        )
        degrees[best] += 2
    for c in sorted(clusters, key=lambda c: -costs[c]):
        while degrees[c] > 1 and excess() + loss(c, degrees[c] - 2) - loss(c, degrees[c]) <= 0:
            degrees[c] -= 2
    return degrees


def _width(p_star: float) -> float:
    return math.inf if p_star == 1 else math.atanh(min(math.sqrt(p_star), 1 - 1e-16))
