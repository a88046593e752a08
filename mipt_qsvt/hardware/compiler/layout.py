"""Every repeated block of a program as native code on chosen qubits. No angle is fixed yet."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import or_

import cirq
import numpy as np

from mipt_qsvt.errors import InputError
from mipt_qsvt.hardware.chip import Chip
from mipt_qsvt.hardware.compiler import nests, reflection, synthesis
from mipt_qsvt.hardware.compiler.grid import mask, members
from mipt_qsvt.hardware.compiler.ops import CZ, H, Op, pair_count
from mipt_qsvt.hardware.compiler.poses import Region, quietest, region_of
from mipt_qsvt.hardware.compiler.reflection import Reflection
from mipt_qsvt.hardware.compiler.router import Board, Full, Router
from mipt_qsvt.hardware.compiler.search import Search
from mipt_qsvt.hardware.compiler.stages import Stage, Stages
from mipt_qsvt.hardware.entanglers import Entangler
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt.program import Program


class DoesNotFit(InputError):
    """The `problem` is "too wide" or "too long" for the device."""

    def __init__(self, message: str, problem: str = "too wide") -> None:
        super().__init__(message)
        self.problem = problem


@dataclass(frozen=True, eq=False)
class PlacedCluster:
    """One cluster: U, and its reflections on the herald and on the start. Plain gates have none.

    U is the `inner` ones, each with its own `phases`, and then `forward`.
    """

    forward: list[Op]
    reflections: tuple[Reflection, ...] = ()
    inner: tuple["PlacedCluster", ...] = ()
    phases: tuple[float, ...] = ()

    @cached_property
    def backward(self) -> list[Op]:
        return synthesis.mirror_image(self.forward, self.reflections[0].entangler)

    @property
    def nest(self) -> list["PlacedCluster"]:
        """Those within it and then itself, in the order of their first use."""
        return [*(cluster for one in self.inner for cluster in one.nest), self]

    def code(self, phases: Sequence[float], *, undo: bool = False) -> Iterator[list[Op]]:
        """Every round, as pieces that are built once."""
        if phases and (signal := self.reflections[1].signal) is not None:
            yield [Op((signal,), H)]
        yield from self._once(undo)
        for i, angle in enumerate([-x for x in reversed(phases)] if undo else phases, undo):
            yield self._phase(i % 2, angle)
            yield from self._once(undo=i % 2 == 0)

    def _once(self, undo: bool) -> Iterator[list[Op]]:
        if undo:
            yield self.backward
        for inner in self.inner[:: -1 if undo else 1]:
            yield from inner.code(inner.phases, undo=undo)
        if not undo:
            yield self.forward

    @kept
    def _phase(self, side: int, angle: float) -> list[Op]:
        return self.reflections[side].code(angle)


@dataclass(frozen=True, eq=False)
class Layout:
    """Code on cells.

    Attributes:
        clusters: By position in the program, as in `Stages`, and in the order in which they run.
        qubits: Each cell's qubit.
        ends: The cell on which each of the program's qubits ends.
        flag: The cells that end in 0 on success: the program's flag, then the work qubits.
    """

    chip: Chip
    entangler: Entangler
    clusters: Mapping[float, PlacedCluster]
    tail: list[Op]
    qubits: Mapping[int, cirq.GridQubit]
    inputs: tuple[int, ...]
    ends: Mapping[cirq.Qid, int]
    flag: tuple[int, ...]
    work: frozenset[int]

    def phases(self, program: Program) -> Iterator[tuple[float, PlacedCluster, tuple[float, ...]]]:
        for i, cluster in self.clusters.items():
            yield i, cluster, program.outermost[int(i)].phases if cluster.reflections else ()


def lay_out(stages: Stages, chip: Chip, chain: Sequence[cirq.GridQubit]) -> Layout:
    chain = tuple(chain)
    wholes = {e: region_of(chip, e, chain, choosy=False).grid for e in chip.pairs}
    # Counting synthesises every brick, which is wasted on a circuit that is too wide.
    counts = len(wholes) > 1 and len(stages.sites) <= max(map(len, wholes.values()))
    entangler = min(wholes, key=lambda e: chip.typical(e) * (_unrouted(stages, e) if counts else 1))
    whole = wholes[entangler]
    if apart := [qubit for qubit in chain if qubit not in whole.cell]:
        raise InputError(f"chain: {apart[0]} is excluded, or not coupled to the rest")
    needed, found = len(stages.sites), []
    regions = (region_of(chip, entangler, chain, choosy=choosy) for choosy in (False, True))
    for size, region in sorted({len(one.grid): one for one in regions}.items()):
        if size >= needed and all(qubit in region.grid.cell for qubit in chain):
            try:
                found.append(_attempt(stages, chip, entangler, region, chain))
            except Full:
                continue
            every = (one for cluster in found[-1][1].clusters.values() for one in cluster.nest)
            if not any(r.cramped for one in every for r in one.reflections):
                break
    if not found:
        needed = max(needed + bool(stages.blocks), len(whole) + 1)
        raise DoesNotFit(
            f"the circuit needs at least {needed} qubits, and {chip.name} has {len(whole)} usable. "
            'Use fewer qubits or fewer measurements, or encoding = "counter", which needs fewer '
            "ancillas"
        )
    return min(found, key=lambda attempt: attempt[0])[1]


def _unrouted(stages: Stages, entangler: Entangler) -> float:
    """The entanglers needed if every pair were coupled."""
    total = float(sum(pair_count(brick.code(entangler)) for brick in stages.tail.bricks))
    per_cz = pair_count(synthesis.exact(CZ.table, entangler))
    for block in stages.blocks.values():
        for stage, uses in zip(block.nest, nests.uses(block), strict=True):
            sizes = sum(len(one.fresh) for one in stage.nest), len(stage.herald)
            phases = sum(max(0, 6 * size - 10) for size in sizes)
            bricks = sum(pair_count(brick.code(entangler)) for brick in stage.bricks)
            total += uses * bricks + (uses - 1) / 2 * per_cz * phases
    return total


def _attempt(
    stages: Stages,
    chip: Chip,
    entangler: Entangler,
    region: Region,
    chain: Sequence[cirq.GridQubit],
) -> tuple[float, Layout]:
    """The layout, and its summed errors."""
    grid = region.grid
    search = Search(stages, grid, entangler, [grid.cell[qubit] for qubit in chain])
    *choices, (last,) = search.best()
    board, clusters, entered = Board({}), {}, []
    uses: Counter[tuple[int, ...]] = Counter()
    for i, routers, chosen in zip(search.order, search.routers, choices, strict=True):
        nest = stages.blocks[i].nest
        every = nests.route(routers, board, chosen, partial(Router.route, record=True))
        own, placed = reduce(or_, (one.touched for one in every)), dict[Stage, PlacedCluster]()
        for number, (stage, times) in enumerate(zip(nest, nests.uses(nest[-1]), strict=True)):
            built = list[Reflection]()
            for side in reversed(nests.sides(nest, every, number)):  # the start's is the larger
                built.insert(
                    0, reflection.build(grid, entangler, side, board.used, own, search.rng)
                )
                own |= mask(built[0].work)
            alone = PlacedCluster(every[number].code, tuple(built), phases=stage.phases)
            placed[stage] = replace(alone, inner=tuple(placed[one] for one in stage.inner))
            round_ = [op.qubits for code in alone.code((1, 1)[: len(built)]) for op in code]
            uses.update({on: n * max(3, times) // 3 for on, n in Counter(round_).items()})
        clusters[i] = placed[nest[-1]]
        entered.append(every[0].entered)
        board = Board(every[-1].after.tokens, board.used | own)
    routed = search.tail.route(board, last, record=True)
    uses.update(op.qubits for op in routed.code)
    cells = list(members(board.used | routed.touched))
    place = {token: cell for cell, token in routed.after.tokens.items()}
    first = {token: cell for cell, token in [*entered, routed.entered][0].items()}
    work = [cell for cell in cells if cell not in routed.after.tokens]
    flag = (*(place[token] for token in sorted(stages.tail.dead)), *work)

    pairs: dict[tuple[int, ...], int] = {on: n for on, n in uses.items() if len(on) == 2}
    # A qubit idles for about as many layers as a third of the gates would fill.
    time = sum(pairs.values()) / 3 * (chip.nanoseconds[entangler.name] + chip.nanoseconds["turn"])
    outputs = [cell not in flag for cell in cells]  # a flag should read 0
    alone = time * region.idle + region.readout[:, 0] + np.outer(outputs, region.readout[:, 1])
    error, pose = quietest(region, cells, pairs, alone, move=not chain)
    return error, Layout(
        chip,
        entangler,
        clusters,
        routed.code,
        {cell: grid.qubits[posed] for cell, posed in zip(cells, pose, strict=True)},
        tuple(first[token] for token in stages.inputs),
        {qubit: place[token] for qubit, token in stages.tokens.items()},
        flag,
        frozenset(work),
    )
