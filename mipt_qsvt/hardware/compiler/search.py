"""The search for the choices that route a whole program most cheaply.

Clusters are placed one after another, the costliest first. Each is scored by its U, its two
reflections and the tail that its outputs lead to, and is kept off the cells of those before it so
that they run side by side. A program without clusters or pinned outputs is left to `beam`.
"""

import math
import random
from bisect import insort
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import cycle, islice
from operator import itemgetter

from mipt_qsvt.hardware.compiler import beam, nests, synthesis, trees
from mipt_qsvt.hardware.compiler.annealing import Change, Move, Moves, anneal
from mipt_qsvt.hardware.compiler.grid import Grid
from mipt_qsvt.hardware.compiler.ops import CZ, pair_count
from mipt_qsvt.hardware.compiler.router import BESIDE, Board, Choices, Full, Replays, Routed, Router
from mipt_qsvt.hardware.compiler.stages import Stages
from mipt_qsvt.hardware.compiler.trees import Side
from mipt_qsvt.hardware.entanglers import Entangler

_GUIDES = 40
_STEPS_PER_CHOICE = 120
_EFFORT = 900_000  # steps times the choices that each replays; a few seconds
_BRIEF_STEPS, _BRIEF_RUNS = 30, 6
_PER_LEVEL = 10
_CELL = 0.5  # gates that a further qubit costs, by its idling and its readout


