"""Purity from measurements in random local bases (Elben et al., arXiv:2203.11374)."""

import numpy as np
from numpy.typing import ArrayLike

from mipt_qsvt.analysis.estimate import Estimate, independent
from mipt_qsvt.errors import InputError

_BATCH = 2**21  # numbers held at once


def randomized_purity(bits: ArrayLike) -> Estimate:
    """The unbiased purity of a state from bits[setting, shot, qubit].

    Each setting gives the mean of 2^n (-2)^-Hamming(s, s') over pairs of distinct shots. The
    standard error is from the scatter between settings, so it covers shot noise too.

    >>> randomized_purity([[[0], [0]], [[0], [1]]])
    Estimate(value=0.5, stderr=1.5)
    """
    try:
        array = np.asarray(bits)
    except ValueError:
        raise InputError("bits must have the same number of shots in every setting") from None
    if array.ndim != 3 or array.shape[0] < 1 or array.shape[1] < 2:
        raise InputError(
            "bits must be an array [setting, shot, qubit] with at least one setting and two "
            f"shots, not of shape {array.shape}"
        )
    if array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise InputError("bits must hold only 0 and 1")
    mean = independent(setting_purities(array.astype(np.uint8), np.ones(array.shape[:2], bool)))
    return Estimate(mean.value, mean.variance**0.5)


def settings_needed(qubits: int) -> int:
    """Below this many settings their skew makes error bars too small: 5 times its square.

    The worst case is a pure product state, where one setting's estimate has second and third
    moments of 6/5 and 58/35 per qubit.
    """
    second, third = (6 / 5) ** qubits, (58 / 35) ** qubits
    return round(5 * (third - 3 * second + 2) ** 2 / (second - 1) ** 3) if qubits else 0


def setting_purities(bits: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """Each setting's estimate from its flagged shots; NaN with fewer than two."""
    settings, shots, width = bits.shape
    if width <= 22 and width * 2**width <= 4 * shots**2:
        step = max(1, _BATCH >> width)
        batches = range(0, settings, step)
        sums = np.concatenate(
            [_by_histogram(bits[i : i + step], flagged[i : i + step]) for i in batches]
        )
    else:
        sums = np.array([_by_pairs(rows[kept]) for rows, kept in zip(bits, flagged, strict=True)])
    counts = flagged.sum(axis=1).astype(float)
    return sums / np.where(counts > 1, counts * (counts - 1), np.nan)


def _by_histogram(bits: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """The kernel is a product over qubits, so it acts on a histogram one axis at a time."""
    settings, _, width = bits.shape
    bins = np.broadcast_to(np.arange(settings)[:, None], flagged.shape)
    for qubit in range(width):
        bins = 2 * bins + bits[..., qubit]
    counts = np.bincount(bins[flagged], minlength=settings << width).astype(float)
    image = counts
    for qubit in range(width):
        pair = image.reshape(-1, 2, 1 << qubit)
        image = 2 * pair - pair[:, ::-1]
    # The last term is each shot paired with itself.
    return (counts * (image.ravel() - 2.0**width)).reshape(settings, -1).sum(axis=1)


def _by_pairs(bits: np.ndarray) -> float:
    shots, width = bits.shape
    signs = 1 - 2 * bits.astype(np.float32)
    distances = np.zeros(width + 1)
    distances[0] = -shots  # each shot paired with itself
    step = max(1, _BATCH // max(1, shots))
    for i in range(0, shots, step):
        hamming = ((width - signs[i : i + step] @ signs.T) / 2).astype(np.intp)
        distances += np.bincount(hamming.ravel(), minlength=width + 1)
    return float(distances @ (2.0**width * (-0.5) ** np.arange(width + 1)))
