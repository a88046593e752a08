"""A program as the few stretches of bricks that have to be placed: each U, and the tail."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count

import cirq
import networkx as nx

from mipt_qsvt.circuits.gates import multi_controlled
from mipt_qsvt.circuits.records import Bit, Flip, Gate
from mipt_qsvt.hardware.compiler.bricks import Brick, Turns, simplify, to_bricks
from mipt_qsvt.hardware.compiler.logical_and import doubly_controlled, narrow
from mipt_qsvt.hardware.compiler.ops import Op, X, fixed, flip, inverted
from mipt_qsvt.qsvt.program import Block, Program, flips


@dataclass(frozen=True, eq=False)
class Stage:
    """Bricks on tokens, which are the program's qubits by number.

    Attributes:
        lone: The gates of each token that is in no brick.
        fresh: The tokens that start here, in 0.
        dead: The tokens that must end in 0.
        signal: The token that only the reflections touch, if there is one.
        repeated: False for plain gates that a later block must wait for.
        inner: The amplified stages that come first in each use of this one.
        phases: Those of an inner stage. An outermost one takes its program's.
    """

    bricks: Sequence[Brick]
    lone: Mapping[int, Turns]
    fresh: frozenset[int]
    dead: frozenset[int]
    signal: int | None = None
    repeated: bool = True
    inner: tuple["Stage", ...] = ()
    phases: tuple[float, ...] = ()

    @cached_property
    def nest(self) -> list["Stage"]:
        """The stages within it and then itself, in the order of their first use."""
        return [*(stage for one in self.inner for stage in one.nest), self]

    @cached_property
    def herald(self) -> frozenset[int]:
        return self.dead.union(*(one.herald for one in self.inner))

    @classmethod
    def of(cls, ops: Sequence[Op], fresh: Iterable[int], dead: Iterable[int]) -> "Stage":
        fresh, dead = frozenset(fresh), frozenset(dead)
        return cls(*to_bricks(ops, fresh, dead), fresh, dead)


@dataclass(frozen=True, eq=False)
class Stages:
    """Every start state and every flag is all zeros here: the record acts by one-qubit gates.

    Attributes:
        blocks: The U of each outermost amplified alternation, by its position in
            `program.outermost`. Plain gates that must come before block i are at i - 0.5.
        tail: Also holds the alternations of degree 1.
        tokens: Each qubit's token. Work qubits for large controlled gates follow these.
        sites: Each token's position along a chain, as a first guess at a layout.
    """

    blocks: Mapping[float, Stage]
    tail: Stage
    tokens: Mapping[cirq.Qid, int]
    sites: Sequence[int]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def independent(self) -> bool:
        """Whether the blocks can run in any order."""
        used = [
            {t for s in b.nest for t in chain(s.lone, s.fresh, *(x.qubits for x in s.bricks))}
            for b in self.blocks.values()
        ]
        return sum(map(len, used)) == len(set().union(*used))

    @property
    def all(self) -> list[Stage]:
        return [*(stage for block in self.blocks.values() for stage in block.nest), self.tail]


def stages(program: Program) -> Stages:
    tokens = {qubit: i for i, qubit in enumerate(sorted(program.qubits))}
    inputs = tuple(tokens[q] for q in program.inputs)
    unborn, heralded = set(tokens.values()) - set(inputs), set[int]()

    cores, tail = dict[float, Stage](), list[Op]()
    for i, alternation in enumerate(program.outermost):
        block = alternation.block
        fresh, dead = ({tokens[q] for q in side} for side in (block.start, block.herald))
        if not alternation.phases:
            ops = list(_lowered(block.framed_gates(), tokens))
        else:
            core, ops, used = _core(block, tokens)
            waiting = {token for op in tail for token in op.qubits}
            if (used - fresh) & (waiting | unborn):
                born, gone = unborn & (waiting | used - fresh), heralded & waiting
                cores[i - 0.5] = replace(
                    Stage.of(simplify(tail, born, gone), born, gone), repeated=False
                )
                unborn, tail = unborn - born, []
            signal = None if alternation.signal is None else tokens[alternation.signal]
            cores[i] = replace(core, signal=signal)
            unborn -= {*used, signal}
        heralded |= dead
        tail += ops
    work = len(tokens)
    late = {q: bit for q, bit in program.flag.items() if tokens[q] not in heralded}
    tail += _lowered([*program.tail, *flips(late)], tokens, work)
    dead = {tokens[q] for q in program.flag}
    if any(work in op.qubits for op in tail):
        unborn.add(work)
        dead.add(work)
    last = Stage.of(simplify(tail, unborn, dead), unborn, dead)
    hints = {tokens[q]: site for q, site in program.sites.items() if q in tokens}
    every = [*(stage for core in cores.values() for stage in core.nest), last]
    sites = _sites(every, hints, work + (work in unborn))
    return Stages(cores, last, tokens, sites, inputs, tuple(tokens[q] for q in program.outputs))


def _core(block: Block, tokens: Mapping[cirq.Qid, int]) -> tuple[Stage, list[Op], set[int]]:
    """What has to be repeated, the gates that can follow it, and the tokens that it uses."""
    fresh, dead = ({tokens[q] for q in side} for side in (block.start, block.herald))
    inner, ops, within = [], list[Op](), set[int]()
    for alternation in block.inner:
        stage, rest, used = _core(alternation.block, tokens)
        inner.append(replace(stage, phases=alternation.phases))
        ops, within, fresh, dead = ops + rest, within | used, fresh - used, dead - stage.herald
    ops += _lowered(block.framed_gates(), tokens)
    core, rest, used = _light_cone(simplify(ops, fresh, dead), dead)
    return replace(Stage.of(core, fresh & used, dead), inner=tuple(inner)), rest, used | within


def _light_cone(ops: Sequence[Op], dead: set[int]) -> tuple[list[Op], list[Op], set[int]]:
    """Simplifying can cut gates loose from the herald. They need not be repeated."""
    used, core, rest = set(dead), list[Op](), list[Op]()
    for op in reversed(ops):
        if used.isdisjoint(op.qubits):
            rest.append(op)
        else:
            used.update(op.qubits)
            core.append(op)
    return core[::-1], rest[::-1], used


def _lowered(
    gates: Iterable[Gate], tokens: Mapping[cirq.Qid, int], work: int | None = None
) -> Iterator[Op]:
    """Gates on at most two qubits. `work` is a clean token for gates with many controls."""
    for gate in gates:
        if isinstance(gate, Flip):
            yield from (Op((tokens[gate.qubit],), flip(bit)) for bit in _narrow(gate.bit))
        else:
            yield from _small(gate, [tokens[q] for q in gate.qubits], work)


def _narrow(bit: Bit) -> list[Bit]:
    """A flip's table doubles with each entry, so a long parity becomes several flips."""
    if len(bit.entries) <= 4:
        return [bit]
    return [Bit(constant=bit.constant), *(Bit(frozenset({e})) for e in sorted(bit.entries))]


