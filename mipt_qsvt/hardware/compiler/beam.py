"""A beam search for the choices of a stage that runs once, on an empty grid.

It plays the bricks in turn, in every way that the router offers, and keeps the few plays for which
the gates so far and the gates in sight are fewest. Annealing replays the stage for every change.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from operator import itemgetter
from typing import Any

from mipt_qsvt.hardware.compiler.grid import members
from mipt_qsvt.hardware.compiler.router import (
    MIRROR,
    SECOND,
    Board,
    Choices,
    Full,
    Play,
    Router,
    Step,
)
from mipt_qsvt.hardware.compiler.sweep import Needs, in_sweep_order, needs

# For each attempt the plays that it keeps, and the most routing gates at which it is still made.
# The last is quick only while a good result prunes it.
_ATTEMPTS = (4, math.inf), (12, math.inf), (24, math.inf), (48, 5)
# Scores are in gates. These weights were tuned on random brickwork circuits.
_WINDOW = 3.0  # a play that is this far behind the best is dropped
_APART = 1.3  # for each cell that lies between two tokens that must meet
_BLOCKED = 0.9  # for a token that must be born on a cell that is taken
_CROWDED = 0.5  # for each unborn partner without a free cell beside its token
_STRETCHED = 0.25  # for each cell by which a ring is too open to close with bends
_SPACE = 0.03  # for each cell that is taken or missing near a token with unborn partners
_NEARBY = 25  # the cells within three steps
_NOISE = 0.06  # for a gate of typical error, so that quiet couplers break ties

# The choices that led to a play, the latest first: (field of `Choices`, index, value, earlier).
Trail = tuple[str, int, int, Any] | None
Branch = tuple[Play, Trail]


def best(router: Router, sites: Sequence[int]) -> tuple[Router, Choices]:
    """The router with its bricks in the order of play, and their choices.

    While there are gates to save, it tries again from the other end, with a wider beam.
    """

    @cache
    def sweep(direction: int) -> tuple[Router, list[Needs]]:
        stage = in_sweep_order(router.stage, [direction * site for site in sites])
        ordered = Router(stage, router.grid, router.entangler, final=True, inputs=router.inputs)
        return ordered, list(needs(stage, sites))

    found, least = None, math.inf
    for attempt, (width, most) in enumerate(_ATTEMPTS):
        if not 0 < least - router.least <= most:
            break
        ordered, ahead = sweep((-1) ** attempt)
        with suppress(Full):
            choices = _choices(_search(ordered, ahead, width, least), len(sites))
            if (cost := ordered.route(Board({}), choices).cost) < least:
                found, least = (ordered, choices), cost
    if found is None:
        raise Full
    return found


def _search(router: Router, ahead: Sequence[Needs], width: int, to_beat: float) -> Branch:
    """Raises Full if no play is left that could cost less than `to_beat`."""
    beam: list[tuple[Branch, float]] = [((Play(router, Board({})), None), 0.0)]
    to_beat -= router.least
    for i, (step, wanted) in enumerate(zip(router.steps, ahead, strict=True)):
        to_beat += min(step.costs)
        shapes = dict[tuple[float, ...], tuple[Branch, float]]()
        for _, play, trail, choice, noise in _ranked(beam, step, wanted, to_beat):
            (play := play.copy()).apply(step, choice & MIRROR > 0)
            branch = play, ("bricks", i, choice, trail)
            shapes.setdefault(_shape(play, wanted.active), (branch, noise))
            if len(shapes) == width:
                break
        if not (beam := list(shapes.values())):
            raise Full
    return beam[0][0]


def _ranked(
    beam: Sequence[tuple[Branch, float]], step: Step, wanted: Needs, to_beat: float
) -> list[tuple[float, Play, Trail, int, float]]:
    """The ways to play a brick, the best first, before the brick itself is applied.

    Each has its score, its play and trail, the brick's choice, and the noise so far.
    """
    a, b, found, limit = step.a, step.b, [], math.inf
    for branch, before in beam:
        for born, trail in _with_tokens(branch, step, wanted):
            for play, choice in _meetings(born, step):
                place = play.place
                noise = before + _NOISE * step.costs[0] * play.grid.errors[place[a]][place[b]]
                for mirror, cost in zip((0, MIRROR), step.costs, strict=True):
                    if (cost := cost + play.cost) < to_beat:
                        score = _score(play, wanted, cost + noise, limit)
                        if score < limit:
                            found.append((score, play, trail, choice | mirror, noise))
                            limit = min(limit, score + _WINDOW)
                    place[a], place[b] = place[b], place[a]  # the second time restores them
    return sorted((way for way in found if way[0] < limit), key=itemgetter(0))


def _with_tokens(branch: Branch, step: Step, wanted: Needs) -> list[Branch]:
    """Every way to bear those of a brick's tokens that are new."""
    play, some = branch[0], [branch]
    if step.a not in play.place and step.b not in play.place:
        some = list(_births(branch, step.a, _open_cells(play, step, wanted)))
    for token, partner in ((step.a, step.b), (step.b, step.a)):
        if token not in some[0][0].place:
            around = play.grid.around[0]
            some = [x for one in some for x in _births(one, token, around[one[0].place[partner]])]
    return some


