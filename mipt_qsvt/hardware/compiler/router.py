"""Plays a stage's bricks on the grid, following a set of choices, and counts the entanglers.

A cell without a token holds 0. A token is *born* by claiming such a zero just before its first
brick, so it costs nothing until then. The search calls this many thousands of times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import compress
from typing import NamedTuple

from mipt_qsvt.hardware.compiler.bricks import Brick
from mipt_qsvt.hardware.compiler.grid import Grid, mask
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

    def copy(self) -> "Choices":
        return Choices(self.homes.copy(), self.picks.copy(), self.bricks.copy())


@dataclass(eq=False)
class Board:
    """The tokens by cell, the cells that gates have touched, and within a cluster where each zero
    that has moved was at its start.
    """

    tokens: Mapping[int, int]
    used: int = 0
    origin: Mapping[int, int] = field(default_factory=dict)


@dataclass(eq=False)
class Routed:
    """`started` has the cells where the zeros claimed by fresh tokens were at the cluster's start,
    and `entered` has the tokens by cell before the first brick. The cluster goes on from `after`.
    """

    cost: int
    started: int
    touched: int
    entered: dict[int, int]
    code: list[Op]
    after: Board


class Step(NamedTuple):
    """A brick's tokens, its entanglers without and with a swap, and the tokens that it ends."""

    a: int
    b: int
    costs: list[int]
    dying: int
    brick: Brick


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
        dead = stage.dead - paired - stage.lone.keys() if final else stage.herald - stage.dead
        self.dead, self.prices = mask(dead), _prices(entangler)
        self.steps = [
            Step(
                brick.qubits[0],
                brick.qubits[1],
                [pair_count(brick.code(entangler, mirrored)) for mirrored in (False, True)],
                mask(compress(brick.qubits, brick.dead)),
                brick,
            )
            for brick in stage.bricks
        ]
        self.least = sum(min(step.costs) for step in self.steps)

    def route(self, board: Board, choices: Choices, *, record: bool = False) -> Routed:
        play, near = Play(self, board, record), self.grid.near
        homes, picks, place = choices.homes, choices.picks, play.place

        def bear(token: int, partner: int = -1) -> None:
            turn, beside = picks[token] & 3, picks[token] & BESIDE and partner in place
            play.bear(token, play.beside(partner, turn) if beside else homes[token], turn)

        for token in self.inputs:
            bear(token)
        entered, play.started = dict(play.tokens), 0
        for step, choice in zip(self.steps, choices.bricks, strict=True):
            a, b = step.a, step.b
            if a not in place:
                bear(a, b)
            if b not in place:
                bear(b, a)
            if not near[place[a]] >> place[b] & 1:
                play.meet(step, choice)
            play.apply(step, choice & MIRROR > 0)
        for token in self._unpaired:
            bear(token)
        if play.code is not None:
            for token, turns in self.stage.lone.items():
                play.code += (Op((place[token],), turn) for turn in turns)
        settled: set[int] = set()
        for token, goal in self.pins.items():
            if token not in place:
                bear(token)
            play.carry(token, goal, picks[token] & 3, settled)
            settled.add(goal)
        after = Board(play.tokens, board.used, play.origin)
        return Routed(play.cost, play.started, play.touched, entered, play.code or [], after)

    def first_choices(self, homes: Sequence[int], beside: bool = False) -> Choices:
        return Choices(list(homes), [BESIDE * beside] * len(homes), [0] * len(self.steps))


class Replays:
    """Routes without code, and remembers it.

    Most changes that a search tries make no difference, or were tried before. Equal outcomes are
    one object here, so whatever follows from an outcome can be remembered too.
    """

    def __init__(self) -> None:
        self._by_choices: dict[tuple[object, ...], Routed] = {}
        self._outcomes: dict[tuple[object, ...], Routed] = {}

    def route(self, router: Router, board: Board, choices: Choices) -> Routed:
        key = router, board, *choices.homes, *choices.picks, *choices.bricks
        if (found := self._by_choices.get(key)) is None:
            new = router.route(board, choices)
            maps = new.entered, new.after.tokens, new.after.origin
            outcome = new.cost, new.started, new.touched, *[frozenset(m.items()) for m in maps]
            found = self._by_choices[key] = self._outcomes.setdefault((router, board, outcome), new)
        return found


