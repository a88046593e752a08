"""Simulated annealing over a router's choices. It is seeded, and counts steps, not seconds."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mipt_qsvt.hardware.compiler.router import BESIDE, MIRROR, SECOND, Choices, Full, Router

Change = tuple[list[int], int, int]  # the list, the index, the new value
Move = Callable[[random.Random], list[Change]]
Score = Callable[[float], float]  # may return early with any value above its argument


@dataclass(frozen=True)
class Moves:
    """Random changes to the choices of one stage."""

    router: Router
    choices: Choices
    tokens: Sequence[int]

    def __len__(self) -> int:
        return len(self.tokens) + len(self.choices.bricks)

    def __call__(self, rng: random.Random) -> list[Change]:
        homes, picks, bricks = self.choices.homes, self.choices.picks, self.choices.bricks
        around, kind = self.router.grid.around[0], rng.random()
        if bricks and (kind < 0.25 or not self.tokens):
            i = rng.randrange(len(bricks))
            return [(bricks, i, bricks[i] ^ rng.choice((1, 2, 3, MIRROR, MIRROR, MIRROR, SECOND)))]
        token, other = rng.choice(self.tokens), rng.choice(self.tokens)
        if kind < 0.55:
            return [(picks, token, rng.randrange(8))]
        if kind < 0.6:
            return [(homes, token, homes[other]), (homes, other, homes[token])]
        cell = homes[token]
        for _ in range(rng.choice((1, 2))):
            cell = rng.choice(around[cell] or [cell])
        if kind < 0.85:
            return [(homes, token, cell), (picks, token, picks[token] & ~BESIDE)]
        return [(homes, t, cell) for t in self.tokens if homes[t] == homes[token]]


def anneal(
    score: Score,
    moves: Sequence[Move],
    *,
    steps: int,
    heat: float,
    enough: float,
    rng: random.Random,
) -> float:
    """Leaves the choices at the best score found, and returns it. `heat` is one gate's worth."""
    best = current = _bounded(score, math.inf)
    since_best: list[Change] = []
    for step in range(steps):
        if best <= enough:
            break
        limit = current - heat * (1.0 - 0.85 * step / steps) * math.log(1 - rng.random())
        undo = _apply(rng.choice(moves)(rng))
        if (tried := _bounded(score, limit)) > limit:
            _apply(undo[::-1])
            continue
        current = tried
        since_best += undo
        if current < best:
            best, since_best = current, []
    _apply(since_best[::-1])
    return best


def _bounded(score: Score, limit: float) -> float:
    try:
        return score(limit)
    except Full:
        return math.inf


def _apply(changes: Sequence[Change]) -> list[Change]:
    undo = []
    for values, i, value in changes:
        undo.append((values, i, values[i]))
        values[i] = value
    return undo
