"""A record is the outcomes of a circuit's measurements. Gates may depend on it through flips."""

from collections.abc import Iterable
from dataclasses import dataclass

import cirq

from mipt_qsvt.errors import InputError, brief

Record = tuple[int, ...]


@dataclass(frozen=True)
class Bit:
    """A bit that the record fixes: the parity of some of its entries, and a constant."""

    entries: frozenset[int] = frozenset()
    constant: int = 0

    def __xor__(self, other: "Bit") -> "Bit":
        return Bit(self.entries ^ other.entries, self.constant ^ other.constant)

    def __call__(self, record: Record) -> int:
        return (sum(record[i] for i in self.entries) + self.constant) % 2


ZERO, ONE = Bit(), Bit(constant=1)


@dataclass(frozen=True)
class Flip:
    """An X gate that the record switches on."""

    qubit: cirq.Qid
    bit: Bit

    @property
    def qubits(self) -> tuple[cirq.Qid]:
        return (self.qubit,)


Gate = cirq.Operation | Flip


def parse_record(record: str | Iterable[int], length: int) -> Record:
    try:
        bits = tuple({"0": 0, "1": 1, 0: 0, 1: 1}[bit] for bit in record)
    except (KeyError, TypeError):
        raise InputError(
            f'record must be bits, such as "011" or [0, 1, 1], not {brief(repr(record))}'
        ) from None
    if len(bits) != length:
        raise InputError(f"record has {len(bits)} bits, but the circuit has {length} measurements")
    return bits
