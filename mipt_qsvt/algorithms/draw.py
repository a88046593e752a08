"""The circuit that draws records on a processor that measures only at the end."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import Bit, cut
from mipt_qsvt.qsvt.encodings import encode
from mipt_qsvt.qsvt.program import Program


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
def drawing(hybrid: HybridCircuit) -> Drawing:
    """The `cnot` encoding of the gates that some measurement depends on."""
    wiring = cut(hybrid)
    clusters, _ = wiring.split()
    encoded = encode(wiring, hybrid.qubits, [wiring.joined(clusters)], (), "cnot")
    # The gates go in the tail: a block would promise that only the heralded branch matters.
    (alternation,) = encoded.alternations
    program = Program((), alternation.block.gates, tuple(encoded.flag), {}, sites=encoded.sites)
    return Drawing(program, tuple(encoded.flag.values()), wiring.readings)
