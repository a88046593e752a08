"""The circuit that draws records on a processor that measures only at the end."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import cirq
import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import ONE, Bit, Flip, Gate
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt.encodings import encode
from mipt_qsvt.qsvt.program import Block, Program, flips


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

    def holding(self, labels: Collection[int] | None) -> "tuple[tuple[cirq.Qid, ...], np.ndarray]":
        """The outputs that hold these entries, and their `decoding`. Other entries decode to 0."""
        holders = self.program.outputs[len(self.program.outputs) - len(self.values) :]
        if labels is None:
            return holders, self.decoding
        rows = [row for row, value in enumerate(self.values) if min(value.entries) in labels]
        decoding = self.decoding[[*rows, -1]] * np.isin(np.arange(len(self.readings)), list(labels))
        return tuple(holders[row] for row in rows), decoding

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


@kept
def drawing(hybrid: HybridCircuit, *, state: bool = False) -> Drawing:
    """The `cnot` encoding of the gates that some measurement depends on.

    With `state` it is the whole circuit, and the circuit's own qubits come first in the outputs.
    """
    wiring = cut(hybrid)
    clusters, tail = wiring.split()
    encoded = encode(wiring, hybrid.qubits, [wiring.joined(clusters)], tail * state, "cnot")
    # The gates go in the tail: a block would promise that only the heralded branch matters.
    (alternation,) = encoded.alternations
    held, outputs = holders(encoded.flag, encoded.flag.values()), tuple(encoded.flag)
    gates = tuple(_fed_forward(alternation.block, held))
    if state:
        gates, outputs = (*gates, *controlled_flips(encoded.tail, held)), hybrid.qubits + outputs
    return Drawing(
        Program((), gates, outputs, {}, sites=encoded.sites),
        tuple(encoded.flag.values()),
        wiring.readings,
    )


def _fed_forward(block: Block, held: Mapping[int, tuple[cirq.Qid, int]]) -> Iterator[Gate]:
    """The block from all zeros, each flip controlled by the qubit that has its bit at that time."""
    now, unborn = dict(held), dict(block.start)
    first: dict[cirq.Qid, Gate] = {q: g for g in reversed(block.gates) for q in g.qubits}
    # An outcome stays on its qubit until the next gate there, and is only then copied.
    copies = {id(first[q]): entry for entry, (q, _) in held.items() if q in block.copies}
    for entry in copies.values():
        now[entry] = first[held[entry][0]].qubits[0], held[entry][1]
    for gate in block.gates:
        born = {qubit: unborn.pop(qubit) for qubit in gate.qubits if qubit in unborn}
        yield from controlled_flips([*flips(born), gate], now)
        if (copied := copies.get(id(gate))) is not None:
            now[copied] = held[copied]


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
