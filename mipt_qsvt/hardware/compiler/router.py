"""Plays a stage's bricks on the grid, following a set of choices, and counts the entanglers.

A cell without a token holds 0. A token is *born* by claiming such a zero just before its first
brick, so it costs nothing until then. The search calls this many thousands of times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from mipt_qsvt.hardware.compiler.bricks import Brick
from mipt_qsvt.hardware.compiler.grid import Grid
from mipt_qsvt.hardware.compiler.ops import SWAP, Op, moved, pair_count
from mipt_qsvt.hardware.compiler.stages import Stage
from mipt_qsvt.hardware.entanglers import Entangler

# Swaps, by what is on the second cell. Knowing that it is, or must be, 0 saves gates.
_ONTO_ZERO = Brick((0, 1), SWAP.table, fresh=(False, True))
_PAST_DEAD = Brick((0, 1), SWAP.table, dead=(False, True))
_PAST_LIVE = Brick((0, 1), SWAP.table)
_DEAD_ONTO_ZERO = Brick((0, 1), SWAP.table, fresh=(False, True), dead=(False, True))

BESIDE = 4  # in a token's pick: be born next to the first partner, not at home
MIRROR, SECOND = 4, 8  # in a brick's choice: swap afterwards; move the second token
_REUSE = 6  # a zero that has been worked on may have turned into an unseen error


class Full(Exception):
    """No zero is left for a token."""


@dataclass
class Choices:
    """The two lowest bits of a pick or a choice are the direction that breaks ties."""

    homes: list[int]
    picks: list[int]
    bricks: list[int]


class Board(NamedTuple):
    """The tokens by cell, the cells that gates have touched, and within a cluster where each zero
    that has moved was at its start.
    """

    tokens: Mapping[int, int]
    used: int = 0
    origin: Mapping[int, int] = MappingProxyType({})


class Routed(NamedTuple):
    """`started` has the cells where the zeros claimed by fresh tokens were at the cluster's start,
    and `entered` has the tokens by cell before the first brick.
    """

    cost: int
    tokens: dict[int, int]
    started: int
    touched: int
    entered: dict[int, int]
    code: list[Op]
    origin: dict[int, int]


@cache
def _prices(entangler: Entangler) -> dict[Brick, int]:
    swaps = (_ONTO_ZERO, _PAST_DEAD, _PAST_LIVE, _DEAD_ONTO_ZERO)
    return {swap: pair_count(swap.code(entangler)) for swap in swaps}


class Router:
    """Routes one stage.

    Args:
        final: Nothing is undone afterwards, so tokens that died in earlier stages count as dead.
        inputs: Tokens that come with a state, and so are placed first.
        pins: The cells on which some tokens must end.
    """

    def __init__(
        self,
        stage: Stage,
        grid: Grid,
        entangler: Entangler,
        *,
        final: bool = False,
        inputs: Sequence[int] = (),
        pins: Mapping[int, int] | None = None,
    ) -> None:
        self.stage, self.grid, self.entangler, self.pins = stage, grid, entangler, pins or {}
        self.inputs = [*inputs] if stage.signal is None else [*inputs, stage.signal]
        paired = {token for brick in stage.bricks for token in brick.qubits}
        self._unpaired = sorted(stage.fresh - paired)
        self._dead = stage.dead - paired - stage.lone.keys() if final else stage.herald - stage.dead
        self._prices = _prices(entangler)
        self._steps = [
            (brick, [pair_count(brick.code(entangler, m)) for m in (False, True)])
            for brick in stage.bricks
        ]
        self.least = sum(min(costs) for _, costs in self._steps)

    def route(self, board: Board, choices: Choices, *, record: bool = False) -> Routed:
        grid, prices, used = self.grid, self._prices, board.used
        near, homes, picks = grid.near, choices.homes, choices.picks
        tokens = dict(board.tokens)
        place = {token: cell for cell, token in tokens.items()}
        dead, signal = set(self._dead), self.stage.signal
        origin = dict(board.origin)
        code: list[Op] = []
        cost = started = touched = 0

        def swap(p: int, q: int, kind: Brick | None = None) -> None:
            """Moves the token on p to q."""
            nonlocal cost, touched
            token, other = tokens.pop(p), tokens.get(q)
            tokens[q], place[token] = token, q
            if other is None:
                origin[p] = origin.pop(q, q)
                kind = kind or _ONTO_ZERO
            else:
                tokens[p], place[other] = other, p
                kind = _PAST_DEAD if other in dead else _PAST_LIVE
            if signal is not None and signal in (token, other):
                kind = _PAST_LIVE  # U must leave the signal alone whatever the others hold
            cost += prices[kind]
            touched |= 1 << p | 1 << q
            if record:
                code.extend(
                    moved(kind.code(self.entangler), (q, p) if kind is _PAST_DEAD else (p, q))
                )

        def vacate(cell: int, turn: int) -> bool:
            """Shoves dead tokens along towards the nearest zero."""
            came, queue = {cell: cell}, [cell]
            for p in queue:
                for q in grid.around[turn][p]:
                    if q not in tokens:
                        while q != cell:
                            swap(p, q, _DEAD_ONTO_ZERO)
                            p, q = came[p], p
                        return True
                    if q not in came and tokens[q] in dead:
                        came[q] = p
                        queue.append(q)
            return False

        def bear(token: int, partner: int | None) -> None:
            nonlocal cost, started, touched
            cell, turn = homes[token], picks[token] & 3
            if picks[token] & BESIDE and partner in place:
                beside = grid.around[turn][place[partner]]  # type: ignore[index]
                cell = min(
                    beside,
                    key=lambda c: (
                        3 - 2 * (tokens[c] in dead) if c in tokens else 2 * (used >> c & 1)
                    ),
                )
            if cell in tokens and not (tokens[cell] in dead and vacate(cell, turn)):
                cell = next((c for c in grid.outwards(cell, turn) if c not in tokens), -1)
                if cell < 0:
                    raise Full
            tokens[cell], place[token] = token, cell
            source = 1 << origin.pop(cell, cell)
            started |= source
            touched |= 1 << cell
            cost += _REUSE * bool(used & source)

        def step(p: int, goal: int, turn: int) -> int:
            distances = grid.distances(goal)
            closer = [q for q in grid.around[turn][p] if distances[q] < distances[p]]
            return min(closer, key=lambda q: q in tokens and tokens[q] not in dead)

        for token in self.inputs:
            bear(token, None)
        entered, started = dict(tokens), 0
        for (brick, costs), choice in zip(self._steps, choices.bricks, strict=True):
            a, b = brick.qubits
            if a not in place:
                bear(a, b)
            if b not in place:
                bear(b, a)
            mover, goal = (b, place[a]) if choice & SECOND else (a, place[b])
            while not near[goal] >> place[mover] & 1:
                swap(place[mover], step(place[mover], goal, choice & 3))
            p, q, mirrored = place[a], place[b], bool(choice & MIRROR)
            cost += costs[mirrored]
            touched |= 1 << p | 1 << q
            if mirrored:
                tokens[p], tokens[q], place[a], place[b] = b, a, q, p
            if brick.dead[0]:
                dead.add(a)
            if brick.dead[1]:
                dead.add(b)
            if record:
                code += moved(brick.code(self.entangler, mirrored), (p, q))
        for token in self._unpaired:
            bear(token, None)
        if record:
            for token, turns in self.stage.lone.items():
                code += (Op((place[token],), turn) for turn in turns)

        settled: set[int] = set()
        for token, goal in self.pins.items():
            if token not in place:
                bear(token, None)
            passed = []
            while (p := place[token]) != goal:
                passed.append(p)
                swap(p, step(p, goal, picks[token] & 3))
            # Every token on the way has slipped back by one. Return them if any was settled.
            if not settled.isdisjoint(passed):
                for p, q in zip(passed[:0:-1], passed[-2::-1], strict=True):
                    if q in tokens:
                        swap(q, p)
                    elif p in tokens:
                        swap(p, q)
            settled.add(goal)
        return Routed(cost, tokens, started, touched, entered, code, origin)

    def first_choices(self, homes: Sequence[int], beside: bool = False) -> Choices:
        return Choices(list(homes), [BESIDE * beside] * len(homes), [0] * len(self._steps))
