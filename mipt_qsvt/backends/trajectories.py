"""The states that a hybrid circuit leaves, for records drawn by the Born rule."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import cirq
import numpy as np

from mipt_qsvt.backends.statevector import haar
from mipt_qsvt.backends.statevector.order import GATE, MEASURE
from mipt_qsvt.backends.statevector.program import Channels, Program, Schedule, Steps
from mipt_qsvt.circuits.brickwork import Pattern, Realization, realizations
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import Bit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.memo import kept


def of_family(point: Mapping[str, Any], seeds: Sequence[int]) -> list[Program]:
    """The circuits that `brickwork` would give.

    It builds no Cirq object, which on small circuits would cost more than the simulation. Each
    stage is done for all seeds before the next, which keeps its code in the processor's cache.
    """
    every = realizations(**point, seeds=seeds, draw=haar.draw_layers)
    unitaries = [
        haar.orthonormalised(x.random) if x.bricks == "haar" else x.matrices() for x in every
    ]
    return list(map(Program, list(map(_schedule, every)), map(Channels.of_gates, unitaries)))


def _schedule(drawn: Realization) -> Schedule:
    steps, is_gate, measurements = _every_step(drawn.pattern)
    present = is_gate.copy()
    present[measurements] = drawn.measured.ravel()
    return Schedule(drawn.pattern.qubits, len(measurements), steps.compress(present, 0))


def load() -> None:
    """Compiles the simulator, or loads it from disk. Workers that are forked later inherit it."""
    point = {"qubits": 2, "depth": 1, "rate": 0, "bricks": "haar"}
    of_family(point | {"boundary": "open", "ending": "measured"}, [0])[0].records(1, 0)


@lru_cache(maxsize=8)
def _every_step(pattern: Pattern) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """If every qubit were measured after every layer; which are gates; and where the others are."""
    steps = list[tuple[int, ...]]()
    for layer, (pairs, bricks) in enumerate(pattern.layers):
        steps += ((GATE, *pair, bricks.start + i) for i, pair in enumerate(pairs))
        steps += ((MEASURE, q, 0, layer * pattern.qubits + q) for q in range(pattern.qubits))
    table = np.array(steps, np.intp)
    return table, table[:, 0] == GATE, np.flatnonzero(table[:, 0] == MEASURE)


@kept
def of_hybrid(hybrid: HybridCircuit, wires: tuple[int, ...] | None = None) -> Program | None:
    """None if a gate has more than two qubits.

    A measurement that finds its qubit in a known state is left out, and its entry is never written.
    With `wires` it is only the part that gates connect to their outputs. That can be replayed, but
    not drawn from.
    """
    wiring, steps = cut(hybrid), Steps(len(hybrid.qubits))
    wanted = range(len(wiring.segments)) if wires is None else wiring.connected_to(wires)
    begun = set[int]()

    def begin(i: int) -> int:
        segment = wiring.segments[i]
        if i not in begun:
            begun.add(i)
            steps.reset(segment.wire)
            steps.flip(segment.wire, sorted(segment.start.entries), segment.start.constant)
        return segment.wire

    for placed in (placed for placed in wiring.gates if placed.segments[0] in wanted):
        if len(qubits := list(map(begin, placed.segments))) > 2:
            return None
        if isinstance(placed.gate, Bit):
            steps.flip(qubits[0], sorted(placed.gate.entries), placed.gate.constant)
        else:
            steps.gate(qubits, cirq.unitary(placed.gate))
        for i in sorted(wiring.measured([placed])):
            end = wiring.segments[i].end
            assert end is not None
            steps.measure(wiring.segments[i].wire, min(end.entries), end.constant)
    for i in wiring.last:
        if i in wanted:
            begin(i)
    return steps.program(hybrid.num_measurements)


def drawn(program: Program, count: int, seed: int, needed: Collection[int]) -> Iterator[np.ndarray]:
    """For some trajectories at a time, their states[trajectory, qubit, qubit, ...].

    A qubit that ends in a basis state has an axis of length 1, unless it is `needed`.
    """
    every = range(program.schedule.qubits)
    qubits = every if len(needed) == len(every) else sorted({*program.schedule.live, *needed})
    shape = [2 if qubit in qubits else 1 for qubit in every]
    return (states.reshape(-1, *shape) for states in program.drawn(count, seed, qubits))


def drawn_by_pairs(program: Program, logarithms: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Like `drawn`, with the weights that `Program.drawn_by_pairs` describes."""
    live = program.schedule.live
    shape = [2 if qubit in live else 1 for qubit in range(program.schedule.qubits)]
    return (states.reshape(-1, *shape) for states in program.drawn_by_pairs(logarithms, seed, live))
