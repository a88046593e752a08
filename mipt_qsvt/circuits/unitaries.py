"""Matrices that are unitary but for rounding, such as those in single precision."""

import numpy as np

_ROUNDED = 1e-4  # five digits always stay below this
_EXACT = 1e-10  # well below the 1e-8 at which Cirq's own checks begin to fail


def is_nearly_unitary(matrix: np.ndarray) -> bool:
    return _defect(matrix) < _ROUNDED


def is_exactly_unitary(matrix: np.ndarray) -> bool:
    return _defect(matrix) < _EXACT


def without_rounding(matrix: np.ndarray) -> np.ndarray:
    """The nearest unitary, in double precision. A matrix that is far from any stays as it is."""
    matrix = np.asarray(matrix, complex)
    if _EXACT <= _defect(matrix) < _ROUNDED:
        left, _, right = np.linalg.svd(matrix)
        return left @ right
    return matrix


def _defect(matrix: np.ndarray) -> float:
    """The largest entry of M M^dagger - 1. It is NaN if M has an entry that is not finite."""
    matrix = np.asarray(matrix, complex)
    with np.errstate(all="ignore"):
        return float(np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max())
