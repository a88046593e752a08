"""The von Neumann entropy of a density matrix that is known only from noisy batches of shots."""

import numpy as np

MOST_QUBITS = 3
_LEAST_BATCHES = 4
_WIDEST = 0.35  # beyond this width of the noise no spectrum is known
_MOMENTS, _PAIRS = slice(1, 5), np.triu_indices(3)
_STRETCH = 1.1  # the jackknife's correction has noise that its scatter misses, most in a pure state
# By the matrix's size, the weights of `estimated_terms` after the first, which
# `python -m tests.analysis.von_neumann_fit` prints. One qubit has too little bias to need any.
# fmt: off
WEIGHTS: dict[int, tuple[float, ...]] = {
    4: (
        -0.0099, -0.1724, -1.1751, 1.8036,
        -0.0193, 0.4652, 0.0585, 0.9036, -2.8564, 0.9122,
        0.0632, 0.5188, 0.8734, -1.8826,
    ),
    8: (
        -0.0091, -0.0554, -1.5871, 1.5101,
        -0.0168, 0.2810, -0.0126, -0.2445, -0.1354, -0.1233,
        0.0224, 0.7153, 1.8546, -2.3011,
    ),
}
# fmt: on
# The worst bias that simulations showed, in widths for each eigenvalue that noise can hide.
_BIAS, _PLAIN_BIAS = 0.2, 0.3  # with weights, and without


def of_spectra(eigenvalues: np.ndarray) -> np.ndarray:
    """-sum x log2 |x| along the last axis. Being odd in x, it lets noise around 0 cancel."""
    return -(eigenvalues * np.log2(np.maximum(np.abs(eigenvalues), 1e-300))).sum(axis=-1) + 0.0


def from_batches(batches: np.ndarray) -> tuple[np.ndarray, float]:
    """Pseudo-values from independent estimates of a matrix, and a bound on their mean's bias.

    The jackknife removes the bias that goes as 1 / shots. What is left comes from eigenvalues that
    are within the noise of 0, and the weighted `terms` remove most of that.
    """
    if len(batches) < _LEAST_BATCHES:
        return np.zeros(0), 0.0
    filled = batches.any(axis=(0, 1))  # a qubit in a known basis state leaves rows without noise
    batches = batches[:, filled][:, :, filled]
    count, size = batches.shape[:2]
    spectra, width = jackknife_spectra(batches), float(noise_width(batches))
    if size in WEIGHTS and width > 0:
        weights = np.array([1, *WEIGHTS[size]])
        each = terms(spectra, width)
        without = np.hstack([each[1:], each[1:, _MOMENTS]]) @ weights
        scatter = _STRETCH * (count - 1) * (without.mean() - without)
        values = estimated_terms(each) @ weights + scatter
    else:
        entropies = of_spectra(spectra)
        values = count * entropies[0] - (count - 1) * entropies[1:]
    if width > _WIDEST:
        return values + np.clip(values.mean(), 0, np.log2(size)) - values.mean(), np.log2(size)
    hidden = (spectra[0] < 2 * width).sum()
    return values, (_BIAS if size in WEIGHTS else _PLAIN_BIAS) * width * hidden


def jackknife_spectra(batches: np.ndarray) -> np.ndarray:
    """From batches[..., batch, row, column]: of their mean, and then of that without each one."""
    count, total = batches.shape[-3], batches.sum(axis=-3, keepdims=True)
    return np.linalg.eigvalsh(np.concatenate([total / count, (total - batches) / (count - 1)], -3))


def noise_width(batches: np.ndarray) -> np.ndarray:
    """The radius of Wigner's semicircle for the noise in their mean: 2 sqrt(tr noise^2 / size)."""
    count, size = batches.shape[-3:-1]
    squares = np.abs(batches - batches.mean(axis=-3, keepdims=True)) ** 2
    return 2 * np.sqrt(squares.sum(axis=(-3, -2, -1)) / (count * (count - 1) * size))


def terms(spectra: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """[..., spectrum, term]: a smooth entropy, and what corrects it, from `jackknife_spectra`.

    With x the eigenvalues, w the width and u = x / w, the small eigenvalues have the moments
    m_k = sum u^k exp(-u^2 / 0.72). The terms are -sum x log2(x^4 + (w / 2)^4) / 4, then w m_k for
    k <= 3, then w m_j m_k for j <= k <= 2, which stand for the repulsion between eigenvalues.
    """
    w = np.asarray(width)[..., None, None]
    u = spectra / w
    squares = u * u
    smooth = -(spectra * np.log2((squares**2 + 0.5**4) * w**4)).sum(axis=-1, keepdims=True) / 4
    near = np.exp(-squares / 0.72)
    moments = np.stack([near, near * u, near * squares, near * squares * u], axis=-2).sum(axis=-1)
    products = moments[..., _PAIRS[0]] * moments[..., _PAIRS[1]]
    return np.concatenate([smooth, w * moments, w * products], axis=-1)


def estimated_terms(each: np.ndarray) -> np.ndarray:
    """The jackknife's estimate of all `terms`, and then the moments of the mean as they are."""
    count, of_mean = each.shape[-2] - 1, each[..., 0, :]
    jackknifed = count * of_mean - (count - 1) * each[..., 1:, :].mean(axis=-2)
    return np.concatenate([jackknifed, of_mean[..., _MOMENTS]], axis=-1)


def shots_needed(qubits: int, error: float) -> float:
    """Of one record in Pauli bases, for a bound on the bias that stays below about `error`."""
    width = min(_WIDEST / 2, error / (_PLAIN_BIAS * max(1, 2 ** (qubits - 1))))
    return 4 * 2.5**qubits / width**2