def _small(op: cirq.Operation, on: list[int], work: int | None) -> Iterator[Op]:
    if len(on) <= 2:
        yield from [Op(tuple(on), fixed(op))] if on else []
        return
    controlled = multi_controlled(op.gate)
    if controlled is not None and (len(on) == 3 or work is not None):
        (values,) = controlled.control_values.expand()
        gather, roots = ([], on[:2]) if work is None or len(on) == 3 else narrow(on[:-1], work)
        gather = [Op((q,), X) for q, value in zip(on, values, strict=False) if not value] + gather
        yield from gather
        yield from doubly_controlled(cirq.unitary(controlled.sub_gate), (*roots, on[-1]))
        yield from inverted(gather)
        return
    parts: Iterable[cirq.Operation] | None = cirq.decompose_once(op, None)
    if parts is None or not all(set(part.qubits) <= set(op.qubits) for part in parts):
        parts = cirq.quantum_shannon_decomposition(list(op.qubits), cirq.unitary(op))
    for part in parts:
        yield from _small(part, [on[op.qubits.index(q)] for q in part.qubits], work)


def _sites(parts: Sequence[Stage], hints: Mapping[int, int], tokens: int) -> list[int]:
    """A token without a hint shares the site of its first partner, or starts a new stretch."""
    sites = dict(hints)
    if len(sites) < tokens:
        graph = nx.Graph()
        graph.add_nodes_from(range(tokens))
        graph.add_edges_from(brick.qubits for stage in parts for brick in stage.bricks)
        for token in hints:
            for a, b in nx.bfs_edges(graph, token):
                sites.setdefault(b, sites[a])
        further = count(max(sites.values(), default=-1) + 1)
        for token in nx.utils.reverse_cuthill_mckee_ordering(graph):
            if token not in sites:
                sites[token] = next(further)
    rank = {site: i for i, site in enumerate(sorted(set(sites.values())))}
    return [rank[sites[token]] for token in range(tokens)]
