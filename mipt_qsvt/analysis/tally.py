"""Adds up a circuit's jobs into independent estimates of each quantity for each record."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mipt_qsvt.analysis import pure_states, von_neumann
from mipt_qsvt.analysis.observables import PAULIS, VON_NEUMANN, Quantity, haar_moment
from mipt_qsvt.analysis.shots import Shots


class Estimates(NamedTuple):
    """A record's independent estimates, each labelled by its setting or its batch of settings."""

    weights: np.ndarray
    values: np.ndarray
    labels: np.ndarray
    batched: bool = False
    bias: float = 0.0  # the most that their mean can have


ByRecord = dict[str, Estimates]  # by record
Estimator = Callable[[Quantity, Shots], np.ndarray]
_BATCHES = 12


class Tally:
    """Some quantities have an estimate from each setting, and the others need several settings.

    Those are formed from the mean shadows of batches of settings, over all choices of distinct
    batches. Their jackknife pseudo-values then stand in for independent estimates.

    Args:
        direct: The estimator for the quantities that have one.
        paired: Whether it needs two flagged shots.
        together: Whether each shot holds several copies.
        pooled: Whether to group the shots by the records that they drew.
    """

    def __init__(
        self,
        quantities: Iterable[Quantity],
        direct: Mapping[Quantity, Estimator],
        *,
        paired: bool = False,
        together: bool = False,
        pooled: bool = False,
    ) -> None:
        self._direct, self._paired, self._together = direct, paired, together
        self._pooled = pooled
        self.common_variance: dict[Quantity, float] = {}  # what no record's estimates show
        self._batched = [quantity for quantity in quantities if quantity not in direct]
        self._rows: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self._sums: dict[tuple[tuple[int, ...], str], tuple[np.ndarray, np.ndarray]] = {}

    def add(self, shots: Shots, round_: int) -> None:
        shots = shots.by_record() if self._pooled else shots
        counts = shots.flagged.sum(axis=1)
        # Flag counts do not depend on the data, so weighing by them adds no bias.
        columns = [np.full(len(counts), round_), shots.settings, counts - self._paired]
        table = np.stack([*columns, *(f(q, shots) for q, f in self._direct.items())], axis=1)
        names, codes = np.unique(shots.records, return_inverse=True)
        order = np.argsort(codes, kind="stable")
        parts = np.split(table[order], np.cumsum(np.bincount(codes))[:-1])
        for record, part in zip(names.tolist(), parts, strict=True):
            self._rows[record].append(part)
        for qubits in {quantity.qubits for quantity in self._batched}:
            copies = range(1 + self._together)
            factors = [shots.local(qubit, copy) for copy in copies for qubit in qubits]
            for row, total in shots.shadow_sums(factors):
                if (key := (qubits, shots.records[row])) not in self._sums:
                    self._sums[key] = (
                        np.zeros((_BATCHES, *total.shape), complex),
                        np.zeros(_BATCHES),
                    )
                sums, weights = self._sums[key]
                sums[shots.settings[row] % _BATCHES] += total
                weights[shots.settings[row] % _BATCHES] += counts[row]

    def usable(self) -> dict[str, int]:
        """Each record's settings with enough flagged shots."""
        return {record: len(self._settings(record)) for record in self._rows}

    def _settings(self, record: str) -> np.ndarray:
        """A row for each usable setting. One that was topped up is still one setting."""
        table = np.concatenate(self._rows[record])
        # Sorted, so that sums do not depend on the order in which files are found.
        table = table[table[:, 2] > 0]
        table = table[np.lexsort(table.T[::-1])]
        starts = np.flatnonzero(np.diff(table[:, :2], axis=0, prepend=-9).any(axis=1))
        if len(starts) == len(table):
            return table
        weights = np.add.reduceat(table[:, 2:3], starts)
        values = np.add.reduceat(table[:, 3:] * table[:, 2:3], starts) / weights
        return np.hstack([table[starts, :2], weights, values])

    def by_record(self, draws: Mapping[str, int]) -> dict[Quantity, ByRecord]:
        found: dict[Quantity, ByRecord] = {quantity: {} for quantity in self._direct}
        for record in self._rows:
            table = self._settings(record)
            for column, quantity in enumerate(self._direct, 3):
                found[quantity][record] = Estimates(table[:, 2], table[:, column], table[:, 1])
        for quantity in self._batched:
            shadows, batches = {}, {}
            for (qubits, record), (sums, weights) in sorted(self._sums.items()):
                if qubits == quantity.qubits:
                    batches[record] = np.flatnonzero(weights)
                    shadows[record] = sums[weights > 0] / weights[weights > 0, None, None]
            biases = dict.fromkeys(shadows, 0.0)
            if quantity.kind == VON_NEUMANN:
                values = {}
                for record, some in shadows.items():
                    values[record], biases[record] = von_neumann.from_batches(some)
            elif quantity.kind == "design" and not self._together:
                values = _design(shadows, batches, draws)
            else:
                values = {
                    r: _pseudo_values(_kernel(quantity, s)) for r, s in shadows.items() if len(s)
                }
            found[quantity] = {
                r: Estimates(np.ones(len(v)), v, batches[r], batched=True, bias=biases[r])
                for r, v in values.items()
            }
        return found


