"""The size of a compiled program, from its layout alone: no round is unrolled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.hardware.compiler.layout import Layout, PlacedCluster
from mipt_qsvt.hardware.compiler.ops import Op, pair_count
from mipt_qsvt.qsvt.program import Program

TAIL = -1


@dataclass(frozen=True)
class Piece:
    """Code that runs `times` times. `work` has the cells that a reflection borrows."""

    code: list[Op]
    times: int
    work: Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Outline:
    """
    Attributes:
        pieces: Of each cluster, by its key in the layout, and of the `TAIL`.
        layers: For each of those, cell -> the two-qubit layers from its first gate to the end.
        depth: The two-qubit layers of the whole.
    """

    layout: Layout
    pieces: dict[float, list[Piece]]
    layers: dict[float, dict[int, float]]
    depth: int

    @property
    def every_piece(self) -> list[Piece]:
        return [piece for pieces in self.pieces.values() for piece in pieces]

    @property
    def gates(self) -> int:
        return sum(piece.times * pair_count(piece.code) for piece in self.every_piece)

    @property
    def layer_nanoseconds(self) -> float:
        times = self.layout.chip.nanoseconds
        return times[self.layout.entangler.name] + times["turn"]

    @property
    def nanoseconds(self) -> float:
        """Up to the measurement, if one-qubit gates come before every layer."""
        return self.depth * self.layer_nanoseconds + self.layout.chip.nanoseconds["turn"]


def outline(layout: Layout, program: Program) -> Outline:
    cells = sorted(layout.qubits)
    number = {cell: i for i, cell in enumerate(cells)}
    left = _paths(layout.tail, number).max(axis=1)
    pieces: dict[float, list[Piece]] = {TAIL: [Piece(layout.tail, 1)]}
    layers: dict[float, dict[int, float]] = {TAIL: dict(zip(cells, left.tolist(), strict=True))}
    for key, cluster, phases in reversed(list(layout.phases(program))):
        pieces[key] = list(_pieces(cluster, phases, 1))
        paths = _cluster_paths(cluster, phases, number)
        layers[key] = dict(zip(cells, paths.max(axis=1).tolist(), strict=True))
        left = (paths + left).max(axis=1)
    return Outline(layout, pieces, layers, int(left.max(initial=0)))


def _pieces(cluster: PlacedCluster, phases: Sequence[float], times: int) -> Iterator[Piece]:
    uses = times * (len(phases) + 1)
    yield Piece(cluster.forward, uses)
    for reflection, angle in zip(cluster.reflections, phases, strict=False):
        yield Piece(reflection.code(angle), times * (len(phases) // 2), reflection.work)
    for inner in cluster.inner:
        yield from _pieces(inner, inner.phases, uses)


def piece_depth(piece: Piece) -> int:
    cells = {cell for op in piece.code for cell in op.qubits}
    return int(_paths(piece.code, {cell: i for i, cell in enumerate(cells)}).max(initial=0))


def _paths(code: Sequence[Op], number: dict[int, int]) -> np.ndarray:
    """[from, to]: the most entanglers on a way from one cell's start to another's end."""
    paths = np.where(np.eye(len(number)), 0, -np.inf)
    for cells, _ in code:
        if len(cells) == 2:
            both = [number[cell] for cell in cells]
            paths[:, both] = paths[:, both].max(axis=1, keepdims=True) + 1
    return paths


def _then(first: np.ndarray, *later: np.ndarray) -> np.ndarray:
    for paths in later:
        first = (first[:, :, None] + paths).max(axis=1)
    return first


def _cluster_paths(
    cluster: PlacedCluster, phases: Sequence[float], number: dict[int, int]
) -> np.ndarray:
    inner = (_cluster_paths(one, one.phases, number) for one in cluster.inner)
    total = once = _then(*inner, _paths(cluster.forward, number))
    if phases:
        sides = zip(cluster.reflections, phases, strict=False)
        herald, start = (_paths(reflection.code(angle), number) for reflection, angle in sides)
        power = _then(herald, once.T, start, once)
        for bit in reversed(f"{len(phases) // 2:b}"):
            total, power = _then(total, power) if bit == "1" else total, _then(power, power)
    return total
