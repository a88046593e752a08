"""The compiler's gates: small matrices that may depend on a few entries of the record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import matmul
from typing import NamedTuple

import cirq
import numpy as np

from mipt_qsvt.circuits.records import Bit, Record

TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Switched:
    """A matrix for each value of some entries of the record: table[*values, row, column]."""

    table: np.ndarray
    entries: tuple[int, ...] = ()

    def at(self, record: Record) -> np.ndarray:
        return self.table[tuple(record[entry] for entry in self.entries)]

    def over(self, entries: Sequence[int]) -> np.ndarray:
        """The table, ready to broadcast over a sorted superset of its entries."""
        shape = [2 if entry in self.entries else 1 for entry in entries]
        return self.table.reshape(*shape, *self.table.shape[-2:])

    def __matmul__(self, other: "Switched") -> "Switched":
        entries = entries_of((self, other))
        return Switched(self.over(entries) @ other.over(entries), entries)

    def inverse(self) -> "Switched":
        return Switched(self.table.conj().swapaxes(-1, -2), self.entries)

    def pruned(self) -> "Switched":
        """Without the entries that make no difference."""
        table, entries = self.table, list(self.entries)
        for axis in reversed(range(len(entries))):
            if np.abs(np.diff(table, axis=axis)).max() < TOLERANCE:
                table = table.take(0, axis)
                del entries[axis]
        return Switched(table, tuple(entries))


class Op(NamedTuple):
    """A gate on numbered qubits.

    In compiled code there is no two-qubit matrix. None stands for the device's entangler on two
    qubits, and on one says that the qubit is now in a basis state, in which it should wait.
    """

    qubits: tuple[int, ...]
    matrix: Switched | None = None


def fixed(gate: cirq.Gate | cirq.Operation) -> Switched:
    return Switched(cirq.unitary(gate).astype(complex))


IDENTITY, X, H, CZ, CNOT, SWAP = map(fixed, (cirq.I, cirq.X, cirq.H, cirq.CZ, cirq.CNOT, cirq.SWAP))


def phase(angle: float) -> Switched:
    return Switched(np.diag([1, np.exp(1j * angle)]))


def flip(bit: Bit) -> Switched:
    entries = tuple(sorted(bit.entries))
    parity = (np.indices((2,) * len(entries)).sum(axis=0) + bit.constant) % 2
    return Switched(np.array([IDENTITY.table, X.table])[parity], entries)


def entries_of(matrices: Iterable[Switched]) -> tuple[int, ...]:
    return tuple(sorted({entry for matrix in matrices for entry in matrix.entries}))


def product(matrices: Sequence[Switched]) -> Switched:
    """Of one-qubit gates in time order."""
    return reduce(matmul, reversed(matrices), IDENTITY)


def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of stacks of one-qubit matrices."""
    joined = left[..., :, None, :, None] * right[..., None, :, None, :]
    return joined.reshape(*joined.shape[:-4], 4, 4)


def inverted(ops: Sequence[Op]) -> list[Op]:
    """The inverse of ops that all have matrices."""
    return [Op(qubits, matrix and matrix.inverse()) for qubits, matrix in reversed(ops)]


def moved(ops: Iterable[Op], places: Sequence[int] | Mapping[int, int]) -> list[Op]:
    return [Op(tuple(places[q] for q in qubits), matrix) for qubits, matrix in ops]


def pair_count(ops: Iterable[Op]) -> int:
    return sum(len(op.qubits) == 2 for op in ops)
