"""tr(rho^k): the purity for k = 2, and the Rényi-2 entropy that is its -log2."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import get_blas_funcs

from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import product_over_qubits
from mipt_qsvt.analysis.observables import PURITY, QUENCHED, Observable, Quantity
from mipt_qsvt.analysis.shadows import pseudo_values
from mipt_qsvt.analysis.uncertain import Uncertain
from mipt_qsvt.observables.question import Question, Region, label


@dataclass(frozen=True)
class Moment(Quantity):
    kind, most_qubits, is_spectral = "trace", 6, True

    @property
    def is_purity(self) -> bool:
        return self.copies == 2

    def of_states(self, states: np.ndarray) -> np.ndarray:
        blocks = pure_states.smaller_blocks(states, self.qubits)
        if self.is_purity and blocks.shape[1] >= 64:
            return np.array([_large_purity(block) for block in blocks])
        if self.is_purity:
            entries = pure_states.squared(blocks).reshape(len(blocks), -1)
            return np.vecdot(entries, entries).real.astype(float)
        power = np.linalg.matrix_power(pure_states.squared(blocks), self.copies)
        return np.trace(power, axis1=1, axis2=2).real.astype(float)

    def floor(self, read: int) -> float:
        return 2.0 ** (read * (1 - self.copies))

    def from_batches(self, batches: np.ndarray) -> tuple[np.ndarray, float]:
        two = batches[:, None] @ batches
        rest = two if self.copies == 4 else batches
        return pseudo_values(np.tensordot(two, rest, ([2, 3], [-1, -2])).real), 0.0

    def from_copies(self, counts: Counts) -> Uncertain:
        def trace(_: int, shadows: list[np.ndarray]) -> np.ndarray:
            return np.trace(reduce(np.matmul, shadows), axis1=1, axis2=2)

        return product_over_qubits(self, counts, trace)

    def in_bell_basis(self, position: int) -> np.ndarray | None:
        return np.array([[1, 1], [1, -1]]) if self.is_purity else None  # the SWAP of two copies


def _large_purity(block: np.ndarray) -> float:
    """From one triangle of the density matrix, which is half the work."""
    herk = get_blas_funcs("herk", (block,))
    upper = herk(1.0, block) if block.flags.f_contiguous else herk(1.0, block.T, trans=2)
    squares = np.square(upper.real, dtype=float) + np.square(upper.imag, dtype=float)
    return float(2 * squares.sum() - np.trace(squares))


def moment_of(region: Region, order: int = 2) -> Observable:
    moment, name = Moment(region, order), PURITY if order == 2 else f"moment{order}"
    return Observable(name, label(region), ((moment, 1),), 1 - moment.floor(len(region)))


def _entropy_of(region: Region) -> Observable:
    return Observable(QUENCHED, label(region), ((Moment(region), 1),), len(region), entropy=True)


def purities(name: str, asked: Question) -> Iterator[Observable]:
    """Each brings its mean entropy, if the records are resolved."""
    for region in asked.regions:
        yield moment_of(region)
        if asked.per_record:
            yield _entropy_of(region)


def entropies(name: str, asked: Question) -> Iterator[Observable]:
    return map(_entropy_of, asked.regions)


def moments(name: str, asked: Question) -> Iterator[Observable]:
    return (moment_of(region, int(name[-1])) for region in asked.regions)
