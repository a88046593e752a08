"""Noiseless shots of a job with flags that is too wide for one state, but shallow.

Amplification only turns the state within the plane of a block's flagged and failed parts. So the
rounds are not run gate by gate: the flag's chance follows from the phases, and the state behind it
is that of the block alone. That state is found by a sweep along the chain, as a matrix product
state, which a staircase of small gates prepares again without any flag. What is then left is swept
back from the other end, and each qubit is measured as soon as it is done.
"""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import cirq
import networkx as nx
import numpy as np

from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.backends.simulation import branching, kernel, reuse
from mipt_qsvt.backends.simulation.kernel import Translated, Values
from mipt_qsvt.circuits.gates import MAX_MATRIX_QUBITS
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt.program import Alternation, Program, flips

_DENSE_UP_TO = 20  # qubits in one state
_MOST_LIVE = 20  # qubits in the front of a sweep
_NARROW = 8  # with no more than these, a second order is not worth trying
_ROUNDING = 1e-13  # of a singular value, beside the largest


class _TooEntangled(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Block:
    """Without any amplification. Its gates end on the flips that make its flag all zeros.

    Attributes:
        swept: The numbers of its gates, in the order of a sweep.
        inner: The blocks within it that are amplified first. Its gates include theirs.
    """

    ops: list[cirq.Operation]
    gates: list[Translated]
    swept: list[int]
    flag: list[int]
    phases: tuple[float, ...]
    inner: list["_Block"]
    _matrices: dict[object, np.ndarray] = field(default_factory=dict)

    def matrix(self, number: int, values: Values) -> np.ndarray:
        """With an axis for each bit. A symbol here is a flip, so there are few to keep."""
        own: dict[Any, Any] = {name: values[name] for name in self.gates[number].symbols}
        if (key := (number, *own.values())) not in self._matrices:
            op = cirq.resolve_parameters(self.ops[number], own)
            self._matrices[key] = cirq.unitary(op).reshape((2,) * 2 * len(op.qubits))
        return self._matrices[key]


@dataclass(frozen=True, eq=False)
class Plan:
    """Qubits are numbered as they are measured. `sites` has their places along the chain."""

    blocks: list[_Block]
    tail: list[Translated]
    sites: list[float]
    data: int
    measured: int
    symbols: tuple[str, ...]  # those of the blocks


@dataclass(frozen=True)
class Flagged:
    """For one record: each block's chance to flag, and the way from there to the data bits."""

    chances: list[float]
    stages: list[branching.Stage]


@kept
def plan(circuit: JobCircuit) -> Plan | None:
    """None if the job fits in one state, or is not just amplified blocks side by side."""
    if circuit.source is None or not circuit.flag:
        return None
    program, bind, turns = circuit.source
    if not _is_side_by_side(program) or _widest(program) <= _DENSE_UP_TO:
        return None
    measured = (*circuit.data, *circuit.flag)
    qubits = (*measured, *sorted(program.qubits.difference(measured)))
    numbers = {qubit: i for i, qubit in enumerate(qubits)}
    sites = [program.sites.get(qubit, math.inf) for qubit in qubits]

    def block_of(alternation: Alternation) -> _Block:
        block = alternation.block
        once = Program((_unamplified(alternation),), tuple(flips(block.herald)), (), {})
        ops = [op for moment in once.moments(bind) for op in moment]
        gates = [kernel.translate(op, numbers) for op in ops]
        along = sorted((numbers[qubit] for qubit in block.qubits), key=lambda q: (sites[q], q))
        swept = [number for step in reuse.in_turn(gates, along) for number in step]
        flag, inner = [numbers[qubit] for qubit in block.herald], list(map(block_of, block.inner))
        return _Block(ops, gates, swept, flag, alternation.phases, inner)

    blocks = list(map(block_of, program.alternations))
    after = (op for moment in replace(program, alternations=()).moments(bind) for op in moment)
    tail = [kernel.translate(op, numbers) for op in (*after, *turns)]
    symbols = {name for block in blocks for gate in block.gates for name in gate.symbols}
    return Plan(blocks, tail, sites, len(circuit.data), len(measured), tuple(sorted(symbols)))


def flagged(plan: Plan, values: Values) -> Flagged | None:
    """None if a block is too entangled for a sweep."""
    chances, gates = [], list[Translated]()
    try:
        for block in plan.blocks:
            chance, stairs = _staircase(block, values)
            chances.append(_flag_chance(block, chance, values))
            gates += stairs
    except _TooEntangled:
        return None
    used = {q for gate in (*gates, *plan.tail) for q in gate.qubits}.union(range(plan.data))
    back = sorted(used, key=lambda q: (plan.sites[q], q), reverse=True)
    gates += [*plan.tail, *map(kernel.measurement, back)]
    stages = branching.in_stages([gates[i] for i in step] for step in reuse.in_turn(gates, back))
    if branching.width(stages) > _NARROW:
        stages = min(stages, branching.stages(gates), key=branching.work)
    return Flagged(chances, stages) if branching.width(stages) <= _MOST_LIVE else None


def sample(
    plan: Plan, behind: Flagged, points: Sequence[Values], shots: int, rng: np.random.Generator
) -> np.ndarray:
    """bits[point, shot, qubit], for points of one record.

    Where a block fails, all its flag bits are 1, and the data bits are 0.
    """
    bits = np.zeros((len(points), shots, len(plan.sites)), np.uint8)
    for block, chance in zip(plan.blocks, behind.chances, strict=True):
        bits[..., block.flag] = rng.random((len(points), shots, 1)) >= chance
    order = [stage.measurement.qubits[0] for stage in behind.stages]
    for _, alike in groupby(range(len(points)), points.__getitem__):
        some = list(alike)
        rows, columns = np.nonzero(~bits[some].any(axis=2))
        if order and len(rows):
            read = branching.sample(behind.stages, points[some[0]], len(rows), rng, 1)
            bits[some[0] + rows[:, None], columns[:, None], order] = read.T
    return bits[..., : plan.measured]


def _flag_chance(block: _Block, plain: float, values: Values) -> float:
    """From the `plain` one, without any amplification. Each inner block multiplies that."""
    for inner in block.inner:
        own = _staircase(inner, values)[0]
        plain *= _flag_chance(inner, own, values) / (own or 1)
    return _amplified(min(1.0, plain), block.phases)


def _amplified(chance: float, phases: Sequence[float]) -> float:
    """The flag's chance after these phases, on the flag and on the start state in turn."""
    start = math.sqrt(chance), math.sqrt(max(0, 1 - chance))
    good, bad = complex(start[0]), complex(start[1])
    for on_flag, on_start in zip(phases[::2], phases[1::2], strict=True):
        good *= cmath.exp(1j * on_flag)
        change = (cmath.exp(1j * on_start) - 1) * (start[0] * good + start[1] * bad)
        good, bad = good + change * start[0], bad + change * start[1]
    return abs(good) ** 2


def _staircase(block: _Block, values: Values) -> tuple[float, list[Translated]]:
    """The plain chance of the block's flag, and gates that prepare the state behind it from zeros.

    The tensor has an axis for the bond to the qubits that are done, then one for each live qubit.
    The gates keep each bond on the qubits that were done last, and run in the opposite order.
    """
    left = Counter(qubit for gate in block.gates for qubit in gate.qubits)
    tensor, live, holders, stairs = np.ones(1, complex), list[int](), list[int](), []
    for number in block.swept:
        qubits = block.gates[number].qubits
        for qubit in (qubit for qubit in qubits if qubit not in live):
            tensor, live = np.multiply.outer(tensor, [1, 0]), [*live, qubit]
        if len(live) > _MOST_LIVE or len(qubits) > MAX_MATRIX_QUBITS:
            raise _TooEntangled
        axes, size = [1 + live.index(qubit) for qubit in qubits], len(qubits)
        tensor = np.tensordot(block.matrix(number, values), tensor, (range(size, 2 * size), axes))
        tensor = np.moveaxis(tensor, range(size), axes)
        left.subtract(qubits)
        for qubit in sorted((q for q in qubits if not left[q]), key=lambda q: q not in block.flag):
            tensor = np.moveaxis(tensor, 1 + live.index(qubit), 1)
            live.remove(qubit)
            if qubit in block.flag:
                tensor = tensor[:, 0]
                continue
            u, s, v = np.linalg.svd(tensor.reshape(2 * len(tensor), -1), full_matrices=False)
            rank = max(1, int(np.count_nonzero(s > _ROUNDING * s[0])))
            tensor = (s[:rank, None] * v[:rank]).reshape(rank, *tensor.shape[2:])
            if len(holders := [*holders, qubit]) > MAX_MATRIX_QUBITS:
                raise _TooEntangled
            stair = np.zeros((2 ** len(holders),) * 2, complex)
            stair[: len(u), :rank] = u[:, :rank]
            stairs.append(kernel.matrix(holders, stair))
            holders = holders[len(holders) - (rank - 1).bit_length() :]
    if len(tensor) > 1:  # flags came last, and left the bond in some state
        last = np.zeros((2 ** len(holders),) * 2, complex)
        last[: len(tensor), 0] = tensor / (np.linalg.norm(tensor) or 1)
        stairs.append(kernel.matrix(holders, last))
    return min(1.0, float(np.linalg.norm(tensor)) ** 2), stairs[::-1]


def _unamplified(alternation: Alternation) -> Alternation:
    block = alternation.block
    return Alternation(replace(block, inner=tuple(map(_unamplified, block.inner))))


def _is_side_by_side(program: Program) -> bool:
    """Each block starts from a basis state, on qubits of its own, and the flag is their heralds."""
    blocks = [alternation.block for alternation in program.alternations]
    every = [one for alternation in program.alternations for one in alternation.walk()]
    return (
        all(one.heralded and one.signal is None and one.degree % 2 for one in every)
        and all(block.qubits == block.start.keys() for block in blocks)
        and sum(len(block.qubits) for block in blocks) == len({q for b in blocks for q in b.qubits})
        and program.flag == {q: bit for block in blocks for q, bit in block.herald.items()}
    )


def _rest(alternation: Alternation) -> Iterable[cirq.Qid]:
    return alternation.block.qubits.difference(alternation.block.herald)


def _widest(program: Program) -> int:
    """Of the states that a simulation gate by gate would hold."""
    parts = nx.utils.UnionFind()
    for link in (*map(_rest, program.alternations), *(gate.qubits for gate in program.tail)):
        parts.union(*link)
    blocks = (alternation.block.qubits for alternation in program.alternations)
    return max(map(len, (*blocks, *parts.to_sets())))
