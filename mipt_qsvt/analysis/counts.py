"""A circuit's shots as counts, which have no order. Every estimator is a function of these."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mipt_qsvt.analysis.uncertain import SHOTS, Part, Source, Uncertain
from mipt_qsvt.circuits.bases import basis_change

AT_ONCE = 2**21  # numbers that an estimator holds at a time
Factor = tuple[np.ndarray, np.ndarray]  # one qubit's bits[cell], and its shadows[point, bit]


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts:
    """The flagged shots at one level of noise.

    A *point* is one setting of the bases in one job. A *cell* is all the shots of a point that have
    the same record and the same data bits. A *column* is one of those bits.

    Attributes:
        name: Of the circuit's run. With `fold` it names the sources of error.
        qubits: The qubit behind each column. A further copy of the state lists them again.
        known: For a qubit that ends on a measurement, and is not read: a constant, and the entries
            of the record whose parity is added to it.
        size: The number of estimates to make: one for each record, or one for all together.
        settings, most_labels: Bounds on `setting` and `label`, for all of the circuit's folds.
        setting, label: Of each point. The label tells apart a setting's rounds, whose bases differ.
        bases: [point, column] -> the x_exponent and axis_phase_exponent of the last gate.
        shots: That each point ran, flagged or not.
        prepared: The estimate that each point's shots are for, or `size` for one that is not made.
            None if they drew their own records.
        layout: Each point's row of `undo`.
        undo: [layout, column, true bit, read bit], the inverse of the readout's confusion.
        point, bits, count: Of each cell.
        record: The estimate that each cell counts for. Cells are sorted by it.
        drawn: Each cell's row of `records`, which holds bits[record, entry].
        errors: False if only the values are wanted, which can be quicker.
        memo: What has been derived from the cells. Copies with another `undo` share it.
    """

    name: Hashable
    fold: int
    seed: int
    qubits: Sequence[int]
    known: Sequence[Sequence[int] | None]
    size: int
    settings: int
    most_labels: int

    setting: np.ndarray
    label: np.ndarray
    bases: np.ndarray
    shots: np.ndarray
    prepared: np.ndarray | None
    layout: np.ndarray
    undo: np.ndarray

    point: np.ndarray
    bits: np.ndarray
    count: np.ndarray
    record: np.ndarray
    drawn: np.ndarray
    records: np.ndarray

    errors: bool = True
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def flagged(self) -> np.ndarray:
        """For each estimate."""
        return np.bincount(self.record, self.count, self.size)

    @property
    def most_draws(self) -> int:
        """Of one source, for each record. More are added up in groups, to bound the memory."""
        return max(16, 2 * AT_ONCE // self.size)

    def columns(self, qubits: Sequence[int], copy: int = 0) -> list[int]:
        """Of those qubits that are read."""
        found = ([i for i, q in enumerate(self.qubits) if q == qubit] for qubit in qubits)
        return [columns[copy] for columns in found if columns]

    def factor(self, qubit: int, copy: int = 0) -> Factor:
        """A qubit's classical shadow is 3 |b><b| - 1, for the state b that it was found in."""
        if not (found := self.columns([qubit], copy)):
            constant, *entries = self.known[qubit] or [0]
            bits = (self.records[:, entries].sum(axis=1, dtype=np.intp) + constant) % 2
            exact = np.array([np.diag([1, 0]), np.diag([0, 1])])
            return bits[self.drawn], np.broadcast_to(exact, (len(self.shots), 2, 2, 2))
        turn, undo = basis_change(self.bases[:, found[0]]), self.undo[self.layout, found[0]]
        shadows = 3 * np.einsum("pba,pbc->pbac", turn.conj(), turn) - np.eye(2)
        return self.bits[:, found[0]], np.einsum("ptb,ptac->pbac", undo, shadows)

    def over_settings(
        self, cells: np.ndarray | slice, values: np.ndarray, weights: np.ndarray
    ) -> Uncertain:
        """Each record's mean over its settings, with the error from their scatter.

        Each value is an unbiased estimate from the point and record of one of `cells`. The weights
        must not depend on the data bits. A record needs two settings, or it has no value.
        """
        used = weights > 0
        keys = (self.record[cells] * self.most_labels + self.label[self.point[cells]])[used]
        keys, where = np.unique(keys, return_inverse=True)
        totals = np.bincount(where, weights[used])
        means = np.bincount(where, weights[used] * values[used]) / totals
        record, label = np.divmod(keys, self.most_labels)
        source = Source(SHOTS, (self.name, "settings"), shared=self.prepared is None)
        width = min(self.most_labels, self.most_draws)
        return mean_of_each(self.size, record, means, totals, source, label % width, width)