class Search:
    def __init__(
        self, stages: Stages, grid: Grid, entangler: Entangler, chain: Sequence[int]
    ) -> None:
        self.stages, self.grid, self.chain = stages, grid, chain
        self.rng = random.Random(0)
        self.order = sorted(stages.blocks)
        if stages.independent:
            self.order.sort(key=lambda i: -max(nests.uses(stages.blocks[i])))
        inputs = iter([stages.inputs])
        self.routers = [
            [Router(s, grid, entangler, inputs=next(inputs, ())) for s in stages.blocks[i].nest]
            for i in self.order
        ]
        pins = dict(zip(stages.outputs, chain, strict=False))
        self.tail = Router(
            stages.tail, grid, entangler, final=True, inputs=next(inputs, ()), pins=pins
        )
        self._per_cz = pair_count(synthesis.exact(CZ.table, entangler))
        self._tree = lru_cache(maxsize=4096)(self._tree_cost)

    def best(self) -> list[list[Choices]]:
        """The choices of each cluster's routers, then of the tail."""
        if not (self.routers or self.chain):
            self.tail, choices = beam.best(self.tail, self.stages.sites)
            return [[choices]]
        tail, sizes = _size(self.tail), [sum(map(_size, nest)) for nest in self.routers]
        # Each further level has two more reflections to grow at every step.
        extra = [_PER_LEVEL * (len(nest) - 1) for nest in self.routers]
        each = (n * (n + more + tail) for n, more in zip(sizes, extra, strict=True))
        work = _STEPS_PER_CHOICE * (sum(each) + tail**2)
        runs = _EFFORT / max(1, work)
        starts = [self._first_choices(guide) for guide in self._guides()]
        tried = sorted((self._run(start, 0) for start in starts), key=itemgetter(0))
        if runs >= 2:
            # Brief runs show which start is best. If two end equal, little is left to gain.
            promising, tried = islice(cycle(tried), _BRIEF_RUNS), []
            for _, start in promising:
                insort(tried, self._run(start, _BRIEF_STEPS), key=itemgetter(0))
                if tried[1:] and tried[0][0] == tried[1][0] < math.inf:
                    return tried[0][1]
        longer = self._run(tried[0][1], _STEPS_PER_CHOICE * min(1, runs))
        cost, found = min(tried[0], longer, key=itemgetter(0))
        if cost == math.inf:
            raise Full
        return found

    def _guides(self) -> list[list[int]]:
        """For each of several paths across the grid, every token's cell on it."""
        sites, outputs = self.stages.sites, self.stages.outputs
        if self.chain:
            pinned = dict(zip((sites[token] for token in outputs), self.chain, strict=True))
            return [[pinned[min(pinned, key=lambda s: abs(s - site))] for site in sites]]
        length = max(sites) + 1
        bricks = [brick for stage in self.stages.all for brick in stage.bricks]
        ring = length > 3 and any({sites[t] for t in b.qubits} == {0, length - 1} for b in bricks)
        walks = (self.grid.walk(length, ring, self.rng) for _ in range(_GUIDES))
        return [[walk[site] for site in sites] for walk in walks]

    def _first_choices(self, guide: list[int]) -> list[list[Choices]]:
        tail = self.tail.first_choices(guide)
        if self.routers and not self.chain:
            for token in self.stages.tail.fresh:
                tail.picks[token] = BESIDE
        return [
            *([router.first_choices(guide) for router in nest] for nest in self.routers),
            [tail],
        ]

    def _run(self, start: list[list[Choices]], steps: float) -> tuple[float, list[list[Choices]]]:
        """Anneals a copy of `start`, with `steps` for each choice."""
        *found, (tail,) = ([choices.copy() for choices in nest] for nest in start)
        board, total = Board({}), 0.0
        for nest, choices in zip(self.routers, found, strict=True):
            cost, board = self._place(nest, choices, tail, board, steps)
            if cost == math.inf:
                return cost, start
            total += cost

        def score(_: float) -> float:
            return _tail_cost(self.tail.route(board, tail))

        moves = _moves(self.tail, tail)
        least = self.tail.least + _CELL * len(self.stages.tail.fresh)
        count = int(steps * len(moves))
        total += anneal(score, [moves], steps=count, heat=1, enough=least, rng=self.rng)
        return total, [*found, [tail]]

    def _place(
        self,
        routers: list[Router],
        choices: list[Choices],
        tail: Choices,
        board: Board,
        steps: float,
    ) -> tuple[float, Board]:
        nest = routers[-1].stage.nest
        uses, seeds = nests.uses(nest[-1]), [0, 0] * len(nest)
        degrees = [len(stage.phases) + 1 for stage in nest[:-1]] + uses[-1:]
        rounds = [n / d * (d - 1) / 2 * self._per_cz for n, d in zip(uses, degrees, strict=True)]

        replays, after = Replays(), cache(lambda last, used: Board(last.after.tokens, used))

        @cache
        def without_trees(
            routed: tuple[Routed, ...],
        ) -> tuple[float, int, list[tuple[float, Side]]]:
            """The cost if every tree is perfect, the cells, and the trees that are wanted."""
            cost, cells, todo = 0.0, 0, list[tuple[float, Side]]()
            for i, one in enumerate(routed):
                cost += uses[i] * (one.cost + (one.touched & board.used).bit_count())
                cells |= one.touched
                todo += ((rounds[i], side) for side in nests.sides(nest, routed, i))
            return cost + sum(times * _least(side) for times, side in todo), cells, todo

        def cluster(limit: float) -> tuple[float, Board]:
            routed = nests.route(routers, board, choices, replays.route)
            cost, cells, todo = without_trees(routed)
            for (times, side), seed in zip(todo, seeds, strict=False):
                if cost > limit:
                    break
                extra, work = self._tree(side, board.used, seed)
                cost += times * extra
                cells |= work
            cost += _CELL * uses[-1] / 3 * cells.bit_count()
            return cost, after(routed[-1], board.used | cells)

        def score(limit: float) -> float:
            cost, left = cluster(limit - self.tail.least)
            if cost + self.tail.least > limit:
                return cost + self.tail.least
            return cost + _tail_cost(replays.route(self.tail, left, tail))

        def reseed(rng: random.Random) -> list[Change]:
            return [(seeds, rng.randrange(len(seeds)), rng.randrange(1000))]

        own, later = list(map(_moves, routers, choices)), _moves(self.tail, tail)
        size = sum(map(len, own))
        moves: list[Move] = [
            one for one in own for _ in range(math.ceil(8 * len(one) / (size or 1)))
        ]
        moves += [reseed, *([later] if len(later) else [])]
        heat = math.sqrt(uses[-1] * max(uses))
        best = anneal(score, moves, steps=int(steps * size), heat=heat, enough=0, rng=self.rng)
        return cluster(math.inf) if best < math.inf else (best, board)

    def _tree_cost(self, side: Side, avoid: int, seed: int) -> tuple[int, int]:
        """CZ above the least possible, and the work cells."""
        clean, count = self.grid.all & ~side.occupied, side.cells.bit_count()
        if tree := trees.grow(self.grid, side, clean & ~avoid, seed):
            return tree.cost - _least(side), tree.work
        if avoid and (tree := trees.grow(self.grid, side, clean, seed)):
            return tree.cost - _least(side) + 2 * count, tree.work
        if not clean and count > 2:
            raise Full
        return 20 * count, 0


def _tail_cost(routed: Routed) -> float:
    return routed.cost + _CELL * (routed.touched & ~routed.after.used).bit_count()


def _least(side: Side) -> int:
    return max(0, 6 * side.cells.bit_count() - 10)


def _moves(router: Router, choices: Choices) -> Moves:
    return Moves(router, choices, sorted({*router.stage.fresh, *router.inputs}))


def _size(router: Router) -> int:
    return len(router.stage.bricks) + len(router.stage.fresh) + len(router.inputs)
