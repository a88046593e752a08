"""One job's shots as the estimators see them, and the classical shadows that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mipt_qsvt.circuits.bases import basis_change

_BATCH = 2**21  # numbers held at once
Local = tuple[np.ndarray, np.ndarray]  # bits[row, shot], and the shadows[row, bit] of one qubit


def distinct_records(texts: np.ndarray) -> tuple[list[str], np.ndarray]:
    """In order, and each text's number among them. Sorting integers is far quicker than bytes."""
    keys = texts = np.ascontiguousarray(texts).ravel()
    if (width := texts.itemsize) < 63:
        keys = np.zeros(len(texts), np.int64)
        for column in texts.view(np.uint8).reshape(-1, width).T:
            keys = 2 * keys + (column & 1)
    distinct, codes = np.unique(keys, return_inverse=True)
    some = np.zeros(len(distinct), np.intp)
    some[codes] = np.arange(len(codes))
    return texts[some].astype(str).tolist(), codes


@dataclass(frozen=True)
class Shots:
    """A row is one setting of one record.

    Attributes:
        qubits: The qubit behind each column of `data`. A further copy lists them again.
        readings: The record as bits[row, shot or 0, entry].
        known: For a qubit that ends on a measurement, and is not read: a constant, and the entries
            of the record whose parity is added to it.
        undo: [column, true bit, read bit], the inverse of the readout's confusion.
    """

    records: Sequence[str]
    settings: np.ndarray
    data: np.ndarray
    flagged: np.ndarray
    bases: np.ndarray
    qubits: Sequence[int]
    readings: np.ndarray
    known: Sequence[Sequence[int] | None]
    undo: np.ndarray

    def columns(self, qubits: Sequence[int], copy: int = 0) -> list[int]:
        """Of those qubits that are read."""
        found = ([i for i, q in enumerate(self.qubits) if q == qubit] for qubit in qubits)
        return [columns[copy] for columns in found if columns]

    def known_bits(self, qubit: int) -> np.ndarray:
        constant, *entries = self.known[qubit] or [0]
        bits = (self.readings[..., entries].sum(axis=-1, dtype=np.intp) + constant) % 2
        return np.broadcast_to(bits, self.flagged.shape)

    def local(self, qubit: int, copy: int = 0) -> Local:
        if not (found := self.columns([qubit], copy)):
            exact = np.array([np.diag([1, 0]), np.diag([0, 1])])
            return self.known_bits(qubit), np.broadcast_to(exact, (len(self.data), 2, 2, 2))
        turn = basis_change(self.bases[:, found[0]])
        shadows = 3 * np.einsum("rba,rbc->rbac", turn.conj(), turn) - np.eye(2)
        return self.data[..., found[0]], np.einsum("tb,rtac->rbac", self.undo[found[0]], shadows)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each row's flagged shots; NaN without any."""
        counts = self.flagged.sum(axis=1)
        return (values * self.flagged).sum(axis=1) / np.where(counts, counts, np.nan)

    def shadow_sums(self, factors: Sequence[Local]) -> Iterator[tuple[int, np.ndarray]]:
        """Each row, and the sum over its flagged shots of the factors' tensor product."""
        width, step = len(factors), max(1, _BATCH >> 2 * len(factors))
        for first in range(0, len(self.data), step):
            rows = slice(first, first + step)
            count = len(self.flagged[rows])
            bins = np.broadcast_to(np.arange(count)[:, None], self.flagged[rows].shape)
            for bits, _ in factors:
                bins = 2 * bins + bits[rows]
            total = np.bincount(bins[self.flagged[rows]], minlength=count << width)
            total = total.reshape(count, 1, 1, -1)
            for _, shadows in factors:
                size = 2 * total.shape[1]
                split = total.reshape(*total.shape[:3], 2, -1)
                total = np.einsum("rxybz,rbac->rxaycz", split, shadows[rows]).reshape(
                    count, size, size, -1
                )
            yield from enumerate(total[..., 0], first)

    def some(self, shots: slice) -> "Shots":
        readings = self.readings[:, shots] if self.readings.shape[1] > 1 else self.readings
        return replace(
            self, data=self.data[:, shots], flagged=self.flagged[:, shots], readings=readings
        )

    def record_texts(self, rows: int | slice = slice(None)) -> np.ndarray:
        """Each shot's record, as bytes."""
        text, shape = self.readings[rows] + np.uint8(ord("0")), self.flagged[rows].shape
        if not (width := text.shape[-1]):
            return np.zeros(shape, "S1")
        return np.broadcast_to(np.ascontiguousarray(text).view(f"S{width}")[..., 0], shape)

    def by_record(self) -> "Shots":
        """Where every shot drew its own record: a row for each record that a setting drew."""
        rows, shots, width = self.readings.shape
        records, codes = distinct_records(self.record_texts())
        keys = np.repeat(np.arange(rows), shots) * len(records) + codes
        order = np.argsort(keys, kind="stable")
        groups, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        slots = np.arange(counts.max())
        picks = order[np.minimum(starts[:, None] + slots, len(order) - 1)]
        origin = groups // len(records)
        return replace(
            self,
            records=np.array(records)[groups % len(records)].tolist(),
            settings=self.settings[origin],
            data=self.data.reshape(rows * shots, -1)[picks],
            flagged=slots < counts[:, None],
            bases=self.bases[origin],
            readings=self.readings.reshape(rows * shots, width)[picks[:, :1]],
        )
