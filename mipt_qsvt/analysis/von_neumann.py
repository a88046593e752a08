"""The von Neumann entropy of a density matrix that is known only from noisy batches of shots."""

import numpy as np

MOST_QUBITS = 3
_LEAST_BATCHES = 4
# The worst bias over spectra of 1 to 3 qubits, for each eigenvalue that noise can hide, in units of
# the noise's width.
_BIAS = 0.3
_WIDEST = 0.35  # beyond this width no spectrum is known


def of_spectra(eigenvalues: np.ndarray) -> np.ndarray:
    """-sum x log2 |x| along the last axis. Being odd in x, it lets noise around 0 cancel."""
    return -(eigenvalues * np.log2(np.maximum(np.abs(eigenvalues), 1e-300))).sum(axis=-1) + 0.0


def from_batches(batches: np.ndarray) -> tuple[np.ndarray, float]:
    """Jackknife pseudo-values from independent estimates of a matrix, and a bound on their bias.

    The jackknife removes the bias that goes as 1 / shots. What is left comes from eigenvalues that
    are within the noise of 0.
    """
    count, size = batches.shape[:2]
    if count < _LEAST_BATCHES:
        return np.zeros(0), 0.0
    mean = batches.mean(axis=0)
    spectrum, without = (
        np.linalg.eigvalsh(x) for x in (mean, (count * mean - batches) / (count - 1))
    )
    values = count * of_spectra(spectrum) - (count - 1) * of_spectra(without)
    # The radius of the noise's own spectrum.
    width = 2 * np.sqrt((np.abs(batches - mean) ** 2).sum() / (count * (count - 1) * size))
    if width > _WIDEST:
        return values + np.clip(values.mean(), 0, np.log2(size)) - values.mean(), np.log2(size)
    return values, _BIAS * width * (spectrum < 2 * width).sum()


def shots_needed(qubits: int, error: float) -> float:
    """Of one record in Pauli bases, for a bound on the bias of about `error`."""
    width = min(_WIDEST / 2, error / (_BIAS * max(1, 2 ** (qubits - 1))))
    return 4 * 2.5**qubits / width**2
