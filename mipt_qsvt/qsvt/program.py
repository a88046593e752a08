"""A heralded circuit for every record at once, with its repeating structure kept."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import pi

import cirq

from mipt_qsvt.circuits.gates import inverse
from mipt_qsvt.circuits.segments import ONE, ZERO, Bit


@dataclass(frozen=True)
class Flip:
    """An X gate that the record switches on."""

    qubit: cirq.Qid
    bit: Bit


Gate = cirq.Operation | Flip
Binder = Callable[[Bit], cirq.Gate | None]  # what a flip becomes


@dataclass(frozen=True, eq=False)
class Block:
    """A block encoding <herald| U |start>. U is `gates`; the two maps are basis states."""

    gates: tuple[Gate, ...]
    start: Mapping[cirq.Qid, Bit]
    herald: Mapping[cirq.Qid, Bit]


@dataclass(frozen=True, eq=False)
class Alternation:
    """U, a phase on the herald, U^-1, a phase on the start state, U, and so on."""

    block: Block
    phases: tuple[float, ...] = ()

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
        undo = (g if isinstance(g, Flip) else inverse(g) for g in reversed(self.block.gates))
        sides = [
            (list(state), _moments((Flip(q, bit ^ ONE) for q, bit in state.items()), bind), after)
            for state, after in (
                (self.block.herald, _moments(undo, bind)),
                (self.block.start, forward),
            )
        ]
        for i, angle in enumerate(self.phases):
            qubits, to_ones, after = sides[i % 2]
            phase = cirq.ZPowGate(exponent=angle / pi).controlled(len(qubits) - 1).on(*qubits)
            yield from (*to_ones, cirq.Moment(phase), *to_ones, *after)


@dataclass(frozen=True, eq=False)
class Program:
    """Alternations on disjoint qubits, then a tail that commutes with the flag.

    `sites` places qubits along the hybrid circuit's chain, as a hint for the compiler.
    """

    alternations: tuple[Alternation, ...]
    tail: tuple[Gate, ...]
    outputs: tuple[cirq.Qid, ...]
    flag: Mapping[cirq.Qid, Bit]
    inputs: tuple[cirq.Qid, ...] = ()
    sites: Mapping[cirq.Qid, int] = field(default_factory=dict)

    def moments(self, bind: Binder) -> list[cirq.Moment]:
        moments = [m for alternation in self.alternations for m in alternation.moments(bind)]
        return moments + _moments(self.tail, bind)


def flips(state: Mapping[cirq.Qid, Bit]) -> Iterator[Flip]:
    """The flips between all zeros and `state`."""
    return (Flip(qubit, bit) for qubit, bit in state.items() if bit != ZERO)


def _moments(gates: Iterable[Gate], bind: Binder) -> list[cirq.Moment]:
    ops = []
    for gate in gates:
        if not isinstance(gate, Flip):
            ops.append(gate)
        elif (bound := bind(gate.bit)) is not None:
            ops.append(bound.on(gate.qubit))
    return list(cirq.Circuit(ops).moments)
