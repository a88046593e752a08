"""The pieces from which protocols build their circuits."""

import numpy as np

from mipt_qsvt.algorithms import copies
from mipt_qsvt.algorithms.amplify import Amplified, amplified
from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.brickwork import brickwork
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.protocols.base import Preparation
from mipt_qsvt.qsvt.program import Program
from mipt_qsvt.store.design import Design


def hybrid_of(design: Design, circuit: str | None) -> HybridCircuit:
    """From its JSON, or else from its family."""
    if circuit is None:
        return brickwork(**design.point, seed=design.seed_for("circuit"))
    return files.from_json(circuit, design.task)


def amplification(design: Design, hybrid: HybridCircuit, lowering: float = 1) -> Amplified:
    return amplified(hybrid, **design.amplification.model_dump(), lowering=lowering)


def data_qubits(hybrid: HybridCircuit) -> list[int]:
    """One that ends on a measurement is in a known state, and reading it would only add noise."""
    wiring = cut(hybrid)
    return [wire for wire, i in enumerate(wiring.last) if not wiring.segments[i].idle]


def read(
    design: Design,
    hybrid: HybridCircuit,
    program: Program,
    count: int,
    decoding: np.ndarray | None = None,
) -> Preparation:
    """Of a program whose outputs are `count` copies of the state, and then any record."""
    qubits, width = data_qubits(hybrid), len(hybrid.qubits)
    record = program.outputs[count * width :]
    if not (qubits or record or program.flag):
        qubits = [0]  # a job must measure something
    each = [[program.outputs[copy * width + i] for i in qubits] for copy in range(count)]
    if bell := design.protocol.readout == "bell":
        program = copies.bell_readout(program, *each[:2])
    data = (*(qubit for copy in each for qubit in copy), *record)
    return Preparation(program, data, qubits * count, not bell, decoding=decoding)
