"""Moves a finished layout to the quietest qubits on which its pairs stay coupled."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cirq
import numpy as np

from mipt_qsvt.hardware.chip import Chip
from mipt_qsvt.hardware.compiler.grid import Grid
from mipt_qsvt.hardware.entanglers import Entangler
from mipt_qsvt.memo import kept

_WIDTH = 400  # partial poses


class Region(NamedTuple):
    """A grid with its error rates by cell.

    Attributes:
        pairs: [cell, cell] of the entangler, and infinite without a coupler.
        readout: [cell, bit]
        neighbours: [cell, i], filled up with the cell itself.
    """

    grid: Grid
    pairs: np.ndarray
    idle: np.ndarray
    readout: np.ndarray
    neighbours: np.ndarray


@kept
def region_of(
    chip: Chip, entangler: Entangler, chain: tuple[cirq.GridQubit, ...], *, choosy: bool
) -> Region:
    graph, errors = chip.region(entangler, chain, choosy=choosy), chip.pairs[entangler]
    typical = chip.typical(entangler) or 1
    for a, b, edge in graph.edges(data=True):
        turns = chip.qubits[a].gate + chip.qubits[b].gate
        edge["weight"] = (errors[min(a, b), max(a, b)] + turns) / typical
    grid = Grid(graph)
    pairs, rates = np.full((len(grid),) * 2, np.inf), [chip.qubits[q] for q in grid.qubits]
    for a, b in map(sorted, grid.graph.edges):
        pairs[a, b] = pairs[b, a] = errors[grid.qubits[a], grid.qubits[b]]
    most = max(map(len, grid.around[0]))
    return Region(
        grid,
        pairs,
        np.array([one.idle for one in rates]),
        np.array([one.readout for one in rates]),
        np.array(
            [[*near, *[i] * (most - len(near))] for i, near in enumerate(grid.around[0])], int
        ),
    )


def quietest(
    region: Region,
    cells: list[int],
    uses: Mapping[tuple[int, ...], int],
    alone: np.ndarray,
    move: bool,
) -> tuple[float, list[int]]:
    """The least summed error found, and where each of `cells` then goes.

    Args:
        uses: The entanglers on each pair of cells.
        alone: [i, cell] is the error that cells[i] has there, apart from its entanglers.
        move: False to leave them where they are.
    """
    ends = np.searchsorted(cells, list(uses)).reshape(-1, 2)
    counts, poses = np.array(list(uses.values())), np.array([cells])
    if move:
        poses = np.concatenate([_rigid(region.grid, cells), _bent(region, ends, counts, alone)])
    errors = (region.pairs[poses[:, ends[:, 0]], poses[:, ends[:, 1]]] * counts).sum(axis=1)
    errors += alone[range(len(cells)), poses].sum(axis=1)
    return errors.min(), poses[errors.argmin()].tolist()


def _rigid(grid: Grid, cells: list[int]) -> np.ndarray:
    """[pose, i]: where cells[i] goes under each shift, rotation and reflection that fits."""
    points = np.array(grid.points)
    points -= complex(points.real.min(), points.imag.min())
    shape = points[cells] - points[cells[0]]
    shapes = np.multiply.outer([1, 1j, -1, -1j], [shape, shape.conj()]).reshape(8, 1, -1)
    # The margin on the far sides also catches negative indices.
    size = int(max(points.real.max(), points.imag.max())) + 1
    at = np.full((2 * size, 2 * size), -1)
    at[points.real.astype(int), points.imag.astype(int)] = range(len(grid))
    moved = (shapes + points[:, None]).reshape(-1, len(cells))
    found = at[moved.real.astype(int), moved.imag.astype(int)]
    return found[(found >= 0).all(axis=1)]


def _bent(region: Region, ends: np.ndarray, counts: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """Poses of any shape, grown a cell at a time from the best so far. There may be none."""
    links: list[dict[int, int]] = [{} for _ in alone]
    for (a, b), count in zip(ends.tolist(), counts.tolist(), strict=True):
        links[a][b] = links[b][a] = links[a].get(b, 0) + count
    poses, errors, placed = np.full((1, len(alone)), -1), np.zeros(1), set[int]()
    taken = np.zeros((1, len(region.grid)), bool)
    for i in _growing(links):
        before = [j for j in links[i] if j in placed]
        anywhere = np.broadcast_to(np.arange(len(region.grid)), taken.shape)
        options = region.neighbours[poses[:, before[0]]] if before else anywhere
        more = errors[:, None] + alone[i, options]
        for j in before:
            more += links[i][j] * region.pairs[poses[:, j, None], options]
        rows, columns = np.nonzero((more < np.inf) & ~np.take_along_axis(taken, options, 1))
        best = np.argsort(more[rows, columns], kind="stable")[:_WIDTH]
        rows, columns = rows[best], columns[best]
        poses, taken, errors = poses[rows], taken[rows], more[rows, columns]
        poses[:, i] = options[rows, columns]
        taken[np.arange(len(rows)), poses[:, i]] = True
        placed.add(i)
    return poses


def _growing(links: list[dict[int, int]]) -> Iterator[int]:
    """Next is always the cell with the most partners so far, and so the fewest places to go."""
    ranks = {i: (0, sum(partners.values())) for i, partners in enumerate(links)}
    while ranks:
        del ranks[i := max(ranks, key=ranks.__getitem__)]
        ranks |= {j: (ranks[j][0] + 1, ranks[j][1]) for j in links[i] if j in ranks}
        yield i
