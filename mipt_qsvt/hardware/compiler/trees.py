"""Trees on the grid along which the AND of some cells, the terminals, can be gathered.

With k terminals, a phase on their AND costs 6(k - 2) + 2 CZ if each inner node is a clean cell
that joins two or three branches. One that only passes a value on adds 2. So does a terminal that
is an inner node: it moves its own value to a clean *side* cell first. The root is an edge, or a
*hinge*: a terminal between two branches, which needs no side cell.
"""

from itertools import pairwise
from typing import NamedTuple

from mipt_qsvt.hardware.compiler.grid import Grid, members

_HINGE_UP_TO = 6  # terminals; in a larger tree a root off the centre costs too much depth


class Side(NamedTuple):
    """The cells that a reflection tests for 0, all cells that are not clean, and the signal's."""

    terminals: int
    occupied: int
    signal: int | None = None

    @property
    def cells(self) -> int:
        return self.terminals if self.signal is None else self.terminals | 1 << self.signal


class Tree(NamedTuple):
    cost: int
    links: dict[int, list[int]]
    sides: dict[int, int]
    hinge: int | None
    work: int


def grow(grid: Grid, wanted: Side, clean: int, seed: int) -> Tree | None:
    """A greedy Steiner tree. `seed` picks the first terminal and breaks ties.

    A signal is a leaf, and its edge is the root.
    """
    terminals, signal = wanted.cells, wanted.signal
    cells = list(members(terminals))
    if len(cells) < 2:
        return Tree(0, {cell: [] for cell in cells}, {}, None, 0)
    near, first = grid.near, cells[seed % len(cells)] if signal is None else signal
    around = grid.around[seed // len(cells) % 4]
    links: dict[int, list[int]] = {first: []}
    sides: dict[int, int] = {}
    hubs, leaves = [first], list[int]()  # nodes that take another branch for free, and the others
    todo, hinge, work = terminals ^ 1 << first, None, 0

    def link(parent: int, child: int) -> None:
        links[parent].append(child)
        links[child] = [parent]

    def side_of(cell: int, path: list[int]) -> int | None:
        free = [c for c in around[cell] if clean >> c & 1 and c not in path]
        return min(free, key=lambda c: (near[c] & todo).bit_count(), default=None)

    def search() -> list[int] | None:
        """The cheapest path from the tree to a cell that touches terminals still outside it."""
        came: dict[int, int] = {}
        layer, later = hubs[::-1], leaves[::-1]
        if len(links) == 1 and todo.bit_count() == 1 and near[first] & todo:
            return [first]
        while layer or later:
            following = []
            for p in layer:
                for q in around[p]:
                    if clean >> q & 1 and q not in came:
                        came[q] = p
                        following.append(q)
            layer, later = following + later, []
            ends = [cell for cell in layer if near[cell] & todo]
            ends.sort(key=lambda cell: -(near[cell] & todo).bit_count())
            if (
                len(links) == 1
                and near[first] & todo
                and not any((near[cell] & todo).bit_count() > 1 for cell in ends)
            ):
                return [first]
            for end in ends:
                path = [end]
                while path[-1] in came:
                    path.append(came[path[-1]])
                source = path[-1]
                bends = (
                    hinge is None
                    and signal is None
                    and (len(path) > 1 or (near[end] & todo).bit_count() == 1)
                )
                if source in hubs or bends or side_of(source, path) is not None:
                    return path[::-1]
        return None

    while todo:
        if (path := search()) is None:
            return None
        source, end = path[0], path[-1]
        if source in leaves:
            leaves.remove(source)
            if (side := side_of(source, path)) is None:
                hinge = source
            else:
                sides[source] = side
                clean ^= 1 << side
                work |= 1 << side
                hubs.append(source)
        reached = list(members(near[end] & todo))
        if len(links) == 1:
            leaves += [first] * (hubs.pop() != signal)
            reached = reached[:1] if end == first else reached
        for parent, child in pairwise(path):
            link(parent, child)
            hubs.append(child)
            clean ^= 1 << child
            work |= 1 << child
        for terminal in reached:
            link(end, terminal)
            leaves.append(terminal)
            todo ^= 1 << terminal

    idle = [cell for cell in members(work) if len(links.get(cell, ())) == 2]
    for cell in idle[:]:
        # A cell that only passes a value on can take a leaf from a hub that has one to spare.
        for leaf in around[cell]:
            if leaf in leaves and len(links[hub := links[leaf][0]]) > 3 - (hub in sides):
                links[hub].remove(leaf)
                link(cell, leaf)
                idle.remove(cell)
                break
    if hinge is None and signal is None and len(cells) <= _HINGE_UP_TO:
        hinge = next((cell for cell in sides if len(links[cell]) == 2), None)
        if hinge is not None:
            work ^= 1 << sides.pop(hinge)
    return Tree(6 * len(cells) - 10 + 2 * (len(idle) + len(sides)), links, sides, hinge, work)
