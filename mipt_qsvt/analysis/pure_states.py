"""Quantities of known pure states: the exact values beside estimates, and the exact backend's."""

import math
from functools import reduce

import numpy as np
from scipy.linalg import get_blas_funcs

from mipt_qsvt.analysis import von_neumann
from mipt_qsvt.analysis.observables import PAULIS, VON_NEUMANN, Quantity, haar_moment


def values(quantity: Quantity, states: np.ndarray) -> np.ndarray:
    """For normalised states[state, qubit, qubit, ...]. A design's are matrices: see `design`.

    For a spectral quantity, a qubit in a basis state may have an axis of length 1.
    """
    if quantity.is_spectral:
        blocks = _blocks(states, quantity.qubits)
        # Both sides of the cut have the same spectrum.
        blocks = blocks.swapaxes(1, 2) if blocks.shape[1] > blocks.shape[2] else blocks
        if quantity.kind == VON_NEUMANN:
            rho = (blocks @ blocks.conj().swapaxes(1, 2)).astype(complex)
            return von_neumann.of_spectra(np.linalg.eigvalsh(rho))
        if quantity.is_purity and blocks.shape[1] >= 64:
            return np.array([_large_purity(block) for block in blocks])
        power = np.linalg.matrix_power(blocks @ blocks.conj().swapaxes(1, 2), quantity.copies)
        return np.trace(power, axis1=1, axis2=2).real.astype(float)
    rho = reduced(states, quantity.qubits)
    if quantity.kind == "pauli":
        pauli = reduce(np.kron, (PAULIS[letter] for letter in quantity.letters))
        return np.einsum("sab,ba->s", rho, pauli).real ** quantity.copies
    if quantity.kind == "design":
        pairs = np.einsum("sab,scd->sacbd", rho, rho).reshape(len(rho), rho[0].size, -1)
        return pairs - haar_moment(rho.shape[1])
    assert quantity.matrix is not None
    return np.array(
        [expectations(quantity.matrix, [one[None]] * quantity.copies).item() for one in rho]
    )


def reduced(states: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    blocks = _blocks(states, qubits)
    return blocks @ blocks.conj().swapaxes(1, 2)


def expectations(matrix: np.ndarray, copies: list[np.ndarray]) -> np.ndarray:
    """tr(matrix a (x) b (x) ...) for every choice of one density matrix from each stack."""
    size, result = copies[0].shape[1], matrix[None]
    for stack in copies:
        rest = result.shape[1] // size
        joined = np.einsum("narbs,mba->nmrs", result.reshape(-1, size, rest, size, rest), stack)
        result = joined.reshape(-1, rest, rest)
    return result.real.reshape([len(stack) for stack in copies])


def design(first: np.ndarray, second: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A value for each record, whose mean over draws is the squared norm of the mean matrix.

    `first` and `second` are independent estimates of each record's matrix. Pairs of distinct draws
    make it unbiased, and these are the pairs' linearisation, so their scatter is its error.
    """
    halves, total = np.stack([first, second]).reshape(2, len(draws), -1), draws.sum()
    if total < 2:
        return np.full(len(draws), np.nan)
    others = (np.einsum("r,hrx->hx", draws, halves)[:, None] - halves)[::-1] / (total - 1)
    products = np.einsum("hrx,hrx->r", halves.conj(), others).real / 2
    return 2 * products - draws @ products / total


def _blocks(states: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    moved = np.moveaxis(states, [q + 1 for q in qubits], range(1, len(qubits) + 1))
    return moved.reshape(len(states), math.prod(moved.shape[1 : len(qubits) + 1]), -1)


def _large_purity(block: np.ndarray) -> float:
    """From one triangle of the density matrix, which is half the work."""
    herk = get_blas_funcs("herk", (block,))
    upper = herk(1.0, block) if block.flags.f_contiguous else herk(1.0, block.T, trans=2)
    squares = np.square(upper.real, dtype=float) + np.square(upper.imag, dtype=float)
    return float(2 * squares.sum() - np.trace(squares))
