"""A phase on the state in which some cells are all 0, as native code."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from mipt_qsvt.hardware.compiler import synthesis, trees
from mipt_qsvt.hardware.compiler.annealing import Moves, anneal
from mipt_qsvt.hardware.compiler.bricks import Brick, simplify
from mipt_qsvt.hardware.compiler.grid import Grid, members
from mipt_qsvt.hardware.compiler.logical_and import cnot, flip_if_all, narrow, phase_on_three
from mipt_qsvt.hardware.compiler.ops import Op, Switched, X, moved, phase
from mipt_qsvt.hardware.compiler.router import Board, Router
from mipt_qsvt.hardware.compiler.stages import Stage
from mipt_qsvt.hardware.entanglers import Entangler


@dataclass(frozen=True, eq=False)
class Reflection:
    """`gather` leaves the root cells all 1 exactly when the terminals were all 0.

    Attributes:
        work: The clean cells that it borrows.
        cramped: There was no room for a tree, which costs many swaps.
        signal: The cell whose 1 reverses the phase. It ends the root, unless there is a `rest`.
        rest: Without a tree the signal is one more terminal, for twice the angle. `rest` then
            takes the angle back whatever the signal is.
    """

    entangler: Entangler
    terminals: tuple[int, ...]
    gather: list[Op]
    root: tuple[int, ...]
    work: tuple[int, ...]
    cramped: bool = False
    signal: int | None = None
    rest: "Reflection | None" = None

    @cached_property
    def _scatter(self) -> list[Op]:
        resting = [Op((cell,)) for cell in self.work]
        return synthesis.mirror_image(self.gather, self.entangler) + resting

    def code(self, angle: float) -> list[Op]:
        if self.rest is not None:
            return self._code(2 * angle, 1) + self.rest.code(-angle)
        return self._code(angle, 1 if self.signal is None else -1)

    def _code(self, angle: float, sign: int) -> list[Op]:
        if sign < 0:
            matrix = np.diag(np.exp(1j * angle * np.array([0, 0, 1, -1])))
            alone = [Op(self.root, Switched(matrix[2:, 2:]))]
            turn = (
                moved(synthesis.exact(matrix, self.entangler), self.root)
                if self.terminals
                else alone
            )
        elif len(self.root) == 3:
            turn = _native(phase_on_three(self.root, angle), set(), self.entangler)
        elif len(self.root) == 2:
            matrix = np.diag([1, 1, 1, np.exp(1j * angle)])
            turn = moved(synthesis.exact(matrix, self.entangler), self.root)
        else:
            turn = [Op((cell,), phase(angle)) for cell in self.root]
        return [*self.gather, *turn, *self._scatter]


def build(
    grid: Grid,
    entangler: Entangler,
    side: trees.Side,
    avoid: int,
    own: int,
    rng: random.Random,
) -> Reflection:
    """The best of many trees, preferably off the cells in `avoid`, and on those in `own`."""
    terminals, occupied, signal = side
    cells, clean = tuple(members(terminals)), grid.all & ~occupied
    for room in (clean & ~avoid, clean):
        grown = (trees.grow(grid, side, room, seed) for seed in range(4 * len(cells) + 1))
        if found := [(tree, *_gather(tree, signal)) for tree in grown if tree is not None]:
            tree, ops, root, _ = min(
                found, key=lambda f: (f[0].cost, f[3] + 2 * (f[0].work & ~own).bit_count())
            )
            work = tuple(members(tree.work))
            gather = _native([Op((cell,), X) for cell in cells] + ops, set(work), entangler)
            return Reflection(entangler, cells, gather, root, work, signal=signal)
    if signal is None:
        return _routed(grid, entangler, cells, occupied, rng)
    both = _routed(grid, entangler, (*cells, signal), occupied, rng)
    rest = build(grid, entangler, side._replace(signal=None), avoid, own, rng)
    return replace(
        both, terminals=cells, work=tuple({*both.work, *rest.work}), signal=signal, rest=rest
    )


def _gather(tree: trees.Tree, signal: int | None) -> tuple[list[Op], tuple[int, ...], int]:
    """The ANDs from the leaves inwards, the root, and the depth in CZ."""
    links = tree.links
    if len(links) < 2:
        return [], tuple(links), 0
    ops: list[Op] = []

    def collect(cell: int, parent: int) -> int:
        ready = sorted((collect(child, cell), child) for child in links[cell] if child != parent)
        if cell in tree.sides:
            ops.extend(cnot(cell, tree.sides[cell]) + cnot(tree.sides[cell], cell))
            ready.insert(0, (1, tree.sides[cell]))
        if not ready:
            return 0
        ops.extend(flip_if_all([child for _, child in ready], cell))
        lags = {1: (1,), 2: (3, 2), 3: (6, 5, 4)}[len(ready)]
        return max(time + lag for (time, _), lag in zip(ready, lags, strict=True))

    if signal is not None:
        return ops, (links[signal][0], signal), 2 * collect(links[signal][0], signal) + 2
    if (hinge := tree.hinge) is not None:
        a, c = links[hinge]
        depth = max(collect(a, hinge), collect(c, hinge))
        return ops, (a, hinge, c), 2 * depth + 8
    options = []
    for a in nx.center(nx.Graph(links)):
        for b in links[a]:
            ops = []
            options.append((2 * max(collect(a, b), collect(b, a)) + 2, (a, b), ops))
    depth, root, ops = min(options, key=lambda option: option[:2])
    return ops, root, depth


def _native(ops: list[Op], clean: set[int], entangler: Entangler) -> list[Op]:
    """For gates that are all between neighbours."""
    stage = Stage.of(simplify(ops, clean, ()), clean, ())
    code = [op for brick in stage.bricks for op in moved(brick.code(entangler), brick.qubits)]
    return code + [Op((cell,), turn) for cell, turns in stage.lone.items() for turn in turns]


def _routed(
    grid: Grid, entangler: Entangler, cells: tuple[int, ...], occupied: int, rng: random.Random
) -> Reflection:
    """With one work qubit at most, and swaps, which the mirror image undoes."""
    board = Board({cell: cell for cell in members(occupied)})
    work = len(grid)
    order = [cells[0]]
    while rest := [cell for cell in cells if cell not in order]:
        order.append(min(rest, key=grid.distances[order[-1]].__getitem__))
    ops, root = narrow(order, work) if len(cells) > 2 else ([], cells)
    fresh = {work} if ops else set()
    stage = Stage.of(simplify([Op((cell,), X) for cell in cells] + ops, fresh, ()), fresh, ())
    meet = Brick(root, np.eye(4, dtype=complex))  # brings the roots together
    router = Router(
        Stage([*stage.bricks, meet], stage.lone, stage.fresh, stage.dead), grid, entangler
    )
    choices = router.first_choices([order[0]] * (work + 1), beside=True)
    moves = Moves(router, choices, list(fresh))
    anneal(
        lambda _: router.route(board, choices).cost,
        [moves],
        steps=min(2000, 100 * len(moves)),
        heat=1,
        enough=router.least,
        rng=rng,
    )
    routed = router.route(board, choices, record=True)
    place: Mapping[int, int] = {token: cell for cell, token in routed.after.tokens.items()}
    borrowed = tuple(members(routed.touched & ~occupied))
    return Reflection(entangler, cells, routed.code, tuple(place[r] for r in root), borrowed, True)
