"""From estimates at once and at three times the noise to the value without noise.

Noise drives a purity or a moment exponentially towards its floor, the value of a random state. So
with y its excess over that floor, y_0 = y_1 sqrt(y_1 / y_3). Other observables go by a line.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mipt_qsvt.analysis.ensemble import CircuitEstimate
from mipt_qsvt.analysis.means import Mean

_LEAST_SIGNAL = 0.2
_DOUBT = 0.1  # the share of the correction that is put down as its error, even where models agree


class Levels(NamedTuple):
    """A circuit's estimates with the readout corrected. `floor` is None if there is none."""

    once: CircuitEstimate
    thrice: CircuitEstimate
    floor: float | None


def extrapolate(circuits: Sequence[Levels]) -> tuple[list[CircuitEstimate], float, float]:
    """Each circuit's term in the mean without noise; the signal; and the model's own error.

    The signal is the share of the excess that survives the noise. The model is fitted to the means
    over circuits, because a single one's excess can be mostly error.
    """
    values = np.array([(c.once.mean.value, c.thrice.mean.value) for c in circuits])
    floors = np.array([c.floor or 0 for c in circuits])
    once, thrice = (values - floors[:, None]).mean(axis=0).tolist()
    error = math.sqrt(sum(c.once.mean.variance for c in circuits)) / len(circuits)
    signal, slopes, exponential = math.nan, (1.5, -0.5), all(c.floor is not None for c in circuits)
    if exponential and once > 3 * error:
        signal = math.sqrt(max(0, thrice) / once)
        slopes = (1.5 / signal, -0.5 / signal**3) if signal > _LEAST_SIGNAL else (math.nan,) * 2
    found = [_combined(c, floor, *slopes) for c, floor in zip(circuits, floors, strict=True)]
    result = slopes[0] * once + slopes[1] * thrice
    return found, signal, math.hypot(result - 1.5 * once + 0.5 * thrice, _DOUBT * (result - once))


def _combined(circuit: Levels, floor: float, a: float, b: float) -> CircuitEstimate:
    once, thrice = circuit.once, circuit.thrice
    noises = [min(level.noise, level.mean.variance) for level in (once, thrice)]
    # Both levels measure the same records, so the error from their choice is common to them.
    common = [
        math.sqrt(level.mean.variance - n) for level, n in zip((once, thrice), noises, strict=True)
    ]
    parts = a * a * noises[0] + (a * common[0] + b * common[1]) ** 2, b * b * noises[1]
    spread = parts[0] ** 2 / once.mean.freedom + parts[1] ** 2 / thrice.mean.freedom
    mean = Mean(
        floor + a * (once.mean.value - floor) + b * (thrice.mean.value - floor),
        sum(parts),
        sum(parts) ** 2 / spread if spread else math.inf,
        once.mean.floor,
        once.mean.extra,
    )
    return replace(once, mean=mean)
