"""tr(rho sigma), of the state rho on the chip with the state sigma that its record should leave.

Without noise the two are equal, and that is the purity. Whatever the noise, and for any state tau,

    tr(rho^2) >= 2 tr(rho tau) - tr(tau^2),    S(rho) <= -tr(rho log2 tau)

(Garratt and Altman, PRX Quantum 5, 030311). Here tau is sigma, depolarised as far as rho is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.estimators import Estimator, against_matrices
from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.analysis.shadows import shadow_sums
from mipt_qsvt.analysis.uncertain import SHOTS, Part, Source, Uncertain

PURITY_BOUND, ENTROPY_BOUND = "purity_lower_bound", "entropy_upper_bound"
OF_A_PURE_STATE = {PURITY_BOUND: Uncertain(1.0), ENTROPY_BOUND: Uncertain(0.0)}
_MOST_KEPT = 0.98  # of sigma in tau, whose logarithm must stay finite
_MOST_NUMBERS = 2**24  # in the matrices of all records together

Matrices = Callable[[np.ndarray], np.ndarray]  # from states[record, row, column] to others


@dataclass(frozen=True)
class Correlation(Estimator):
    """For random bases. `simulated(records[record, entry], qubits)` gives the states sigma."""

    simulated: Callable[[np.ndarray, tuple[int, ...]], np.ndarray]
    random_bases, true_purities = True, False

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        return self._mean(quantity, counts, lambda sigma: sigma)

    def bounds(self, quantity: Quantity, counts: Counts) -> dict[str, Uncertain]:
        one = np.eye(size := 2 ** len(quantity.qubits))

        def squares(states: np.ndarray) -> np.ndarray:
            return (np.abs(states) ** 2).sum(axis=(1, 2))[:, None, None] * one

        seen, ideal = (self._mean(quantity, counts, f).value[0] for f in (np.asarray, squares))
        share = np.clip(np.nan_to_num((seen - 1 / size) / max(ideal - 1 / size, 1e-9)), 0, 1)

        def for_purity(sigma: np.ndarray) -> np.ndarray:
            tau = share * sigma + (1 - share) * one / size
            return 2 * tau - squares(tau)

        def for_entropy(sigma: np.ndarray) -> np.ndarray:
            (values, vectors), kept = np.linalg.eigh(sigma), min(share, _MOST_KEPT)
            logarithms = -np.log2(kept * values + (1 - kept) / size)
            return vectors * logarithms[:, None] @ vectors.conj().swapaxes(1, 2)

        found = {PURITY_BOUND: for_purity, ENTROPY_BOUND: for_entropy}
        return {name: self._mean(quantity, counts, one)[0] for name, one in found.items()}

    def _mean(self, quantity: Quantity, counts: Counts, function: Matrices) -> Uncertain:
        """Of tr(rho function(sigma))."""
        factors = [counts.factor(qubit) for qubit in quantity.qubits]
        return against_matrices(counts, factors, self._matrices(quantity, counts, function), True)

    def _matrices(self, quantity: Quantity, counts: Counts, function: Matrices) -> Matrices:
        """From cells to their matrices."""
        if len(counts.records) * 4 ** len(quantity.qubits) <= _MOST_NUMBERS:
            if (key := ("simulated", quantity.qubits)) not in counts.memo:
                counts.memo[key] = self.simulated(counts.records, quantity.qubits)
            every = function(counts.memo[key])
            return lambda cells: every[counts.drawn[cells]]

        def of_some(cells: np.ndarray) -> np.ndarray:
            distinct, where = np.unique(counts.drawn[cells], return_inverse=True)
            return function(self.simulated(counts.records[distinct], quantity.qubits))[where]

        return of_some


class PauliCorrelation(Correlation):
    """For all 3^n Pauli settings. They count equally, and the error is from the shots of each."""

    random_bases = False

    def _mean(self, quantity: Quantity, counts: Counts, function: Matrices) -> Uncertain:
        factors = [counts.factor(qubit) for qubit in quantity.qubits]
        matrices, cells = self._matrices(quantity, counts, function), np.arange(len(counts.count))
        values = np.zeros(len(cells))
        for some, shadows in shadow_sums(factors, counts.point, cells, np.ones(len(cells))):
            values[some] = (matrices(cells[some]).conj() * shadows).real.sum(axis=(1, 2))
        setting = counts.setting[counts.point]
        shots = np.bincount(setting, counts.count, counts.settings)
        if shots.min() < 2:
            return Uncertain(np.full(1, np.nan))
        means = np.bincount(setting, counts.count * values) / shots
        errors = (values - means[setting]) * np.sqrt(counts.count / (shots * (shots - 1))[setting])
        part = Part(errors[None] / len(shots), shots.sum() - len(shots))
        found = Uncertain(means.mean(keepdims=True))
        return replace(found, parts={Source(SHOTS, (counts.name, counts.fold)): part})
