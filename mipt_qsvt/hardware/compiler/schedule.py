"""Native code as alternating layers of one-qubit gates and entanglers."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import cirq
import numpy as np

from mipt_qsvt.circuits.records import Record
from mipt_qsvt.hardware.compiler.bricks import Turns
from mipt_qsvt.hardware.compiler.layout import Layout
from mipt_qsvt.hardware.compiler.ops import IDENTITY, TOLERANCE, Op, entries_of
from mipt_qsvt.hardware.entanglers import CZ


@dataclass(frozen=True, eq=False)
class Schedule:
    """turns[0], pairs[0], turns[1], ..., pairs[-1], closing.

    A *slot* is the one-qubit gates that merge into one PhasedXZGate. Rounds share their slots.

    Attributes:
        turns: For each layer, cell -> slot.
        closing: The last layer, kept apart so that a measurement basis can merge into it.
    """

    layout: Layout
    pairs: Sequence[Sequence[tuple[int, ...]]]
    turns: Sequence[Mapping[int, Turns]]
    closing: Mapping[int, Turns]

    @property
    def gates(self) -> int:
        return sum(map(len, self.pairs))

    @property
    def length(self) -> int:
        """Moments, with the closing layer and a measurement."""
        return sum(map(bool, self.pairs)) + sum(map(bool, self.turns)) + 2

    @property
    def nanoseconds(self) -> float:
        """Up to the measurement."""
        times, layers = self.layout.chip.nanoseconds, sum(map(bool, self.pairs))
        return (
            layers * times[self.layout.entangler.name] + (self.length - layers - 1) * times["turn"]
        )

    @cached_property
    def untouched(self) -> set[int]:
        """Cells without a gate before the closing layer."""
        return set(self.layout.qubits) - {
            cell for layer in self.pairs for on in layer for cell in on
        }

    @cached_property
    def switched(self) -> list[Turns]:
        """The slots before the closing layer that depend on the record."""
        slots = dict.fromkeys(slot for layer in self.turns for slot in layer.values())
        return [slot for slot in slots if entries_of(slot)]

    @cached_property
    def _fixed(self) -> list[tuple[cirq.Moment, list[tuple[cirq.GridQubit, Turns]]]]:
        """Each moment's gates that are the same for every record, and the slots that are not."""
        qubits, switched = self.layout.qubits, set(self.switched)
        slots = list({slot for layer in self.turns for slot in layer.values()} - switched)
        gates = dict(zip(slots, phased_xz(matrices(slots, ())), strict=True))

        @cache
        def turning(layer: tuple[tuple[int, Turns], ...]) -> cirq.Moment:
            return cirq.Moment.from_ops(*(gates[slot].on(qubits[cell]) for cell, slot in layer))

        @cache
        def entangling(layer: tuple[tuple[int, ...], ...]) -> cirq.Moment:
            gate = self.layout.entangler.gate
            return cirq.Moment.from_ops(*(gate.on(qubits[a], qubits[b]) for a, b in layer))

        result = []
        for turns, pairs in zip(self.turns, self.pairs, strict=True):
            if turns:
                open_ = [(qubits[cell], slot) for cell, slot in turns.items() if slot in switched]
                same = tuple(item for item in turns.items() if item[1] not in switched)
                result.append((turning(same), open_))
            if pairs:
                result.append((entangling(tuple(pairs)), []))
        return result

    def moments(self, gates: Sequence[cirq.Gate]) -> list[cirq.Moment]:
        """All but the closing layer, with one of `gates` in each of the `switched` slots."""
        chosen = dict(zip(self.switched, gates, strict=True))

        @cache
        def fill(same: int, slots: tuple[tuple[cirq.GridQubit, Turns], ...]) -> cirq.Moment:
            return cirq.Moment.from_ops(*known[same], *(chosen[slot].on(q) for q, slot in slots))

        known = {id(moment): moment for moment, _ in self._fixed}
        return [fill(id(m), tuple(slots)) if slots else m for m, slots in self._fixed]


def schedule(layout: Layout, pieces: Iterable[Sequence[Op]]) -> Schedule:
    """Every entangler goes as late as it can: a qubit that is still in 0 suffers least."""
    kind: Callable[[Turns], str] = cache(_kind)
    carried = "diagonal" if layout.entangler == CZ else "identity"
    waiting: defaultdict[int, Turns] = defaultdict(tuple)
    early: dict[int, Turns] = {}  # gates that return a qubit to a basis state, and so go at once
    found = []
    for piece in pieces:
        for qubits, matrix in piece:
            if matrix is not None:
                waiting[qubits[0]] += (matrix,)
            elif len(qubits) == 1:
                early[qubits[0]] = early.get(qubits[0], ()) + waiting.pop(qubits[0], ())
            else:
                late = [() if kind(waiting[q]) == carried else waiting.pop(q) for q in qubits]
                found.append((qubits, [early.pop(q, ()) for q in qubits], late))

    height: defaultdict[int, int] = defaultdict(int)
    levels = []
    for qubits, *_ in reversed(found):
        levels.append(max(height[q] for q in qubits) + 1)
        height.update(dict.fromkeys(qubits, levels[-1]))
    depth = max(levels, default=0)
    pairs: list[list[tuple[int, ...]]] = [[] for _ in range(depth)]
    turns: list[dict[int, Turns]] = [{} for _ in range(depth + 1)]
    free: dict[int, int] = {}  # the layer after a cell's last entangler

    def put(cell: int, layer: int, first: Turns, second: Turns) -> None:
        if free.get(cell, layer) < layer and kind(first) == "other":
            turns[free[cell]][cell], first = first, ()
        if kind(first + second) != "identity":
            turns[layer][cell] = first + second

    for (qubits, firsts, seconds), level in zip(found, reversed(levels), strict=True):
        pairs[depth - level].append(qubits)
        for cell, first, second in zip(qubits, firsts, seconds, strict=True):
            put(cell, depth - level, first, second)
            free[cell] = depth - level + 1
    for cell in layout.qubits:
        put(cell, depth, early.get(cell, ()), waiting[cell])
    return Schedule(layout, pairs, turns[:-1], turns[-1])


def matrices(slots: Sequence[Turns], record: Record) -> np.ndarray:
    result = np.empty((len(slots), 2, 2), complex)
    for i, slot in enumerate(slots):
        total = IDENTITY.table
        for turn in slot:
            total = turn.at(record) @ total
        result[i] = total
    return result


def exponents(unitaries: np.ndarray) -> np.ndarray:
    """[..., (x, z, axis)] of the PhasedXZGate that equals each matrix up to a phase."""
    column = unitaries[..., 0] / np.sqrt(np.linalg.det(unitaries))[..., None]
    stay, leave = column[..., 0], 1j * column[..., 1]
    z = -2 * np.angle(stay)
    angles = [2 * np.arctan2(np.abs(leave), np.abs(stay)), z, np.angle(leave) - z / 2]
    turns = np.stack(angles, axis=-1) / np.pi
    return turns - 2 * np.round(turns / 2)


def phased_xz(unitaries: np.ndarray) -> list[cirq.Gate]:
    return [
        cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        for x, z, axis in exponents(unitaries).tolist()
    ]


def needs_pulse(slot: Turns) -> bool:
    """False for a rotation about Z, which the chip does by shifting the phase of later pulses."""
    return _kind(slot) == "other"


def _kind(slot: Turns) -> str:
    if entries_of(slot):
        return "other"
    ((a, b), (_, d)) = matrices([slot], ())[0].tolist()
    if abs(b) > TOLERANCE:
        return "other"
    return "identity" if abs(a - d) < TOLERANCE else "diagonal"
