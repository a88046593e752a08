"""Drawing measurement outcomes from their weights."""

import numpy as np


def choose(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Independent draws, in no order: qsim's own sampler sorts its shots."""
    cumulative = np.cumsum(weights, dtype=float)
    return cumulative.searchsorted(uniform * cumulative[-1], side="right")


def unpack(outcomes: np.ndarray, width: int) -> np.ndarray:
    """
    >>> unpack(np.array([1, 6]), 3).tolist()
    [[0, 0, 1], [1, 1, 0]]
    """
    return (outcomes[..., None] >> np.arange(width)[::-1] & 1).astype(np.uint8)
