"""Purity from measurements in random local bases (Elben et al., arXiv:2203.11374)."""

import numpy as np
from numpy.typing import ArrayLike

from mipt_qsvt.analysis.means import Estimate, independent
from mipt_qsvt.errors import InputError

KERNEL = np.array([[2.0, -1.0], [-1.0, 2.0]])
_BATCH = 2**21  # numbers held at once


def randomized_purity(bits: ArrayLike) -> Estimate:
    """The unbiased purity of a state from bits[setting, shot, qubit].

    Each setting gives the mean of 2^n (-2)^-Hamming(s, s') over pairs of distinct shots. The
    standard error is from the scatter between settings, so it covers shot noise too.

    >>> found = randomized_purity([[[0], [0]], [[0], [1]]])
    >>> print(f"{found.value:g} ± {found.stderr:g}")
    0.5 ± 1.5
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


def setting_purities(
    bits: np.ndarray, flagged: np.ndarray, kernels: np.ndarray | None = None
) -> np.ndarray:
    """Each setting's estimate from its flagged shots; NaN with fewer than two.

    A pair of shots counts the product over qubits of kernels[qubit, bit, other bit].
    """
    settings, shots, width = bits.shape
    if kernels is None:
        kernels = np.broadcast_to(KERNEL, (width, 2, 2))
    if width <= 22 and width * 2**width <= 4 * shots**2:
        step = max(1, _BATCH >> width)
        batches = [slice(i, i + step) for i in range(0, settings, step)]
        sums = np.concatenate([_by_histogram(bits[b], flagged[b], kernels) for b in batches])
    else:
        sums = np.array(
            [_by_pairs(b[kept], kernels) for b, kept in zip(bits, flagged, strict=True)]
        )
    counts = flagged.sum(axis=1).astype(float)
    return sums / np.where(counts > 1, counts * (counts - 1), np.nan)


def _by_histogram(bits: np.ndarray, flagged: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """The kernel is a product over qubits, so it acts on a histogram one axis at a time."""
    settings, _, width = bits.shape
    bins = np.broadcast_to(np.arange(settings)[:, None], flagged.shape)
    for qubit in range(width):
        bins = 2 * bins + bits[..., qubit]
    counts = np.bincount(bins[flagged], minlength=settings << width).astype(float)
    image, itself = counts, np.ones(1)  # the latter for each shot paired with itself
    for qubit, kernel in enumerate(kernels[::-1]):
        pair, same = image.reshape(-1, 2, 1 << qubit), np.diag(kernel)
        image = same[:, None] * pair + kernel[0, 1] * pair[:, ::-1]
        itself = np.kron(same, itself)
    return (counts.reshape(settings, -1) * (image.reshape(settings, -1) - itself)).sum(axis=1)


def _by_pairs(bits: np.ndarray, kernels: np.ndarray) -> float:
    """The product's logarithm is bilinear in the two shots, and each unequal bit gives a sign."""
    shots, width = bits.shape
    left = np.log(np.abs(kernels))[np.arange(width), bits].reshape(shots, 2 * width)
    right = np.eye(2)[bits].reshape(shots, 2 * width)
    signs = 1.0 - 2 * (bits.sum(axis=1) % 2)
    total, step = 0.0, max(1, _BATCH // max(1, shots))
    for i in range(0, shots, step):
        sizes = np.exp(left[i : i + step] @ right.T)
        np.fill_diagonal(sizes[:, i:], 0)
        total += signs[i : i + step] @ sizes @ signs
    return float(total)
