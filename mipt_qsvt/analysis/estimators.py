"""Each record's estimate of a quantity, for each way of reading the state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from mipt_qsvt.analysis import pauli, purity
from mipt_qsvt.analysis.counts import AT_ONCE, Counts, Factor, grouped, mean_of_each
from mipt_qsvt.analysis.observables import Batches, Quantity
from mipt_qsvt.analysis.shadows import BATCHES, batch_shadows, shadow_sums
from mipt_qsvt.analysis.uncertain import (
    SHOTS,
    SIGMAS_95,
    UNSEEN,
    Part,
    Source,
    Uncertain,
    allowing_for_skew,
)


class Estimator(ABC):
    """
    Attributes:
        least_shots: That a setting must have flagged, to be of any use.
        random_bases: Whether its settings are drawn at random, so that a few are skewed.
        true_purities: Whether a purity is that of the state on the chip.
        one_copy: Whether a shot holds one copy, so that shots of two runs give their `overlap`.
    """

    least_shots: ClassVar[int] = 1
    random_bases: ClassVar[bool] = False
    true_purities: ClassVar[bool] = True
    one_copy: ClassVar[bool] = False

    @abstractmethod
    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        """NaN for a record with too few shots. `draws` are how often each record was drawn."""

    def overlap(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        """tr(rho_1 rho_2) of each record's states in two runs."""
        raise NotImplementedError

    def bounds(self, quantity: Quantity, counts: Counts) -> dict[str, Uncertain]:
        """What holds for the state on the chip, if its estimates do not. By their columns."""
        return {}


class RandomBases(Estimator):
    least_shots, random_bases, one_copy = 2, True, True

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        if quantity.is_purity:
            return purity.purity(quantity.qubits, counts)
        return _from_shadows(quantity, draws, counts, dealt=False)

    def overlap(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        return purity.overlap(qubits, first, second)


class PauliBases(Estimator):
    """Other quantities than purities need all 3^n settings."""

    one_copy = True

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        if quantity.is_purity:
            return pauli.overlap(quantity.qubits, counts, counts)
        return _from_shadows(quantity, draws, counts, dealt=True)

    def overlap(self, qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
        return pauli.overlap(qubits, first, second)


class BellBasis(Estimator):
    """For two copies, in which each qubit is paired with its twin."""

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        values, half, step = np.ones(len(counts.count)), len(counts.qubits) // 2, 0
        for position, qubit in enumerate(quantity.qubits):
            table = quantity.in_bell_basis(position)
            assert table is not None
            if not (columns := counts.columns([qubit])):
                values *= table[:, 0].mean()  # two qubits in the same basis state
                continue
            a, b, step = columns[0], columns[0] + half, np.ptp(table)
            tables = counts.undo[:, a].swapaxes(1, 2) @ table @ counts.undo[:, b]
            values *= tables[counts.layout[counts.point], counts.bits[:, a], counts.bits[:, b]]
        # A shot has one of two values, `step` apart, and a rare one may not have come up at all.
        # So the interval keeps the width that Wilson's has then, z^2 / (n + z^2) steps.
        room = step * SIGMAS_95 / (counts.flagged + SIGMAS_95**2)
        unseen = {Source(UNSEEN, (counts.name, "outcomes")): Part(room[:, None])}
        return counts.over_settings(slice(None), values, counts.count).plus(unseen)


class DecodedPairs(BellBasis):
    """For a decoded message and its reference."""

    true_purities = False


class CopiesInAShot(Estimator):
    """For copies that were prepared together, and each read in random bases of its own."""

    random_bases = True

    def estimate(self, quantity: Quantity, draws: np.ndarray, counts: Counts) -> Uncertain:
        return allowing_for_skew(quantity.from_copies(counts))


def against_matrices(
    counts: Counts,
    factors: Sequence[Factor],
    matrices: Callable[[np.ndarray], np.ndarray],
    by_record: bool = False,
) -> Uncertain:
    """The mean of tr(matrix shadow). `matrices(cells)` has one for each cell, or one for all."""
    firsts, row = grouped(counts.drawn * by_record, counts.point)
    sums, shots = np.zeros(len(firsts)), np.bincount(row, counts.count, len(firsts))
    for rows, totals in shadow_sums(factors, counts.point[firsts], row, counts.count):
        sums[rows] = (matrices(firsts[rows]).conj() * totals).real.sum(axis=(1, 2))
    return counts.over_settings(firsts, sums / shots, shots)


def product_over_qubits(
    quantity: Quantity, counts: Counts, local: Callable[[int, list[np.ndarray]], np.ndarray]
) -> Uncertain:
    """The mean of a product of `local(position, each copy's shadows[cell])` over the qubits."""
    values, step = np.ones(len(counts.count), complex), AT_ONCE // 16
    for position, qubit in enumerate(quantity.qubits):
        factors = [counts.factor(qubit, copy) for copy in range(quantity.copies)]
        for cells in (slice(i, i + step) for i in range(0, len(values), step)):
            drawn = [shadows[counts.point[cells], bits[cells]] for bits, shadows in factors]
            values[cells] *= local(position, drawn)
    return counts.over_settings(slice(None), values.real, counts.count)


def _from_shadows(quantity: Quantity, draws: np.ndarray, counts: Counts, dealt: bool) -> Uncertain:
    factors = [counts.factor(qubit) for qubit in quantity.qubits]
    return from_batches(
        counts, factors, dealt, lambda r, batches: quantity.from_records(batches, draws[r])
    )


def from_batches(
    counts: Counts,
    factors: Sequence[Factor],
    dealt: bool,
    estimate: Callable[[list[int], list[Batches]], Iterable[tuple[np.ndarray, float]]],
) -> Uncertain:
    """`estimate(records, their batches)` gives each one's pseudo-values and a bound on its bias."""
    batches: dict[int, Batches] = {}
    for record, batch, matrix in zip(*batch_shadows(counts, factors, dealt=dealt), strict=True):
        batches.setdefault(int(record), {})[int(batch)] = matrix
    records, draws, values = list[int](), list[int](), list[float]()
    bias = np.zeros(counts.size)
    found = estimate(list(batches), list(batches.values())) if batches else ()
    for (record, own), (pseudo_values, bias[record]) in zip(batches.items(), found, strict=True):
        if len(pseudo_values):
            records += [record] * len(own)
            draws += own
            values += pseudo_values.tolist()
    source = Source(SHOTS, (counts.name, "batches"), shared=counts.prepared is None and not dealt)
    record, draw = np.array([records, draws], int)
    weights = np.ones(len(values))
    mean = mean_of_each(counts.size, record, np.array(values), weights, source, draw, BATCHES)
    return replace(mean, bias=bias)
