"""The circuit that draws records on a processor that measures only at the end."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import cirq
import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import ONE, Bit, cut
from mipt_qsvt.qsvt.encodings import encode
from mipt_qsvt.qsvt.program import Flip, Gate, Program


@dataclass(frozen=True)
class Drawing:
    """A program whose outputs, once measured, give a record with its Born probability.

    Attributes:
        program: Has no flag, and no gate that depends on a record.
        values: The bit that each output holds.
        readings: Each entry of the record, from the entries that are random.
    """

    program: Program
    values: tuple[Bit, ...]
    readings: tuple[Bit, ...]

    @property
    def decoding(self) -> np.ndarray:
        """A record is (bits, 1) times this matrix, modulo 2."""
        one = len(self.values)
        matrix = np.zeros((one + 1, len(self.readings)), np.uint8)
        rows = {min(value.entries): row for row, value in enumerate(self.values)}
        for column, reading in enumerate(self.readings):
            used = [rows[entry] for entry in reading.entries]
            matrix[used, column] = 1
            matrix[one, column] = (
                reading.constant + sum(self.values[r].constant for r in used)
            ) % 2
        return matrix


@lru_cache(maxsize=16)
def drawing(hybrid: HybridCircuit, *, state: bool = False) -> Drawing:
    """The `cnot` encoding of the gates that some measurement depends on.

    With `state` it is the whole circuit, and the circuit's own qubits come first in the outputs.
    """
    wiring = cut(hybrid)
    clusters, tail = wiring.split()
    encoded = encode(wiring, hybrid.qubits, [wiring.joined(clusters)], tail * state, "cnot")
    # The gates go in the tail: a block would promise that only the heralded branch matters.
    (alternation,) = encoded.alternations
    gates, outputs = alternation.block.gates, tuple(encoded.flag)
    if state:
        gates, outputs = gates + _wired(encoded), hybrid.qubits + outputs
    return Drawing(
        Program((), gates, outputs, {}, sites=encoded.sites),
        tuple(encoded.flag.values()),
        wiring.readings,
    )


def _wired(encoded: Program) -> tuple[Gate, ...]:
    """The tail, with each flip that the record switches controlled by the qubit that holds it."""
    return tuple(controlled_flips(encoded.tail, holders(encoded.flag, encoded.flag.values())))


def holders(qubits: Iterable[cirq.Qid], values: Iterable[Bit]) -> dict[int, tuple[cirq.Qid, int]]:
    """Entry of the record -> the qubit that holds it, and whether that is inverted."""
    return {
        min(value.entries): (q, value.constant) for q, value in zip(qubits, values, strict=True)
    }


def controlled_flips(
    gates: Iterable[Gate], held: Mapping[int, tuple[cirq.Qid, int]]
) -> Iterator[Gate]:
    for gate in gates:
        if not isinstance(gate, Flip):
            yield gate
            continue
        sources = [held[entry] for entry in sorted(gate.bit.entries)]
        yield from (cirq.CNOT(qubit, gate.qubit) for qubit, _ in sources)
        if (gate.bit.constant + sum(inverted for _, inverted in sources)) % 2:
            yield Flip(gate.qubit, ONE)
