"""A connected part of a chip as numbered cells. A set of cells is the bits of an integer."""

import random
from collections.abc import Iterable, Iterator
from functools import cache, cached_property

import cirq
import networkx as nx

_SIDES = {1j: 0, 1: 1, -1j: 2}


def mask(cells: Iterable[int]) -> int:
    total = 0
    for cell in cells:
        total |= 1 << cell
    return total


def members(cells: int) -> Iterator[int]:
    while cells:
        lowest = cells & -cells
        yield lowest.bit_length() - 1
        cells ^= lowest


class Grid:
    """
    Attributes:
        points: Each cell's row and column, as a complex number.
        near: Each cell's neighbours, as a set.
        around: [turn][cell] lists them, starting from one of four directions.
        errors: [cell][cell] is the weight of their edge: its error over a typical one.
    """

    def __init__(self, graph: nx.Graph) -> None:
        self.qubits: list[cirq.GridQubit] = sorted(graph)
        self.cell = {qubit: i for i, qubit in enumerate(self.qubits)}
        self.points = [complex(qubit.row, qubit.col) for qubit in self.qubits]
        self.graph = nx.Graph()
        self.graph.add_nodes_from(range(len(self.qubits)))
        self.graph.add_edges_from(sorted((self.cell[a], self.cell[b]) for a, b in graph.edges))
        self.all = (1 << len(self.qubits)) - 1
        self.near = [mask(self.graph[cell]) for cell in self.graph]
        self.errors: list[list[float]] = nx.to_numpy_array(graph, self.qubits).tolist()
        self.around = [
            [sorted(self.graph[c], key=lambda n: (self.side(c, n) - turn) % 4) for c in self.graph]
            for turn in range(4)
        ]
        self.outwards = cache(self._outwards)

    def __len__(self) -> int:
        return len(self.qubits)

    def side(self, cell: int, neighbour: int) -> int:
        """The turn with which `around` lists this neighbour first."""
        return _SIDES.get(self.points[neighbour] - self.points[cell], 3)

    @cached_property
    def distances(self) -> list[list[int]]:
        return nx.floyd_warshall_numpy(self.graph).astype(int).tolist()

    @cached_property
    def centre(self) -> int:
        return min(range(len(self)), key=lambda cell: sum(self.distances[cell]))

    @cached_property
    def rings(self) -> list[list[int]]:
        """[cell][radius]: the cells at that distance, up to three."""
        return [
            [mask(cell for cell, d in enumerate(row) if d == radius) for radius in range(4)]
            for row in self.distances
        ]

    @cached_property
    def within(self) -> list[int]:
        """For each cell, those up to three steps away."""
        return [sum(rings) for rings in self.rings]

    def _outwards(self, cell: int, turn: int) -> list[int]:
        """Every cell, the nearest first."""
        order, seen = [cell], {cell}
        for current in order:
            order += (n for n in self.around[turn][current] if n not in seen)
            seen.update(self.around[turn][current])
        return order

    def walk(self, length: int, closed: bool, rng: random.Random) -> list[int]:
        """A random path with room beside it. `closed` asks it to end next to its start."""
        start = max(rng.choices(range(len(self)), k=3), key=lambda c: len(self.graph[c]))
        straight, roomy, home = 3 * rng.random(), 3 * rng.random(), self.distances[start]
        path, taken = [start], 1 << start
        options: list[list[int]] = []

        def appeal(cell: int) -> float:
            ahead = len(path) > 1 and self.side(*path[-2:]) == self.side(path[-1], cell)
            room = (self.near[cell] & ~taken).bit_count()
            return straight * ahead + roomy * room + 2 * rng.random()

        for _ in range(40 * length):
            if len(path) == length:
                return path
            if len(options) < len(path):
                reach = length - len(path) + length % 2 if closed else len(self)
                free = (c for c in members(self.near[path[-1]] & ~taken) if home[c] <= reach)
                options.append(sorted(free, key=appeal))
            if options[-1]:
                path.append(options[-1].pop())
                taken |= 1 << path[-1]
            elif len(path) > 1:
                options.pop()
                taken ^= 1 << path.pop()
        order = list(nx.dfs_preorder_nodes(self.graph, start))
        return [order[i % len(order)] for i in range(length)]
