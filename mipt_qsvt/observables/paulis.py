"""<P>^k, a power of the value of a Pauli string."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import product_over_qubits
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shadows import pseudo_values
from mipt_qsvt.analysis.uncertain import SIGMAS_95, Uncertain
from mipt_qsvt.observables.question import Question

_PAULIS = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]]),
}
_ON_BOTH_COPIES = {"X": [[1, 1], [-1, -1]], "Y": [[-1, 1], [1, -1]], "Z": [[1, -1], [1, -1]]}


@dataclass(frozen=True)
class PauliMoment(Quantity):
    letters: str = ""

    kind, most_qubits = "pauli", 6

    @property
    def key(self) -> str:
        return super().key.replace("^", f"{self.letters}^")

    def _values(self, matrices: np.ndarray) -> np.ndarray:
        string = reduce(np.kron, (_PAULIS[letter] for letter in self.letters))
        return np.einsum("sab,ba->s", matrices, string).real

    def of_states(self, states: np.ndarray) -> np.ndarray:
        return self._values(pure_states.reduced(states, self.qubits)) ** self.copies

    def floor(self, read: int) -> float:
        return 0.0

    def from_batches(self, batches: np.ndarray) -> tuple[np.ndarray, float]:
        return pseudo_values(reduce(np.multiply.outer, [self._values(batches)] * self.copies)), 0.0

    def from_copies(self, counts: Counts) -> Uncertain:
        def value(position: int, shadows: list[np.ndarray]) -> np.ndarray:
            return np.einsum("cnab,ba->cn", shadows, _PAULIS[self.letters[position]]).prod(axis=0)

        return product_over_qubits(self, counts, value)

    def in_bell_basis(self, position: int) -> np.ndarray | None:
        return np.array(_ON_BOTH_COPIES[self.letters[position]]) if self.copies == 2 else None

    def skewed(self, mean: Uncertain) -> Uncertain:
        """The error of x^k is k x^(k-1) times that of x, so it is too small whenever x is.

        The bar is stretched to reach the outer end of x's own interval, by a factor of 2 at most.
        """
        if not (variance := mean.variance()) > 0:
            return mean
        step = SIGMAS_95 / self.copies / max(1, abs(mean.value) / math.sqrt(variance))
        return mean.stretched(((1 + step) ** self.copies - 1) / (self.copies * step))


def moments(name: str, asked: Question) -> Iterator[Observable]:
    order = int(name[-1])
    for text in asked.paulis:
        places, letters = zip(*sorted((int(f[1:]), f[0]) for f in text.split()), strict=True)
        moment = PauliMoment(places, order, "".join(letters))
        yield Observable(name, text, ((moment, 1),), 1 + order % 2)
