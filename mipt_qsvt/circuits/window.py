"""The part of a circuit that some observables depend on. It follows from the graph alone.

The spectrum of a subsystem does not change under a unitary on either side of its cut, and both
sides of a pure state have the same one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import Bit, Flip
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.circuits.steps import Measure, Reset
from mipt_qsvt.memo import kept

Region = tuple[int, ...]


@dataclass(frozen=True)
class Window:
    """
    Attributes:
        hybrid: The circuit without the gates that cannot matter; its records are the same.
        read: The qubits to measure. All others are traced out.
        sides: For each region, the qubits of `read` that have its spectrum.
        labels: The entries of the record on which their state depends. None stands for all.
    """

    hybrid: HybridCircuit
    read: Region
    sides: Mapping[Region, Region]
    labels: Region | None = None


@kept
def whole(hybrid: HybridCircuit) -> Window:
    """No window. A qubit that ends on a measurement is known, and reading it only adds noise."""
    wiring = cut(hybrid)
    return Window(
        hybrid, tuple(w for w, i in enumerate(wiring.last) if not wiring.segments[i].idle), {}
    )


@kept
def window(
    hybrid: HybridCircuit, regions: tuple[Region, ...], pinned: Region, by_pairs: bool = False
) -> Window:
    """For the spectra of `regions`, and anything at all of the qubits `pinned`.

    An outcome on which the state does not depend drops out of a Born mean. In a mean `by_pairs` it
    still changes the weights, unless it is independent of every outcome that is kept.
    """
    peeled = _peeled(hybrid, regions, pinned)
    found, wiring = smaller_sides(peeled, regions, pinned), cut(peeled)
    entries = wiring.entries_of(wiring.connected_to(found.read) | {wiring.last[w] for w in pinned})
    entries = wiring.not_independent_of(entries) if by_pairs else entries
    return replace(found, labels=tuple(sorted(entries)))


def smaller_sides(hybrid: HybridCircuit, regions: Sequence[Region], pinned: Region) -> Window:
    """Keeps every gate, and reads of each connected part the side that has fewer qubits."""
    parts, live = cut(hybrid).parts(), whole(hybrid).read
    read, sides = set(pinned).intersection(live), {}
    for region in regions:
        side: list[int] = []
        for part in {parts[wire] for wire in live}:
            wires = [wire for wire in live if parts[wire] == part]
            both = [w for w in wires if w in region], [w for w in wires if w not in region]
            side += min(both, key=lambda some: (len(some), len(set(some) - read)))
        sides[region] = tuple(sorted(side))
        read.update(side)
    return Window(hybrid, tuple(sorted(read)), sides)


def _peeled(hybrid: HybridCircuit, regions: Sequence[Region], pinned: Region) -> HybridCircuit:
    """Without each gate that no cut passes through, and that nothing which matters follows."""
    side = {q: tuple(w in region for region in regions) for w, q in enumerate(hybrid.qubits)}
    blocked, steps = {hybrid.qubits[wire] for wire in pinned}, []
    for step in reversed(hybrid._steps):
        on = (step.qubit,) if isinstance(step, Measure | Reset) else step.qubits
        one_side = len({side[qubit] for qubit in on}) == 1
        if isinstance(step, Measure | Reset) or not (one_side and blocked.isdisjoint(on)):
            blocked.update(on)
            steps.append(step)
    return hybrid._part(hybrid.qubits, reversed(steps))


def light_cone(found: Window) -> tuple[HybridCircuit, dict[int, int]]:
    """The window as a circuit of its own, for exact values; and each wire's place in it."""
    hybrid, labels = found.hybrid, found.labels or ()
    needed = {e for step in hybrid._steps if isinstance(step, Flip) for e in step.bit.entries}
    live, entry = {hybrid.qubits[wire] for wire in found.read}, hybrid.num_measurements
    steps, entries = [], list[int]()
    for step in reversed(hybrid._steps):
        on = (step.qubit,) if isinstance(step, Measure | Reset) else step.qubits
        entry -= isinstance(step, Measure)
        wanted = isinstance(step, Measure) and (entry in labels or entry in needed)
        if wanted or not live.isdisjoint(on):
            live.update(on)
            steps.append(step)
            entries += [entry] * isinstance(step, Measure)
    number = {entry: i for i, entry in enumerate(reversed(entries))}
    renumbered = (
        Flip(s.qubit, Bit(frozenset(map(number.__getitem__, s.bit.entries)), s.bit.constant))
        if isinstance(s, Flip)
        else s
        for s in reversed(steps)
    )
    wires = [wire for wire, qubit in enumerate(hybrid.qubits) if qubit in live]
    cone = hybrid._part((hybrid.qubits[wire] for wire in wires), renumbered)
    return cone, {wire: i for i, wire in enumerate(wires)}
