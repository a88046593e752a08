"""From a purity at three noise levels to its value without noise.

y is a purity's excess over its floor 2^-k. y1 is that of the plain run, y3 that of the folded run,
and y2 that of their overlap Tr(rho_1 rho_3), which stands for twice the noise.

The constants are fitted to random circuits of 4 to 8 qubits on the virtual processors, and under
an over-rotation of CZ.
"""

import math
from typing import NamedTuple

import numpy as np

_MOST_BEND = 0.18  # as a share of log(room / y1), all that the noise can have taken
_ONSET = 0.5  # the log(y1 / y2) at which half of that is allowed
_BEND_ERROR, _GAP_ERROR, _SLOPE_ERROR, _UNSCALED_ERROR = 0.7, 0.15, 0.042, 0.032
_USUAL_BEND = 0.3
_LEAST_UNSEEN = 0.5  # its share that stays in the error: folding does not scale every error in full
_LEAST_SIGNAL, MOST_SIGNAL = 0.2, 1.1
_CLEAR = 3  # standard errors
# Decay and coherent errors can themselves raise a purity by this share of the room. Such an excess
# does not fall with more noise.
_NEAR_FLOOR, _LEVEL = 0.03, 0.7
_SLOPE, _GAP = np.array([0.5, 0, -0.5]), np.array([1.5, -3, 1.5])


class _Curve(NamedTuple):
    """log y0 = log y1 + slope + bend. The parabola's own bend is `gap`, with this shot noise."""

    slope: float
    bend: float
    gap: float
    gap_variance: float


def zero_noise(
    excess: np.ndarray, covariance: np.ndarray, room: float, *, unscaled: bool = False
) -> tuple[float, float]:
    """The excess y0 without noise, and the model's own error. NaN unless every excess is positive.

    `excess` is [y1, y2, y3], `covariance` their shot noise, and `room` is 1 - floor. y0 is smooth
    in `excess`. An exponential through levels 1 and 3 gives log y0 = log y1 + s, with
    s = log(y1 / y3) / 2. A parabola through log y gives y0 = y1^3 y3 / y2^3, which adds the gap
    g = 3/2 log(y1 y3 / y2^2). Of that gap only

        bend = g c / (c^4 + g^4 + var(g)^2)^(1/4)

    is taken: all of it if it is well below a cap c and clear of the shot noise, and never more than
    c. The cap is there because a coherent error lowers the overlap and not the purities, and so
    widens the gap at first order in the noise, where true curvature is of second order. With
    u = log(y1 / y2),

        c = 0.18 log(room / y1) u^4 / (u^4 + 0.5^4),

    which leaves the exponential at weak noise. The error adds in quadrature:

        0.7 bend y0         a share of the distance between the two models;
        0.15 (g - bend) y0  the rest of the gap, which shows coherent errors;
        0.042 s             what all models miss, such as a drift between the jobs;
        0.032 sqrt(s)       if the folding leaves some coherent errors `unscaled`.
    """
    if not np.all(excess > 0):
        return math.nan, math.nan
    slope, bend, gap, gap_variance = _curve(excess, covariance, room)
    value = float(excess[0]) * math.exp(slope + bend)
    rest = math.sqrt(max(0, (gap - bend) ** 2 - gap_variance))
    return value, math.hypot(
        _BEND_ERROR * bend * value,
        _GAP_ERROR * rest / math.hypot(1, rest) * value,
        _SLOPE_ERROR * slope,
        _UNSCALED_ERROR * math.sqrt(abs(slope)) * unscaled,
    )


def zero_noise_correlation(excess: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The same for a correlation, from [y1, y2, y3] of three folds, or from [y1, y3].

    A spread of decay rates bends the curve by about c = 0.3 s^2, at most. A measured gap g counts
    by its weight against that, w = c^2 / (c^2 + var(g)). The error is y0 times the quadrature of a
    share of the bend that was taken, a share of the one that could not be seen, and a share of s.
    """
    slope = math.log(excess[0] / excess[-1]) / 2
    expected, weight, gap = _USUAL_BEND * slope**2, 0.0, 0.0
    if len(excess) == 3:
        _, _, gap, variance = _curve(excess, covariance, 1)
        weight = expected**2 / (expected**2 + variance or 1)
    value = float(excess[0]) * math.exp(slope + weight * gap)
    unseen = expected * max(_LEAST_UNSEEN, 1 - weight if len(excess) == 3 else 0)
    return value, value * math.hypot(0.25 * weight * gap, unseen, 0.04 * slope)


def on_floor(excess: np.ndarray, covariance: np.ndarray, room: float) -> bool:
    """Whether the excess is lost in the shot noise, or so small that the noise can have made it."""
    fold1, _, fold3 = excess
    lasting = fold1 < _NEAR_FLOOR * room and fold3 > _LEVEL**2 * fold1
    return bool(lasting or not fold1 > _CLEAR * math.sqrt(max(0, covariance[0, 0])))


def doubt(excess: np.ndarray, covariance: np.ndarray, room: float) -> str | None:
    """Why the value of `zero_noise` is to be withheld, or None if it is not."""
    if on_floor(excess, covariance, room):
        return "The purity is on its floor, so there is no excess to take a ratio of."
    if np.all(excess > 0):
        slope, bend, _, gap_variance = _curve(excess, covariance, room)
        scatter = math.sqrt(max(0, (_SLOPE / excess) @ covariance @ (_SLOPE / excess)))
        if -slope > max(math.log(MOST_SIGNAL), _CLEAR * scatter):
            return "The signal is well above 1: more noise raised the purity."
        if math.exp(-slope - bend) > _LEAST_SIGNAL and gap_variance < 1:
            return None
    return "The signal is too weak to mitigate."


def _curve(excess: np.ndarray, covariance: np.ndarray, room: float) -> _Curve:
    logs = np.log(excess)
    gap, variance = float(_GAP @ logs), float((_GAP / excess) @ covariance @ (_GAP / excess))
    onset = float(logs[0] - logs[1]) ** 4
    cap = _MOST_BEND * math.log(room / excess[0]) * onset / (onset + _ONSET**4)
    # Above 1 a purity leaves no room, and the bend keeps its sign all the same.
    bend = gap * abs(cap) / ((cap**4 + gap**4 + variance**2) ** 0.25 or 1)
    return _Curve(float(_SLOPE @ logs), bend, gap, variance)
