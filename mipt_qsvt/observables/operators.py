"""tr(O rho (x) rho (x) ...), for the user's own operator O on one to four copies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import against_matrices
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shadows import pseudo_values
from mipt_qsvt.analysis.uncertain import Uncertain
from mipt_qsvt.errors import InputError
from mipt_qsvt.observables.question import Question, label


@dataclass(frozen=True)
class Operator(Quantity):
    content: bytes = field(default=b"", repr=False)  # the matrix, in a form that can be compared

    kind, most_qubits = "operator", 4

    @property
    def matrix(self) -> np.ndarray:
        entries = np.frombuffer(self.content, complex)
        return entries.reshape(math.isqrt(len(entries)), -1)

    def of_states(self, states: np.ndarray) -> np.ndarray:
        each = pure_states.reduced(states, self.qubits)[:, None]
        return np.array(
            [pure_states.expectations(self.matrix, [x] * self.copies).item() for x in each]
        )

    def floor(self, read: int) -> float:
        return float(np.diag(self.matrix).real.mean())

    def from_batches(self, batches: np.ndarray) -> tuple[np.ndarray, float]:
        return pseudo_values(pure_states.expectations(self.matrix, [batches] * self.copies)), 0.0

    def from_copies(self, counts: Counts) -> Uncertain:
        factors = [counts.factor(q, copy) for copy in range(self.copies) for q in self.qubits]
        return against_matrices(counts, factors, lambda _: self.matrix)


def expectations(name: str, asked: Question) -> Iterator[Observable]:
    matrix, region = asked.operator, asked.regions[0]
    assert matrix is not None
    copies, rest = divmod(len(matrix).bit_length() - 1, len(region))
    if rest or not 1 <= copies <= 4:
        raise InputError(
            f"observable.operator: a matrix of size {len(matrix)} is not on one to four copies of "
            f"a subsystem of {len(region)} qubit(s)"
        )
    operator = Operator(region, copies, (matrix.astype(complex) + 0.0).tobytes())
    span = float(np.ptp(np.linalg.eigvalsh(matrix)))
    yield Observable(name, label(region), ((operator, 1),), span)
