"""An order in which to place a stage's bricks, and what the later ones ask of each placement."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from mipt_qsvt.hardware.compiler.stages import Stage


def in_sweep_order(stage: Stage, sites: Sequence[int]) -> Stage:
    """The same circuit, played from one end of the chain to the other.

    No token is born while a brick can be played without it, so a bad cell shows soon.
    """
    queues = defaultdict[int, deque[int]](deque)
    for i, brick in enumerate(stage.bricks):
        for token in brick.qubits:
            queues[token].append(i)
    partners = _partners(stage)
    born, wanted, order = set[int](), set[int](), []

    def is_ready(i: int) -> bool:
        return all(queues[token][0] == i for token in stage.bricks[i].qubits)

    def rank(i: int) -> tuple[int, bool, int, int]:
        a, b = stage.bricks[i].qubits
        births = (a not in born) + (b not in born)
        return births, births == 2 and wanted.isdisjoint((a, b)), sites[a] + sites[b], i

    ready = {queue[0] for queue in queues.values() if is_ready(queue[0])}
    while ready:
        ready.remove(i := min(ready, key=rank))
        order.append(brick := stage.bricks[i])
        for token in brick.qubits:
            queues[token].popleft()
            born.add(token)
            wanted.update(partners[token])
        ready.update(queues[t][0] for t in brick.qubits if queues[t] and is_ready(queues[t][0]))
    return replace(stage, bricks=order)


class Needs(NamedTuple):
    """What the bricks that are left ask of the tokens that are born.

    Attributes:
        active: The tokens that have a brick left.
        pairs: Those that share one, and so should be neighbours.
        forks: Those that share an unborn partner, and so should share a free neighbour. True if
            they may be neighbours instead, because the partner can take over the cell of one.
        loops: Those that a longer path of unborn tokens joins, with its length.
        room: Each active token with the number of its unborn partners, if it has any.
    """

    active: list[int]
    pairs: list[tuple[int, int]]
    forks: list[tuple[int, int, bool]]
    loops: list[tuple[int, int, int]]
    room: list[tuple[int, int]]


def needs(stage: Stage, sites: Sequence[int]) -> Iterator[Needs]:
    """After each brick."""
    left, born = _partners(stage), dict[int, None]()
    paths = list[tuple[int, int, tuple[int, ...]]]()
    # A token whose first brick is its partner's last, as when an outcome is copied.
    last = {token: brick for brick in stage.bricks for token in brick.qubits}
    first = {token: brick for brick in reversed(stage.bricks) for token in brick.qubits}
    heir_of = {
        t: u for t, brick in first.items() for u in brick.qubits if u != t and last[u] is brick
    }
    for brick in stage.bricks:
        a, b = brick.qubits
        for token, other in ((a, b), (b, a)):
            left[token][other] -= 1
            if not left[token][other]:
                del left[token][other]
        new = [token for token in brick.qubits if token not in born]
        born |= dict.fromkeys(new)
        paths = [path for path in paths if not any(token in path[2] for token in new)]
        for token in new:
            found = _paths(token, left, born)
            paths += (
                (token, end, way)
                for end, way in found
                if len(way) == 1
                or any(abs(sites[u] - sites[v]) > 1 for u, v in pairwise((token, *way, end)))
            )
        active = [token for token in born if left[token]]
        room = ((token, sum(other not in born for other in left[token])) for token in active)
        yield Needs(
            active,
            [(u, v) for u in active for v in left[u] if u < v and v in born],
            [(u, v, heir_of.get(way[0]) in (u, v)) for u, v, way in paths if len(way) == 1],
            [(u, v, len(way) + 1) for u, v, way in paths if len(way) > 1],
            [(token, count) for token, count in room if count],
        )


def _partners(stage: Stage) -> dict[int, Counter[int]]:
    """For each token, the bricks that it shares with each other one, the earliest first."""
    found = defaultdict[int, Counter[int]](Counter)
    for brick in stage.bricks:
        a, b = brick.qubits
        found[a][b] += 1
        found[b][a] += 1
    return found


def _paths(
    start: int, left: dict[int, Counter[int]], born: dict[int, None]
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """The born tokens that unborn ones lead to, each with the shortest way there."""
    ways: dict[int, tuple[int, ...]] = {start: ()}
    ways |= {token: (token,) for token in left[start] if token not in born}
    queue = list(ways)[1:]
    for token in queue:
        for other in left[token]:
            if other not in ways:
                ways[other] = (*ways[token], other)
                if other in born:
                    yield other, ways[token]
                else:
                    queue.append(other)
