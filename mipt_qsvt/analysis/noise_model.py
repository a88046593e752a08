"""From a purity at three noise levels to its value without noise.

y is a purity's excess over its floor 2^-k. y1 is that of the plain run, y3 that of the folded run,
and y2 that of their overlap Tr(rho_1 rho_3), which stands for twice the noise.
"""

import math

import numpy as np

_LEAST_SIGNAL, _MOST_SIGNAL = 0.2, 1.1
_CLEAR = 3  # standard errors
_BEND = 0.5
_SLOPE, _GAP = np.array([0.5, 0, -0.5]), np.array([1.5, -3, 1.5])


def zero_noise(excess: np.ndarray, covariance: np.ndarray, room: float) -> tuple[float, float]:
    """The excess y0 without noise, and the model's own error. NaN unless every excess is positive.

    `excess` is [y1, y2, y3], `covariance` their shot noise, and `room` is 1 - floor.
    """
    if not np.all(excess > 0):
        return math.nan, math.nan
    logs, relative = np.log(excess), covariance / np.outer(excess, excess)
    slope, gap = _SLOPE @ logs, _GAP @ logs
    expected = (_BEND * slope**2) ** 2
    weight = expected / (expected + _GAP @ relative @ _GAP + 1e-30)
    value = math.exp(logs[0] + slope + weight * gap)
    return value, value * math.hypot(0.5 * weight * gap, 0.1 * slope)


def doubt(excess: np.ndarray, covariance: np.ndarray, room: float) -> str | None:
    """Why `zero_noise` is not to be trusted on these data, if it is not."""
    if not excess[0] > _CLEAR * math.sqrt(covariance[0, 0]):
        return "The purity is on its floor, so there is no excess to take a ratio of."
    signal = math.sqrt(max(0, excess[2]) / excess[0])
    if not (signal > _LEAST_SIGNAL and excess[1] > 0):
        return "The signal is too weak to mitigate."
    if signal > _MOST_SIGNAL:
        return "The signal is well above 1: more noise raised the purity."
    return None
