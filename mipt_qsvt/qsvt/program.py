"""A heralded circuit for every record at once, with its repeating structure kept."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, zip_longest
from math import pi

import cirq

from mipt_qsvt.circuits.gates import inverse
from mipt_qsvt.circuits.records import ONE, ZERO, Bit, Flip, Gate

Binder = Callable[[Bit], cirq.Gate | None]  # what a flip becomes
Moments = list[cirq.Moment]


@dataclass(frozen=True, eq=False)
class Block:
    """A block encoding <herald| U |start>. U is `inner`, then `gates`; the maps are basis states.

    Attributes:
        copies: The qubits whose only gate is a CNOT that copies an outcome onto them.
        inner: Amplifications on separate qubits. `start` and `herald` include theirs.
    """

    gates: tuple[Gate, ...]
    start: Mapping[cirq.Qid, Bit]
    herald: Mapping[cirq.Qid, Bit]
    copies: frozenset[cirq.Qid] = frozenset()
    inner: tuple["Alternation", ...] = ()

    @cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        within = (alternation.block.qubits for alternation in self.inner)
        return frozenset({*_touched(self.gates), *self.start, *self.herald}).union(*within)

    def framed_gates(self) -> list[Gate]:
        """`gates` between the flips that make its own start and herald all zeros."""
        within = [alternation.block for alternation in self.inner]
        born, read = ({q for b in within for q in getattr(b, side)} for side in ("start", "herald"))
        return [
            *flips({q: bit for q, bit in self.start.items() if q not in born}),
            *self.gates,
            *flips({q: bit for q, bit in self.herald.items() if q not in read}),
        ]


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

    def walk(self) -> Iterator["Alternation"]:
        """Itself, then every one within it."""
        yield self
        for inner in self.block.inner:
            yield from inner.walk()

    def moments(self, bind: Binder) -> Iterator[cirq.Moment]:
        """The rounds share their moments, so whatever reads them can treat each block once."""
        yield from _moments(flips(self.block.start), bind)
        forward, backward = self._block_moments(bind, undo=bool(self.phases))
        yield from forward
        if self.phases and self.signal is not None:
            yield cirq.Moment(cirq.H(self.signal))
        yield from self._rounds(bind, self.phases, (backward, forward))

    def _block_moments(self, bind: Binder, undo: bool) -> tuple[Moments, Moments]:
        """U, and with `undo` its inverse."""
        forwards, backwards = [], []
        for inner in self.block.inner:
            once, back = inner._block_moments(bind, undo=True)
            forwards.append([*once, *inner._rounds(bind, inner.phases, (back, once))])
            angles = [-angle for angle in reversed(inner.phases)]
            backwards.append([*back, *inner._rounds(bind, angles, (back, once), first=1)])
        forward = _side_by_side(forwards) + _moments(self.block.gates, bind)
        if not undo:
            return forward, []
        return forward, _moments(undone(self.block.gates), bind) + _side_by_side(backwards)

    def _rounds(
        self, bind: Binder, angles: Sequence[float], after: tuple[Moments, Moments], first: int = 0
    ) -> Iterator[cirq.Moment]:
        """Side 0 is the herald and side 1 the start. Each phase is followed by `after` its side."""
        sides = [
            (list(state), _moments((Flip(q, bit ^ ONE) for q, bit in state.items()), bind))
            for state in (self.block.herald, self.block.start)
        ]
        for i, angle in enumerate(angles, first):
            qubits, to_ones = sides[i % 2]
            if self.signal is None:
                phase = cirq.ZPowGate(exponent=angle / pi).controlled(len(qubits) - 1).on(*qubits)
            else:
                phase = cirq.rz(-2 * angle).on(self.signal).controlled_by(*qubits)
            yield from (*to_ones, cirq.Moment(phase), *to_ones, *after[i % 2])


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

    @property
    def outermost(self) -> list[Alternation]:
        """The alternations, with the inner ones of a block that is used only once before it."""
        return [x for a in self.alternations for x in (*(() if a.phases else a.block.inner), a)]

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


def _side_by_side(parts: Sequence[Moments]) -> Moments:
    merged: dict[tuple[int, ...], cirq.Moment] = {}
    found = []
    for together in zip_longest(*parts, fillvalue=cirq.Moment()):
        if (key := tuple(map(id, together))) not in merged:
            merged[key] = cirq.Moment(op for moment in together for op in moment)
        found.append(merged[key])
    return found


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