class Play:
    """A stage that is partly played. The names are those of `Routed` and `Board`.

    Attributes:
        place: Each token's cell.
        occupied: The cells that hold a token.
        dead: The tokens that are dead by now, as the bits of an integer.
        code: None if only the cost is wanted.
    """

    def __init__(self, router: Router, board: Board, record: bool = False) -> None:
        self.router, self.grid, self.used, self.dead = router, router.grid, board.used, router.dead
        self.tokens, self.origin = dict(board.tokens), dict(board.origin)
        self.place = {token: cell for cell, token in board.tokens.items()}
        self.occupied = mask(board.tokens)
        self.code: list[Op] | None = [] if record else None
        self.cost = self.started = self.touched = 0

    def copy(self) -> "Play":
        """Of one that records no code."""
        new = object.__new__(Play)
        new.__dict__ = self.__dict__.copy()
        new.tokens, new.place, new.origin = (
            self.tokens.copy(),
            self.place.copy(),
            self.origin.copy(),
        )
        return new

    def beside(self, partner: int, turn: int) -> int:
        """The best cell next to a token: an unused zero, a dead token's, a used zero, any."""
        best, least = -1, 4
        for cell in self.grid.around[turn][self.place[partner]]:
            if (token := self.tokens.get(cell)) is not None:
                rank = 1 if self.dead >> token & 1 else 3
            elif not (rank := 2 * (self.used >> cell & 1)):
                return cell
            if rank < least:
                best, least = cell, rank
        return best

    def bear(self, token: int, cell: int, turn: int) -> None:
        """On `cell` if that is free or can be freed, and otherwise on the nearest zero."""
        tokens = self.tokens
        if cell in tokens and not (self.dead >> tokens[cell] & 1 and self._vacate(cell, turn)):
            cell = next((c for c in self.grid.outwards(cell, turn) if c not in tokens), -1)
            if cell < 0:
                raise Full
        tokens[cell], self.place[token] = token, cell
        source = 1 << self.origin.pop(cell, cell)
        self.started |= source
        self.touched |= 1 << cell
        self.occupied |= 1 << cell
        if self.used & source:
            self.cost += _REUSE

    def meet(self, step: Step, choice: int) -> None:
        """Moves one token of a brick next to the other."""
        place = self.place
        mover, goal = (step.b, place[step.a]) if choice & SECOND else (step.a, place[step.b])
        while not self.grid.near[goal] >> place[mover] & 1:
            self._swap(place[mover], self._towards(place[mover], goal, choice & 3))

    def apply(self, step: Step, mirrored: bool) -> None:
        """Plays a brick whose tokens are neighbours."""
        a, b, costs, dying, brick = step
        place = self.place
        p, q = place[a], place[b]
        self.cost += costs[mirrored]
        self.touched |= 1 << p | 1 << q
        self.dead |= dying
        if mirrored:
            self.tokens[p], self.tokens[q], place[a], place[b] = b, a, q, p
        if self.code is not None:
            self.code += moved(brick.code(self.router.entangler, mirrored), (p, q))

    def carry(self, token: int, goal: int, turn: int, settled: set[int]) -> None:
        """Moves a token to `goal`, and leaves those on the `settled` cells where they are."""
        passed = []
        while (p := self.place[token]) != goal:
            passed.append(p)
            self._swap(p, self._towards(p, goal, turn))
        # Every token on the way has slipped back by one. Return them if any was settled.
        if not settled.isdisjoint(passed):
            for p, q in zip(passed[:0:-1], passed[-2::-1], strict=True):
                if q in self.tokens:
                    self._swap(q, p)
                elif p in self.tokens:
                    self._swap(p, q)

    def _towards(self, cell: int, goal: int, turn: int) -> int:
        """A neighbour that is closer to `goal`, if possible without a live token."""
        distances, live = self.grid.distances[goal], -1
        for q in self.grid.around[turn][cell]:
            if distances[q] < distances[cell]:
                if q not in self.tokens or self.dead >> self.tokens[q] & 1:
                    return q
                live = q if live < 0 else live
        return live

    def _swap(self, p: int, q: int, kind: Brick = _ONTO_ZERO) -> None:
        """Moves the token on p to q. `kind` is the gate if a zero is there."""
        tokens, router = self.tokens, self.router
        token, other = tokens.pop(p), tokens.get(q)
        tokens[q], self.place[token] = token, q
        if other is None:
            self.origin[p] = self.origin.pop(q, q)
            self.occupied ^= 1 << p | 1 << q
        else:
            tokens[p], self.place[other] = other, p
            kind = _PAST_DEAD if self.dead >> other & 1 else _PAST_LIVE
        if (signal := router.stage.signal) is not None and signal in (token, other):
            kind = _PAST_LIVE  # U must leave the signal alone whatever the others hold
        self.cost += router.prices[kind]
        self.touched |= 1 << p | 1 << q
        if self.code is not None:
            self.code += moved(
                kind.code(router.entangler), (q, p) if kind is _PAST_DEAD else (p, q)
            )

    def _vacate(self, cell: int, turn: int) -> bool:
        """Shoves dead tokens along towards the nearest zero."""
        came, queue = {cell: cell}, [cell]
        for p in queue:
            for q in self.grid.around[turn][p]:
                if q not in self.tokens:
                    while q != cell:
                        self._swap(p, q, _DEAD_ONTO_ZERO)
                        p, q = came[p], p
                    return True
                if q not in came and self.dead >> self.tokens[q] & 1:
                    came[q] = p
                    queue.append(q)
        return False
