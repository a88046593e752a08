"""What can be estimated: quantities of one state, and observables of the ensemble made of them."""

from dataclasses import dataclass, field

import numpy as np

PURITY = "purity"
ANNEALED = "renyi2_of_mean_purity"
QUENCHED = "mean_renyi2"
TRIPARTITE = "tripartite_information"
VON_NEUMANN = "von_neumann"
FIDELITY = "teleportation_fidelity"

PAULIS = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]]),
}


@dataclass(frozen=True)
class Quantity:
    """A function of the state on `qubits`; all but "von_neumann" are linear in `copies` copies.

    Attributes:
        kind: "trace" for tr(rho^copies); "pauli" for <P>^copies, with a letter for each qubit;
            "operator" for `matrix`; "fidelity" of Bell pairs; "design", which is the one that is
            not linear in the ensemble: its mean is the squared distance from a 2-design.
    """

    kind: str
    qubits: tuple[int, ...]
    copies: int = 2
    letters: str = ""
    matrix: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def is_purity(self) -> bool:
        return self.kind == "trace" and self.copies == 2

    @property
    def is_spectral(self) -> bool:
        """Whether it depends on the state's eigenvalues alone."""
        return self.kind in ("trace", VON_NEUMANN)

    @property
    def key(self) -> str:
        return f"{self.kind}{self.letters}^{self.copies} {' '.join(map(str, self.qubits))}"


@dataclass(frozen=True)
class Observable:
    """The ensemble's mean of a sum of quantities, or with `entropy` of their -log2.

    Attributes:
        subsystem: Its label in the summary.
        span: The width of the range of one record's value.
    """

    name: str
    subsystem: str
    terms: tuple[tuple[Quantity, float], ...]
    span: float
    entropy: bool = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether it needs many shots of each record, and not only a few."""
        return self.entropy or self.terms[0][0].kind == VON_NEUMANN

    @property
    def key(self) -> str:
        return f"{self.name} {self.subsystem}"


def haar_moment(size: int) -> np.ndarray:
    """The mean of psi (x) psi over Haar-random states of this dimension."""
    same = np.eye(size * size)
    swapped = same.reshape(size, size, -1).swapaxes(0, 1).reshape(same.shape)
    return (same + swapped) / (size * (size + 1))