def mean_of_each(
    size: int,
    record: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    source: Source,
    draw: np.ndarray,
    draws: int,
) -> Uncertain:
    """Each record's weighted mean of independent values, which come from `draw` of the source.

    With shares w that add up to 1, a value's part in the error is w (x - mean) / sqrt(1 - w).
    """
    share, some = weights / np.bincount(record, weights, size)[record], np.zeros(size)
    some[record] = values  # so that equal values have no error, not even from rounding
    mean = some + np.bincount(record, share * (values - some[record]), size)
    each = share * (values - mean[record]) / np.sqrt(np.maximum(1 - share, 1e-300))
    errors = np.bincount(record * draws + draw, each, size * draws).reshape(size, draws)
    freedom = np.maximum(1, 1 / np.maximum(np.bincount(record, share**2, size), 1e-9) - 1)
    mean[np.bincount(record, minlength=size) < 2] = np.nan
    return Uncertain(mean, {source: Part(errors.astype(float), freedom)})


def tallied(group: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of a group and a row of bits, in order, and how often each occurs."""
    width = bits.shape[1]
    if width + int(group.max(initial=0)).bit_length() > 62:
        rows, codes = distinct_rows(bits)
        keys, counts = np.unique(group * len(rows) + codes, return_counts=True)
        return keys // len(rows), rows[keys % len(rows)], counts
    keys, counts = np.unique(as_integers(bits, group), return_counts=True)
    rows = np.empty((len(keys), width), np.uint8)
    for column in range(width):
        rows[:, column] = keys >> width - 1 - column & 1
    return keys >> width, rows, counts


def row_keys(bits: np.ndarray) -> np.ndarray:
    """One sortable value for each row. Sorting integers is far quicker than bytes."""
    if bits.shape[1] < 63:
        return as_integers(bits)
    packed = np.ascontiguousarray(np.packbits(bits, axis=1))
    return packed.view(f"V{packed.shape[1]}").ravel()


def is_among(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return np.searchsorted(ordered, keys, "right") > np.searchsorted(ordered, keys)


def distinct_rows(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In order, and each row's number among them."""
    distinct, codes = np.unique(row_keys(bits), return_inverse=True)
    some = np.zeros(len(distinct), np.intp)
    some[codes] = np.arange(len(codes))
    return bits[some], codes


def as_integers(bits: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """Each row as a binary number, after the digits of `start`."""
    keys = np.zeros(len(bits), np.int64) if start is None else start.astype(np.int64)
    for column in bits.T:
        keys <<= 1
        keys += column
    return keys


def grouped(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One cell for each distinct combination of keys, in their order, and each cell's group."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        combined = combined * (int(key.max(initial=0)) + 1) + key
    return np.unique(combined, return_index=True, return_inverse=True)[1:]


def in_pieces(group: np.ndarray, groups: int, step: int) -> Iterator[tuple[slice, np.ndarray]]:
    """At most `step` groups at a time, with the indices of their members."""
    order = np.argsort(group, kind="stable")
    bounds = [*range(0, groups, max(1, step)), groups]
    ends = np.searchsorted(group[order], bounds)
    for i in range(len(bounds) - 1):
        yield slice(bounds[i], bounds[i + 1]), order[ends[i] : ends[i + 1]]
