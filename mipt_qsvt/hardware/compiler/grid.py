"""A connected part of a chip as numbered cells. A set of cells is the bits of an integer."""

import random
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product

import cirq
import networkx as nx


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
    """`around[turn][cell]` lists a cell's neighbours, starting from one of four directions."""

    def __init__(self, graph: nx.Graph) -> None:
        self.qubits: list[cirq.GridQubit] = sorted(graph)
        self.cell = {qubit: i for i, qubit in enumerate(self.qubits)}
        self.graph = nx.Graph()
        self.graph.add_nodes_from(range(len(self.qubits)))
        self.graph.add_edges_from(sorted((self.cell[a], self.cell[b]) for a, b in graph.edges))
        self.all = (1 << len(self.qubits)) - 1
        self.near = [mask(self.graph[cell]) for cell in self.graph]
        self.around = [
            [sorted(self.graph[c], key=lambda n: (self._side(c, n) - turn) % 4) for c in self.graph]
            for turn in range(4)
        ]
        self.distances = cache(self._distances)
        self.outwards = cache(self._outwards)

    def __len__(self) -> int:
        return len(self.qubits)

    def _side(self, cell: int, neighbour: int) -> int:
        a, b = self.qubits[cell], self.qubits[neighbour]
        return {(0, 1): 0, (1, 0): 1, (0, -1): 2}.get((b.row - a.row, b.col - a.col), 3)

    def _distances(self, cell: int) -> list[int]:
        found = nx.single_source_shortest_path_length(self.graph, cell)
        return [found[other] for other in self.graph]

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
        straight, roomy, home = 3 * rng.random(), 3 * rng.random(), self.distances(start)
        path, taken = [start], 1 << start
        options: list[list[int]] = []

        def appeal(cell: int) -> float:
            ahead = len(path) > 1 and self._side(*path[-2:]) == self._side(path[-1], cell)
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

    def poses(self, cells: list[int], pairs: Iterable[tuple[int, ...]]) -> Iterator[dict[int, int]]:
        """Every shift, rotation and reflection of `cells` that keeps `pairs` coupled."""
        at = {(q.row, q.col): cell for q, cell in self.cell.items()}
        points, pairs = [(self.qubits[c].row, self.qubits[c].col) for c in cells], list(pairs)
        for down, across, order in product((1, -1), repeat=3):
            shape = [
                (down * (r - points[0][0]), across * (c - points[0][1]))[::order] for r, c in points
            ]
            for row, col in at:
                try:
                    pose = {
                        cell: at[row + r, col + c]
                        for cell, (r, c) in zip(cells, shape, strict=True)
                    }
                except KeyError:
                    continue
                if all(self.near[pose[a]] >> pose[b] & 1 for a, b in pairs):
                    yield pose
