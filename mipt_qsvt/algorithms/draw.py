"""The circuit that draws records on a processor that measures only at the end."""

from dataclasses import dataclass

import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import Bit, Cluster, cut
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

    def records(self, bits: np.ndarray) -> np.ndarray:
        """bits[shot, output] -> records[shot, entry]"""
        records = np.zeros((len(bits), len(self.readings)), np.uint8)
        for column, value in zip(bits.T, self.values, strict=True):
            (entry,) = value.entries
            records[:, entry] = column ^ value.constant
        for entry, reading in enumerate(self.readings):
            records[:, entry] = (
                records[:, list(reading.entries)].sum(axis=1) + reading.constant
            ) % 2
        return records


def drawing(hybrid: HybridCircuit) -> Drawing:
    """The `cnot` encoding of the gates that some measurement depends on."""
    wiring = cut(hybrid)
    clusters, _ = wiring.split()
    core = {id(placed) for cluster in clusters for placed in cluster.gates}
    whole = Cluster(
        tuple(placed for placed in wiring.gates if id(placed) in core),
        tuple(sorted(i for cluster in clusters for i in cluster.segments)),
        len(wiring.readings),
    )
    encoded = encode(wiring, hybrid.qubits, [whole], (), "cnot")
    # The gates go in the tail: a block would promise that only the heralded branch matters.
    (alternation,) = encoded.alternations
    program = Program((), alternation.block.gates, tuple(encoded.flag), {})
    return Drawing(program, tuple(encoded.flag.values()), wiring.readings)