def _kernel(quantity: Quantity, shadows: np.ndarray) -> np.ndarray:
    """The quantity with batch i, j, ... as its copies."""
    if quantity.kind == "design":
        flat = (shadows - haar_moment(2 ** len(quantity.qubits))).reshape(len(shadows), -1)
        return (flat.conj() @ flat.T).real
    if quantity.letters:
        pauli = reduce(np.kron, (PAULIS[letter] for letter in quantity.letters))
        return reduce(
            np.multiply.outer, [np.einsum("iab,ba->i", shadows, pauli).real] * quantity.copies
        )
    if quantity.matrix is not None:
        return pure_states.expectations(quantity.matrix, [shadows] * quantity.copies)
    two = shadows[:, None] @ shadows
    return np.tensordot(two, two if quantity.copies == 4 else shadows, ([2, 3], [-1, -2])).real


def _pseudo_values(kernel: np.ndarray) -> np.ndarray:
    batches, copies = len(kernel), kernel.ndim
    if batches <= copies:
        return np.zeros(0)
    kept = _distinct(batches, copies)
    terms, count = kernel * kept, kept.sum()
    with_each = sum(
        np.moveaxis(terms, axis, 0).reshape(batches, -1).sum(axis=1) for axis in range(copies)
    )
    without = (terms.sum() - with_each) / (count * (1 - copies / batches))
    return batches * terms.sum() / count - (batches - 1) * without


@cache
def _distinct(batches: int, copies: int) -> np.ndarray:
    indices = np.indices((batches,) * copies)
    return reduce(np.logical_and, (a != b for a, b in combinations(indices, 2)), indices[0] >= 0)


def _design(
    shadows: Mapping[str, np.ndarray], batches: Mapping[str, np.ndarray], draws: Mapping[str, int]
) -> dict[str, np.ndarray]:
    def moment(some: np.ndarray) -> np.ndarray:
        total, size = some.sum(axis=0), len(some[0])
        pairs = np.kron(total, total) - sum(np.kron(one, one) for one in some)
        return pairs / (len(some) * (len(some) - 1)) - haar_moment(size)

    # By the batch's number, so that the halves share no setting even across records.
    halves = {r: [shadows[r][batches[r] % 2 == half] for half in (0, 1)] for r in shadows}
    if not (records := [record for record, both in halves.items() if min(map(len, both)) >= 2]):
        return {}
    first, second = (np.array([moment(halves[r][half]) for r in records]) for half in (0, 1))
    counts = np.array([draws[record] for record in records])
    mean = np.tensordot(counts / counts.sum(), first + second, 1) / 2
    found = {}
    for record, value in zip(records, pure_states.design(first, second, counts), strict=True):
        # Each batch's share in the noise, to first order.
        noise = 2 * _pseudo_values(pure_states.expectations(mean, [shadows[record]] * 2))
        found[record] = value + noise - noise.mean()
    return found
