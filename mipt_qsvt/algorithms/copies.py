"""Several copies of a post-measurement state in one circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import cirq

from mipt_qsvt.algorithms.draw import Drawing, controlled_flips, holders
from mipt_qsvt.circuits.gates import bell_pair
from mipt_qsvt.circuits.records import ZERO, Bit
from mipt_qsvt.qsvt.program import Alternation, Block, Program, fresh_qubits, undone
from mipt_qsvt.qsvt.transform import relabelled


def side_by_side(first: Program, second: Program) -> Program:
    """`second` on new qubits, after the blocks of `first`. Its outputs follow the others."""
    names = dict(zip(sorted(second.qubits), fresh_qubits("copy", first.qubits), strict=False))
    return _joined(first, relabelled(second, names))


def coherent(run: Drawing, amplified: Program, copies: int) -> Program:
    """The paper's protocol without feed-forward. It no longer depends on a record.

    The first copy is the circuit itself, with each outcome copied to a qubit. Wherever the record
    would switch a gate of another copy, those qubits control it. The outputs are each copy's, and
    then the record's qubits.
    """
    wires = len(amplified.outputs)
    state, record = run.program.outputs[:wires], run.program.outputs[wires:]
    held = holders(record, run.values)
    head = Alternation(Block(run.program.tail, {}, {}), heralded=False)
    whole = Program((head,), (), state, {}, sites=run.program.sites)
    for _ in range(copies - 1):
        taken = {*whole.qubits, *record}
        names = dict(zip(sorted(amplified.qubits), fresh_qubits("copy", taken), strict=False))
        whole = _joined(whole, _controlled(relabelled(amplified, names), held))
    return replace(whole, outputs=whole.outputs + record)


def bell_readout(
    program: Program, first: Sequence[cirq.Qid], second: Sequence[cirq.Qid]
) -> Program:
    """Turns the Bell basis of each pair into the Z basis."""
    gates = (op for pair in zip(first, second, strict=True) for op in undone(bell_pair(*pair)))
    return replace(program, tail=(*program.tail, *gates))


def _joined(first: Program, second: Program) -> Program:
    return Program(
        first.alternations + second.alternations,
        first.tail + second.tail,
        first.outputs + second.outputs,
        {**first.flag, **second.flag},
        sites={**first.sites, **second.sites},
    )


def _controlled(program: Program, held: Mapping[int, tuple[cirq.Qid, int]]) -> Program:
    def zeros(state: Mapping[cirq.Qid, Bit]) -> dict[cirq.Qid, Bit]:
        return dict.fromkeys(state, ZERO)

    def controlled(alternation: Alternation) -> Alternation:
        block = alternation.block
        gates, inner = controlled_flips(block.framed_gates(), held), map(controlled, block.inner)
        start, herald = zeros(block.start), zeros(block.herald)
        return replace(alternation, block=Block(tuple(gates), start, herald, inner=tuple(inner)))

    return replace(
        program,
        alternations=tuple(map(controlled, program.alternations)),
        tail=tuple(controlled_flips(program.tail, held)),
        flag=zeros(program.flag),
    )
