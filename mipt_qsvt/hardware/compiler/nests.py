"""A cluster's stages routed one after another, and the cells of their reflections."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import or_

from mipt_qsvt.hardware.compiler.grid import mask, members
from mipt_qsvt.hardware.compiler.router import Board, Choices, Routed, Router
from mipt_qsvt.hardware.compiler.stages import Stage
from mipt_qsvt.hardware.compiler.trees import Side


def uses(block: Stage) -> list[int]:
    """Of each stage in its nest. The outermost degree is guessed, so one layout serves all."""
    bits = len(block.dead) + len(block.inner) / 2
    top = max(3, round(2 * 2 ** (min(bits, 20) / 2))) if block.repeated else 1

    def within(stage: Stage, times: int) -> Iterator[int]:
        for inner in stage.inner:
            yield from within(inner, times * (len(inner.phases) + 1))
        yield times

    return list(within(block, top))


def route(
    routers: Sequence[Router],
    board: Board,
    choices: Sequence[Choices],
    how: Callable[[Router, Board, Choices], Routed],
) -> tuple[Routed, ...]:
    found = []
    for router, chosen in zip(routers, choices, strict=True):
        found.append(routed := how(router, board, chosen))
        board = routed.after
    return tuple(found)


def sides(nest: Sequence[Stage], routed: Sequence[Routed], number: int) -> list[Side]:
    """One stage's reflections on the herald and on the start.

    When an outer level runs backwards, its start state is no longer all zeros. So a zero that a
    later token will claim is no work space for an inner reflection.
    """
    if not (stage := nest[number]).repeated:
        return []
    first, last = number + 1 - len(stage.nest), routed[number].after
    entered, origin = routed[first].entered, routed[first - 1].after.origin if first else {}
    own, later = (
        reduce(or_, (one.started for one in some), 0)
        for some in (routed[first : number + 1], routed[number + 1 :])
    )
    herald = mask(cell for cell, token in last.tokens.items() if token in stage.herald)
    after, before = (
        next((cell for cell, token in tokens.items() if token == stage.signal), None)
        for tokens in (last.tokens, entered)
    )
    return [
        Side(herald, mask(last.tokens) | _now(later, last.origin), after),
        Side(_now(own, origin), mask(entered) | _now(own | later, origin), before),
    ]


def _now(zeros: int, origin: Mapping[int, int]) -> int:
    """The cells to which the zeros that started on these have moved."""
    moved = {start: cell for cell, start in origin.items()}
    return mask(moved.get(start, start) for start in members(zeros)) if moved else zeros
