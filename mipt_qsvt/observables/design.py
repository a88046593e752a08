"""The squared distance of the ensemble's mean of rho (x) rho from that of Haar-random states.

It is the one quantity that is not linear in the ensemble, so it is estimated from pairs of draws.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.analysis import estimators, pure_states
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.observables import Batches, Observable, Quantity
from mipt_qsvt.analysis.shadows import pseudo_values
from mipt_qsvt.analysis.uncertain import Uncertain
from mipt_qsvt.observables.question import Question, label


@dataclass(frozen=True)
class DesignDistance(Quantity):
    kind, most_qubits, least_draws = "design", 3, 2

    @property
    def numbers_per_state(self) -> int:
        return 16 ** len(self.qubits)

    @property
    def _haar(self) -> np.ndarray:
        size = 2 ** len(self.qubits)
        same = np.eye(size * size)
        swapped = same.reshape(size, size, -1).swapaxes(0, 1).reshape(same.shape)
        return (same + swapped) / (size * (size + 1))

    def of_states(self, states: np.ndarray) -> np.ndarray:
        """Each state's rho (x) rho, less the Haar mean."""
        rho = pure_states.reduced(states, self.qubits)
        return np.einsum("sab,scd->sacbd", rho, rho).reshape(len(rho), rho[0].size, -1) - self._haar

    def exact_mean(self, values: np.ndarray, weights: np.ndarray) -> float:
        return float((np.abs(np.tensordot(weights, values, 1)) ** 2).sum())

    def of_draws(self, values: np.ndarray) -> np.ndarray:
        return _linearised(values, values, np.ones(len(values)))

    def from_records(
        self, records: Sequence[Batches], draws: np.ndarray
    ) -> list[tuple[np.ndarray, float]]:
        def moment(some: list[np.ndarray]) -> np.ndarray:
            pairs = np.kron(sum(some), sum(some)) - sum(np.kron(one, one) for one in some)
            return pairs / (len(some) * (len(some) - 1)) - self._haar

        # By the batch's number, so that the halves share no setting even across records.
        halves = [[[m for i, m in own.items() if i % 2 == h] for h in (0, 1)] for own in records]
        found = [(np.zeros(0), 0.0)] * len(records)
        if not (kept := [i for i, both in enumerate(halves) if min(map(len, both)) >= 2]):
            return found
        first, second = (np.array([moment(halves[i][half]) for i in kept]) for half in (0, 1))
        mean = np.tensordot(draws[kept] / draws[kept].sum(), first + second, 1) / 2
        for i, value in zip(kept, _linearised(first, second, draws[kept]), strict=True):
            # Each batch's share in the noise, to first order.
            batches = np.array(list(records[i].values()))
            noise = 2 * pseudo_values(pure_states.expectations(mean, [batches] * 2))
            found[i] = value + noise - noise.mean(), 0.0
        return found

    def from_copies(self, counts: Counts) -> Uncertain:
        def estimate(_: object, records: list[Batches]) -> Iterator[tuple[np.ndarray, float]]:
            for batches in records:
                flat = np.array([(matrix - self._haar).ravel() for matrix in batches.values()])
                yield pseudo_values((flat.conj() @ flat.T).real), 0.0

        factors = [counts.factor(qubit, copy) for copy in (0, 1) for qubit in self.qubits]
        return estimators.from_batches(counts, factors, False, estimate)


def _linearised(first: np.ndarray, second: np.ndarray, draws: np.ndarray) -> np.ndarray:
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


def distances(name: str, asked: Question) -> Iterator[Observable]:
    for region in asked.regions:
        yield Observable(name, label(region), ((DesignDistance(region), 1),), 1)
