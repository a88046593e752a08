"""Undoes readout errors, and estimates the purity without noise from measured data alone.

The model is global depolarisation: the state is psi with weight w, and otherwise random. Every
subsystem's purity then lies w^2 of the way from 2^-n to its value without noise. For the whole
system that value is 1, which gives w^2.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mipt_qsvt.analysis import ensemble
from mipt_qsvt.analysis.purity import KERNEL

LEAST_SIGNAL = 0.1
_MOST_RELATIVE_ERROR = 1 / 3
_LEAST_CONTRAST = 0.2


def readout_kernels(bits: np.ndarray) -> np.ndarray:
    """Each qubit's purity kernel for misread bits, from bits[prepared value, shot, qubit].

    It is NaN for a qubit whose reading says next to nothing.
    """
    ones = bits.mean(axis=1).T
    readable = ones[:, 1] - ones[:, 0] >= _LEAST_CONTRAST
    confusion = np.stack([1 - ones, ones], axis=1)  # [qubit, read, true]
    undo = np.linalg.inv(np.where(readable[:, None, None], confusion, np.eye(2)))
    return np.where(readable[:, None, None], undo.swapaxes(1, 2) @ KERNEL @ undo, np.nan)


def mitigate(
    draws: Mapping[str, int], settings: pd.DataFrame, *, certain: bool
) -> tuple[pd.DataFrame, float]:
    """The settings with `purity` mitigated, or NaN if the signal is too weak; and the signal w^2.

    The mitigated purity is a ratio of two means over the same shots. Each setting gets its term of
    the ratio's linearisation, so their mean is the ratio and their scatter is its error.

    Args:
        draws: How often round one gave each record.
        settings: With the readout-corrected purities of the subsystem (`corrected`, on `qubits`)
            and of all that was read (`whole`, on `all_qubits`).
        certain: Whether no other record is possible.
    """
    if settings.empty:
        return settings, math.nan
    part, whole = (2.0 ** -settings[name].iloc[0] for name in ("qubits", "all_qubits"))
    if whole == 1:
        return settings, 1.0  # every qubit ends on a measurement
    excess, signal = settings["corrected"] - part, (settings["whole"] - whole) / (1 - whole)
    top, bottom = (
        ensemble.mean_of(draws, settings.assign(purity=column), certain=certain)
        for column in (excess, signal)
    )
    error = math.sqrt(bottom.variance)
    if not bottom.value > LEAST_SIGNAL or error > _MOST_RELATIVE_ERROR * bottom.value:
        return settings.assign(purity=math.nan), bottom.value
    ratio = top.value / bottom.value
    terms = part + ratio + (excess - ratio * signal) / bottom.value
    return settings.assign(purity=terms), bottom.value
