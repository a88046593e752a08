"""A heralded circuit for every record at once, with its repeating structure kept."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from math import pi

import cirq

from mipt_qsvt.circuits.gates import inverse
from mipt_qsvt.circuits.records import ONE, ZERO, Bit, Flip, Gate

Binder = Callable[[Bit], cirq.Gate | None]  # what a flip becomes


@dataclass(frozen=True, eq=False)
class Block:
    """A block encoding <herald| U |start>. U is `gates`; the two maps are basis states.

    `copies` are the qubits whose only gate is a CNOT that copies an outcome onto them.
    """

    gates: tuple[Gate, ...]
    start: Mapping[cirq.Qid, Bit]
    herald: Mapping[cirq.Qid, Bit]
    copies: frozenset[cirq.Qid] = frozenset()

    @cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        return frozenset({*_touched(self.gates), *self.start, *self.herald})


@dataclass(frozen=True, eq=False)
class Alternation:
    """U, a phase on the herald, U^-1, a phase on the start state, U, and so on.

    Attributes:
        signal: A qubit that is put in |+> first. Where it is 1, the phases have the other sign.
        heralded: False for plain gates between two blocks.
    """

    block: Block
    phases: tuple[float, ...] = ()
    signal: cirq.Qid | None = None
    heralded: bool = True

    @property
    def degree(self) -> int:
        return len(self.phases) + 1

    def moments(self, bind: Binder) -> Iterator[cirq.Moment]:
        """The rounds share their moments, so whatever reads them can treat each block once."""
        forward = _moments(self.block.gates, bind)
        yield from _moments(flips(self.block.start), bind)
        yield from forward
        if not self.phases:
            return
        if self.signal is not None:
            yield cirq.Moment(cirq.H(self.signal))
        sides = [
            (list(state), _moments((Flip(q, bit ^ ONE) for q, bit in state.items()), bind), after)
            for state, after in (
                (self.block.herald, _moments(undone(self.block.gates), bind)),
                (self.block.start, forward),
            )
        ]
        for i, angle in enumerate(self.phases):
            qubits, to_ones, after = sides[i % 2]
            if self.signal is None:
                phase = cirq.ZPowGate(exponent=angle / pi).controlled(len(qubits) - 1).on(*qubits)
            else:
                phase = cirq.rz(-2 * angle).on(self.signal).controlled_by(*qubits)
            yield from (*to_ones, cirq.Moment(phase), *to_ones, *after)


@dataclass(frozen=True, eq=False)
class Program:
    """Alternations, then a tail. No gate touches a qubit after it has been heralded.

    `sites` places qubits along the hybrid circuit's chain, as a hint for the compiler.
    """

    alternations: tuple[Alternation, ...]
    tail: tuple[Gate, ...]
    outputs: tuple[cirq.Qid, ...]
    flag: Mapping[cirq.Qid, Bit]
    inputs: tuple[cirq.Qid, ...] = ()
    sites: Mapping[cirq.Qid, int] = field(default_factory=dict)

    @cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        blocks = (alternation.block.qubits for alternation in self.alternations)
        return frozenset(_touched(self.tail)).union(self.inputs, self.outputs, self.flag, *blocks)

    def moments(self, bind: Binder) -> list[cirq.Moment]:
        moments = [m for alternation in self.alternations for m in alternation.moments(bind)]
        return moments + _moments(self.tail, bind)


def flips(state: Mapping[cirq.Qid, Bit]) -> Iterator[Flip]:
    """The flips between all zeros and `state`."""
    return (Flip(qubit, bit) for qubit, bit in state.items() if bit != ZERO)


def undone(gates: Sequence[Gate]) -> Iterator[Gate]:
    return (gate if isinstance(gate, Flip) else inverse(gate) for gate in reversed(gates))


def fresh_qubits(name: str, taken: Collection[cirq.Qid]) -> Iterator[cirq.Qid]:
    return (qubit for i in count() if (qubit := cirq.NamedQubit(f"{name}{i}")) not in taken)


def _touched(gates: Iterable[Gate]) -> set[cirq.Qid]:
    return {q for gate in gates for q in gate.qubits}


def _moments(gates: Iterable[Gate], bind: Binder) -> list[cirq.Moment]:
    ops = []
    for gate in gates:
        if not isinstance(gate, Flip):
            ops.append(gate)
        elif (bound := bind(gate.bit)) is not None:
            ops.append(bound.on(gate.qubit))
    return list(cirq.Circuit(ops).moments)
