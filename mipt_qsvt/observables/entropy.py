"""The von Neumann entropy, -tr(rho log2 rho)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.analysis import pure_states, von_neumann
from mipt_qsvt.analysis.observables import VON_NEUMANN, Observable, Quantity
from mipt_qsvt.observables.question import Question, label


@dataclass(frozen=True)
class VonNeumann(Quantity):
    kind, most_qubits = VON_NEUMANN, von_neumann.MOST_QUBITS
    is_spectral = is_logarithmic = True

    def of_states(self, states: np.ndarray) -> np.ndarray:
        rho = pure_states.squared(pure_states.smaller_blocks(states, self.qubits))
        return von_neumann.of_spectra(np.linalg.eigvalsh(rho.astype(complex)))

    def floor(self, read: int) -> float:
        return read

    def from_batches(self, batches: np.ndarray) -> tuple[np.ndarray, float]:
        return von_neumann.from_batches(batches)


def entropies(name: str, asked: Question) -> Iterator[Observable]:
    for region in asked.regions:
        yield Observable(name, label(region), ((VonNeumann(region), 1),), len(region))
