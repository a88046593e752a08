"""Linear algebra on stacks of pure states[state, qubit, qubit, ...] and of density matrices."""

import math
from functools import lru_cache

import numpy as np


def blocks(states: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    """[state, the qubits' index, the index of the rest]. An axis may have length 1."""
    moved = states.transpose(_to_front(qubits, states.ndim))
    return moved.reshape(len(states), math.prod(moved.shape[1 : len(qubits) + 1]), -1)


@lru_cache
def _to_front(qubits: tuple[int, ...], axes: int) -> tuple[int, ...]:
    return 0, *(q + 1 for q in qubits), *(a for a in range(1, axes) if a - 1 not in qubits)


def smaller_blocks(states: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    """With the smaller side first. Both sides of a cut have the same spectrum."""
    found = blocks(states, qubits)
    return found.swapaxes(1, 2) if found.shape[1] > found.shape[2] else found


def squared(matrices: np.ndarray) -> np.ndarray:
    return matrices @ matrices.conj().swapaxes(1, 2)


def reduced(states: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    return squared(blocks(states, qubits))


def expectations(matrix: np.ndarray, copies: list[np.ndarray]) -> np.ndarray:
    """tr(matrix a (x) b (x) ...) for every choice of one density matrix from each stack."""
    size, result = copies[0].shape[1], matrix[None]
    for stack in copies:
        rest = result.shape[1] // size
        joined = np.einsum("narbs,mba->nmrs", result.reshape(-1, size, rest, size, rest), stack)
        result = joined.reshape(-1, rest, rest)
    return result.real.reshape([len(stack) for stack in copies])
