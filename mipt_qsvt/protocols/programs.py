"""The pieces from which protocols build their circuits."""

from dataclasses import replace

import cirq

from mipt_qsvt.algorithms import copies
from mipt_qsvt.algorithms.amplify import Amplified, amplified
from mipt_qsvt.algorithms.draw import Drawing, drawing
from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.brickwork import brickwork
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.window import Window
from mipt_qsvt.protocols.base import Preparation
from mipt_qsvt.qsvt.program import Program
from mipt_qsvt.qsvt.transform import pruned
from mipt_qsvt.store.design import Design


def hybrid_of(design: Design, circuit: str | None) -> HybridCircuit:
    """From its JSON, or else from its family."""
    if circuit is None:
        return brickwork(**design.point, seed=design.seed_for("circuit"))
    return files.from_json(circuit, design.task)


def amplification(design: Design, window: Window, lowering: float = 1) -> Amplified:
    read = None if window.labels is None else window.read
    return amplified(
        window.hybrid, **design.amplification.model_dump(), lowering=lowering, read=read
    )


def random_bits(window: Window) -> int:
    """Of the part of a record that is kept."""
    return len(drawing(window.hybrid).holding(window.labels)[0])


def draws(window: Window) -> Preparation:
    """Each shot gives a record, and nothing else."""
    draw = drawing(window.hybrid)
    holders, decoding = draw.holding(window.labels)
    program = draw.program if window.labels is None else _only(draw.program, holders)
    return Preparation(program, holders, flagged=False, decoding=decoding)


def running(window: Window) -> Drawing:
    """The circuit as it is, with each outcome held by a qubit."""
    run = drawing(window.hybrid, state=True)
    if window.labels is None:
        return run
    state = (run.program.outputs[wire] for wire in window.read)
    return replace(run, program=pruned(run.program, [*state, *run.holding(window.labels)[0]]))


def read(
    design: Design, window: Window, program: Program, count: int, run: Drawing | None = None
) -> Preparation:
    """Of a program whose outputs begin with `count` copies of the state, one from any `run`."""
    qubits, width = list(window.read), len(window.hybrid.qubits)
    record, decoding = run.holding(window.labels) if run else ((), None)
    if not (qubits or record or program.flag):
        qubits = [0]  # a job must measure something
    each = [[program.outputs[copy * width + i] for i in qubits] for copy in range(count)]
    if bell := design.protocol.readout == "bell":
        program = copies.bell_readout(program, *each[:2])
    data = (*(qubit for copy in each for qubit in copy), *record)
    program = _only(program, data) if window.sides or window.labels is not None else program
    return Preparation(program, data, qubits * count, not bell, decoding=decoding)


def _only(program: Program, outputs: tuple[cirq.Qid, ...]) -> Program:
    return replace(pruned(program, outputs), outputs=outputs)
