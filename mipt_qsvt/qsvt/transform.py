"""Singular value transformation by a real polynomial, and the adjoint of a block encoding."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from math import pi

import cirq
from numpy.polynomial import Chebyshev

from mipt_qsvt.circuits.records import ZERO, Flip, Gate
from mipt_qsvt.qsvt.phases import qsvt_phases
from mipt_qsvt.qsvt.program import Alternation, Block, Program, fresh_qubits, undone

IDENTITY = Chebyshev([0, 1])


def transformed(
    program: Program, polynomials: Iterable[Chebyshev], avoid: Collection[cirq.Qid] = ()
) -> Program:
    """Applies one polynomial to each heralded block of a post-selected program.

    A signal qubit in |+> runs the phases and their negatives at once, which gives the real part.
    """
    signals, chosen = fresh_qubits("signal", {*program.qubits, *avoid}), iter(polynomials)
    alternations, tail, flag = [], list(program.tail), dict(program.flag)
    sites = dict(program.sites)
    for alternation in program.alternations:
        block = alternation.block
        if not alternation.heralded or (polynomial := next(chosen)) == IDENTITY:
            alternations.append(alternation)
            continue
        *angles, last = qsvt_phases(polynomial).tolist()
        signal = next(signals)
        # exp(i phi Z (2 Pi - 1)) is a rotation of the signal if Pi, and one that always happens.
        alternations.append(Alternation(block, tuple(2 * angle for angle in angles), signal))
        closing = cirq.rz(-2 * ((last - sum(angles)) % pi))
        if not angles:  # otherwise the alternation puts the signal in |+>
            tail.append(cirq.H(signal))
        tail += [closing.on(signal), cirq.H(signal)]
        flag[signal] = ZERO
        if near := sorted(sites[q] for q in block.qubits if q in sites):
            sites[signal] = near[len(near) // 2]
    return replace(
        program, alternations=tuple(alternations), tail=tuple(tail), flag=flag, sites=sites
    )


def adjoint(program: Program, avoid: Collection[cirq.Qid] = ()) -> Program:
    """Of a post-selected program with one block: its outputs go in, and its inputs come out.

    An output that ended on a measurement is only checked. A new qubit takes its place in the block,
    so that whatever prepared the input can keep it in its own flag.
    """
    (forward,) = (alternation.block for alternation in program.alternations)
    known = [qubit for qubit in program.outputs if qubit in forward.herald]
    inner = sorted(forward.qubits - set(program.outputs)) + known
    names = dict(zip(inner, fresh_qubits("helper", {*program.qubits, *avoid}), strict=False))
    block = renamed(Block(tuple(undone(forward.gates)), forward.herald, forward.start), names)
    late = set(program.outputs) - forward.qubits - set(program.inputs)
    flag = dict.fromkeys(sorted(late), ZERO) | {q: forward.herald[q] for q in known}
    head = Block(tuple(undone(program.tail)), {}, {})
    return Program(
        (Alternation(head, heralded=False), Alternation(block)),
        (),
        tuple(names.get(qubit, qubit) for qubit in program.inputs),
        flag | dict(block.herald),
        program.outputs,
        {**program.sites, **{names[q]: program.sites[q] for q in names if q in program.sites}},
    )


def relabelled(program: Program, names: dict[cirq.Qid, cirq.Qid]) -> Program:
    def name(qubit: cirq.Qid) -> cirq.Qid:
        return names.get(qubit, qubit)

    return Program(
        tuple(
            replace(a, block=renamed(a.block, names), signal=a.signal and name(a.signal))
            for a in program.alternations
        ),
        tuple(renamed_gates(program.tail, names)),
        tuple(map(name, program.outputs)),
        {name(qubit): bit for qubit, bit in program.flag.items()},
        tuple(map(name, program.inputs)),
        {name(qubit): site for qubit, site in program.sites.items()},
    )


def renamed(block: Block, names: dict[cirq.Qid, cirq.Qid]) -> Block:
    start, herald = (
        {names.get(q, q): bit for q, bit in side.items()} for side in (block.start, block.herald)
    )
    inner = tuple(replace(one, block=renamed(one.block, names)) for one in block.inner)
    return Block(tuple(renamed_gates(block.gates, names)), start, herald, inner=inner)


def renamed_gates(gates: Iterable[Gate], names: dict[cirq.Qid, cirq.Qid]) -> Iterator[Gate]:
    for gate in gates:
        if isinstance(gate, Flip):
            yield Flip(names.get(gate.qubit, gate.qubit), gate.bit)
        else:
            yield gate.with_qubits(*(names.get(q, q) for q in gate.qubits))


def then(first: Program, second: Program) -> Program:
    """`second` on what `first` leaves on its inputs. Both flags must hold."""
    between = Alternation(Block(first.tail, {}, {}), heralded=False)
    return Program(
        (*first.alternations, between, *second.alternations),
        second.tail,
        second.outputs,
        {**first.flag, **second.flag},
        first.inputs,
        {**second.sites, **first.sites},
    )


def pruned(program: Program, read: Iterable[cirq.Qid]) -> Program:
    """Without the gates of the tail that can affect neither `read` nor the flag."""
    live, tail = {*read, *program.flag}, []
    for gate in reversed(program.tail):
        if not live.isdisjoint(gate.qubits):
            live.update(gate.qubits)
            tail.append(gate)
    return replace(program, tail=tuple(reversed(tail)))