def _open_cells(play: Play, step: Step, wanted: Needs) -> list[int]:
    """For the first of two new tokens: within reach of a later partner, or where there is room."""
    grid, place, free = play.grid, play.place, ~play.occupied
    for token, reach in ((step.a, 1), (step.b, 2)):
        for other in (u + v - token for u, v in wanted.pairs if token in (u, v)):
            if other in place and (cells := grid.rings[place[other]][reach] & free):
                return list(members(cells))
    for u, v, *_ in (*wanted.forks, *wanted.loops):
        if (u in place) != (v in place):
            rings = grid.rings[place[u if u in place else v]]
            if cells := (rings[2] | rings[3]) & free:
                return list(members(cells))
    empty = (cell for cell in grid.outwards(grid.centre, 0) if free >> cell & 1)
    return [max(empty, key=lambda cell: (grid.within[cell] & free).bit_count(), default=0)]


def _births(branch: Branch, token: int, cells: Sequence[int]) -> Iterator[Branch]:
    """On each of the cells that is free, or that a dead token can leave, in any direction."""
    (play, trail), grid, options = branch, branch[0].grid, []
    for cell in cells:
        if (held := play.tokens.get(cell)) is None:
            options.append((cell, 0))
        elif play.dead >> held & 1:
            exits = members(grid.near[cell] & ~play.occupied)
            options += [(cell, grid.side(cell, other)) for other in exits] or [(cell, 0)]
    for cell, turn in options or [(cell, 0) for cell in cells or [0]]:
        (new := play.copy()).bear(token, cell, turn)
        yield new, ("homes", token, cell, ("picks", token, turn, trail))


def _meetings(play: Play, step: Step) -> list[tuple[Play, int]]:
    """Either token sets out in each direction that brings it closer to the other."""
    grid, p, q, found = play.grid, play.place[step.a], play.place[step.b], []
    if grid.near[p] >> q & 1:
        return [(play, 0)]
    for mover, cell, distances in ((0, p, grid.distances[q]), (SECOND, q, grid.distances[p])):
        for other in grid.around[0][cell]:
            if distances[other] < distances[cell]:
                (new := play.copy()).meet(step, choice := mover | grid.side(cell, other))
                found.append((new, choice))
    return found


def _score(play: Play, wanted: Needs, score: float, limit: float) -> float:
    """Adds a guess at the gates that the tokens' cells will cost. It may stop above `limit`."""
    grid, place, free = play.grid, play.place, ~play.occupied
    near, within, distances = grid.near, grid.within, grid.distances
    for u, v in wanted.pairs:
        if not near[place[u]] >> place[v] & 1:
            score += _APART * (distances[place[u]][place[v]] - 1)
    for u, v, inherited in wanted.forks:
        if not (shared := near[place[u]] & near[place[v]]) & free:
            gap = distances[place[u]][place[v]] - 2
            score += _BLOCKED if shared else _APART * max(gap, 0 if inherited else -gap)
    if score >= limit:
        return score
    for u, v, length in wanted.loops:
        if (spare := length - distances[place[u]][place[v]]) < length / 2 - 1:
            score += _APART * max(0, -spare) + _STRETCHED * (length / 2 - 1 - spare)
    for token, count in wanted.room:
        cell = place[token]
        if (lack := count - (near[cell] & free).bit_count()) > 0:
            score += _CROWDED * lack
        score += _SPACE * (_NEARBY - (within[cell] & free).bit_count())
    return score


def _shape(play: Play, active: Sequence[int]) -> tuple[float, ...]:
    """The same for plays whose active tokens differ only by a shift, rotation or reflection."""
    points = [play.grid.points[play.place[token]] for token in active]
    return tuple([abs(point - anchor) for anchor in points[:1] + points[-2:] for point in points])


def _choices(branch: Branch, tokens: int) -> Choices:
    (play, trail), grid = branch, branch[0].grid
    choices = play.router.first_choices([grid.centre] * tokens)
    # A token that is in no brick takes a cell that no gate touches.
    unused = (cell for cell in grid.outwards(grid.centre, 0) if not play.touched >> cell & 1)
    for token, cell in zip(sorted(set(range(tokens)) - play.place.keys()), unused, strict=False):
        choices.homes[token] = cell
    while trail:
        field, index, value, trail = trail
        getattr(choices, field)[index] = value
    return choices
