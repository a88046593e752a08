"""The pieces from which the circuits that take the data are built."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mipt_qsvt import late
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.store.design import Draft

if TYPE_CHECKING:
    import cirq


@dataclass(frozen=True)
class Preparation:
    """A program, and how it is read.

    Attributes:
        data: The qubits to measure: those of `qubits`, then any that hold the shot's own record.
        qubits: The hybrid circuit's qubit that each stands for.
        in_bases: Whether those are read in each setting's bases, rather than in Z.
        flagged: False if every shot counts, so that not even the work qubits are read.
        decoding: If each shot draws a record, that is (its bits, 1) times this, modulo 2.
    """

    program: late.program.Program
    data: tuple[cirq.Qid, ...]
    qubits: Sequence[int] = ()
    in_bases: bool = False
    flagged: bool = True
    decoding: np.ndarray | None = None


def hybrid_of(design: Draft, circuit: str | None) -> late.hybrid.HybridCircuit:
    """From its JSON, or else from its family."""
    if circuit is None:
        return late.brickwork.brickwork(**design.point, seed=design.seed_for("circuit"))
    return late.files.from_json(circuit, design.task)


def size_of(hybrid: late.hybrid.HybridCircuit) -> Size:
    return Size(len(hybrid.qubits), hybrid._probes)


def random_bits(window: late.window.Window) -> int:
    """Of the part of a record that is kept."""
    return len(late.draw.drawing(window.hybrid).holding(window.labels)[0])


def draws(window: late.window.Window) -> Preparation:
    """Each shot gives a record, and nothing else."""
    draw = late.draw.drawing(window.hybrid)
    holders, decoding = draw.holding(window.labels)
    program = draw.program if window.labels is None else _only(draw.program, holders)
    return Preparation(program, holders, flagged=False, decoding=decoding)


def running(window: late.window.Window) -> late.draw.Drawing:
    """The circuit as it is, with each outcome held by a qubit."""
    run = late.draw.drawing(window.hybrid, state=True)
    if window.labels is None:
        return run
    kept = [*(run.program.outputs[wire] for wire in window.read), *run.holding(window.labels)[0]]
    return replace(run, program=late.transform.pruned(run.program, kept))


def read(
    design: Draft,
    window: late.window.Window,
    program: late.program.Program,
    copies: int,
    run: late.draw.Drawing | None = None,
) -> Preparation:
    """Of a program whose outputs begin with some copies of the state, one from any `run`."""
    qubits, width = list(window.read), len(window.hybrid.qubits)
    record, decoding = run.holding(window.labels) if run else ((), None)
    if not (qubits or record or program.flag):
        qubits = [0]  # a job must measure something
    each = [[program.outputs[copy * width + i] for i in qubits] for copy in range(copies)]
    if bell := design.protocol.readout == "bell":
        program = late.copies.bell_readout(program, *each[:2])
    data = (*(qubit for copy in each for qubit in copy), *record)
    program = _only(program, data) if window.sides or window.labels is not None else program
    return Preparation(program, data, qubits * copies, not bell, decoding=decoding)


def _only(program: late.program.Program, outputs: tuple[cirq.Qid, ...]) -> late.program.Program:
    return replace(late.transform.pruned(program, outputs), outputs=outputs)
