"""Two-qubit bricks, and what a qubit that is known to be 0 saves on them.

A qubit is *fresh* before its first gate if it starts in 0, and *dead* after its last if only the
branch in which it reads 0 is kept. Any unitary that agrees there is as good a block encoding.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mipt_qsvt.hardware.compiler import synthesis
from mipt_qsvt.hardware.compiler.ops import (
    IDENTITY,
    SWAP,
    TOLERANCE,
    Op,
    Switched,
    entries_of,
    inverted,
    kron,
    pair_count,
    product,
)
from mipt_qsvt.hardware.entanglers import Entangler

_MOST_ENTRIES = 4  # each doubles the matrices to fit
Turns = tuple[Switched, ...]


@dataclass(frozen=True, eq=False)
class Brick:
    """A two-qubit matrix, and for each qubit the one-qubit gates around it."""

    qubits: tuple[int, ...]
    core: np.ndarray
    before: tuple[Turns, ...] = ((), ())
    after: tuple[Turns, ...] = ((), ())
    fresh: tuple[bool, ...] = (False, False)
    dead: tuple[bool, ...] = (False, False)
    _codes: dict[tuple[Entangler, bool], list[Op]] = field(default_factory=dict, repr=False)

    def code(self, entangler: Entangler, mirrored: bool = False) -> list[Op]:
        """The cheapest code found, on qubits 0 and 1. `mirrored` also swaps them."""
        if (entangler, mirrored) not in self._codes:
            self._codes[entangler, mirrored] = self._synthesise(entangler, mirrored)
        return self._codes[entangler, mirrored]

    def _synthesise(self, entangler: Entangler, mirrored: bool) -> list[Op]:
        core, order = (SWAP.table @ self.core, -1) if mirrored else (self.core, 1)
        before, after, dead = self.before, self.after[::order], self.dead[::order]
        code = synthesis.exact(core, entangler)
        # Known on both sides of one qubit and on a third leg, a brick would shrink to a vector,
        # and compiling would turn into simulating. So two known legs on a side exclude the other.
        ins = self.fresh if all(self.fresh) or not all(dead) else (False, False)
        outs = (False, False) if all(ins) else dead
        inner = [
            [turns if known else () for turns, known in zip(*side, strict=True)]
            for side in ((before, ins), (after, outs))
        ]
        entries = entries_of(turn for side in inner for turns in side for turn in turns)
        if any(ins + outs) and len(entries) <= _MOST_ENTRIES:
            first, last = (kron(*(product(t).over(entries) for t in side)) for side in inner)
            target = Switched(last @ core @ first, entries)
            for count in range(1, pair_count(code)):
                if found := synthesis.partial(target, ins, outs, count, entangler):
                    code = found
                    before = tuple(() if ins[q] else before[q] for q in (0, 1))
                    after = tuple(() if outs[q] else after[q] for q in (0, 1))
                    break
        return [
            *(Op((q,), turn) for q in (0, 1) for turn in before[q]),
            *code,
            *(Op((q,), turn) for q in (0, 1) for turn in after[q]),
            *(Op((q,)) for q in (0, 1) if dead[q]),
        ]


def simplify(ops: Iterable[Op], fresh: Collection[int], dead: Collection[int]) -> list[Op]:
    """Merges gates on the same pair, and removes those that entangle nothing."""
    forward = _peel(_merge(ops), fresh)
    return _merge(inverted(_peel(inverted(forward), dead)))


def to_bricks(
    ops: Sequence[Op], fresh: Collection[int], dead: Collection[int]
) -> tuple[list[Brick], Mapping[int, Turns]]:
    """The bricks, and the gates of each qubit that has none."""
    turns: defaultdict[int, list[Switched]] = defaultdict(list)
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    found = []
    for i, (qubits, matrix) in enumerate(ops):
        assert matrix is not None
        if len(qubits) == 1:
            turns[qubits[0]].append(matrix)
            continue
        found.append((i, qubits, matrix.table, tuple(tuple(turns.pop(q, ())) for q in qubits)))
        for q in qubits:
            first.setdefault(q, i)
            last[q] = i
    bricks = [
        Brick(
            qubits,
            core,
            before,
            after=tuple(tuple(turns.pop(q, ())) if last[q] == i else () for q in qubits),
            fresh=tuple(first[q] == i and q in fresh for q in qubits),
            dead=tuple(last[q] == i and q in dead for q in qubits),
        )
        for i, qubits, core, before in found
    ]
    return bricks, {q: tuple(gates) for q, gates in turns.items()}


def _merge(ops: Iterable[Op]) -> list[Op]:
    result: list[Op | None] = []
    latest: dict[int, int] = {}  # qubit -> its last pair, if only fixed gates have followed
    since: defaultdict[int, list[int]] = defaultdict(list)
    for op in ops:
        qubits, matrix = op
        assert matrix is not None
        if len(qubits) == 1:
            since[qubits[0]].append(len(result))
            if matrix.entries:
                latest.pop(qubits[0], None)
        elif (i := latest.get(qubits[0])) is not None and i == latest.get(qubits[1]):
            between = [product([_take(result, j)[1] for j in since[q]]).table for q in qubits]
            order, earlier = _take(result, i)
            table = earlier.table if order == qubits else SWAP.table @ earlier.table @ SWAP.table
            op = Op(qubits, Switched(matrix.table @ kron(*between) @ table))
        if len(qubits) == 2:
            for q in qubits:
                latest[q], since[q] = len(result), []
        result.append(op)
    return [part for op in result if op is not None for part in _separated(op)]


def _take(ops: list[Op | None], i: int) -> tuple[tuple[int, ...], Switched]:
    op, ops[i] = ops[i], None
    assert op is not None and op.matrix is not None
    return op.qubits, op.matrix


def _separated(op: Op) -> list[Op]:
    if len(op.qubits) == 1 or op.matrix is None:
        return [op]
    factors = _rank_one(op.matrix.table.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    if factors is None:
        return [op]
    return [
        Op((q,), Switched(2**0.5 * f.reshape(2, 2)))
        for q, f in zip(op.qubits, factors, strict=True)
    ]


def _peel(ops: Iterable[Op], fresh: Collection[int]) -> list[Op]:
    """A gate that leaves a fresh qubit unentangled, such as its CZ, is two one-qubit gates."""
    held = dict.fromkeys(fresh, IDENTITY)
    result: list[Op] = []

    def release(q: int) -> None:
        if (state := held.pop(q, IDENTITY)) is not IDENTITY:
            result.append(Op((q,), state))

    def turn(q: int, matrix: Switched) -> None:
        if q in held and len(entries_of((held[q], matrix))) <= _MOST_ENTRIES:
            held[q] = matrix @ held[q]
        else:
            release(q)
            result.append(Op((q,), matrix))

    for op in ops:
        qubits, matrix = op
        assert matrix is not None
        if len(qubits) == 1:
            turn(qubits[0], matrix)
            continue
        swapped = SWAP.table @ matrix.table @ SWAP.table
        for (q, other), table in ((qubits, matrix.table), (qubits[::-1], swapped)):
            if q not in held:
                continue
            entries = held[q].entries
            image = (table @ kron(held[q].table, IDENTITY.table))[..., :2]
            if factors := _rank_one(image.reshape(*image.shape[:-2], 2, 4)):
                state, rest = factors
                unitary = np.stack([state, state[..., ::-1].conj() * [-1, 1]], axis=-1)
                held[q] = Switched(unitary, entries).pruned()
                turn(other, Switched(2**0.5 * rest.reshape(unitary.shape), entries).pruned())
                break
        else:
            release(qubits[0])
            release(qubits[1])
            result.append(op)
    for q in list(held):
        release(q)
    return result


def _rank_one(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Unit vectors whose outer product gives each matrix up to a factor, if there are any."""
    left, values, right = np.linalg.svd(matrices)
    if values[..., 1].max() > TOLERANCE:
        return None
    return _without_phase(left[..., 0]), _without_phase(right[..., 0, :])


def _without_phase(vectors: np.ndarray) -> np.ndarray:
    pivot = np.take_along_axis(vectors, (np.abs(vectors) > 0.3).argmax(axis=-1)[..., None], -1)
    return vectors * np.abs(pivot) / pivot
