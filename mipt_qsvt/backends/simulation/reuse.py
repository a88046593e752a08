"""An order of gates that keeps few qubits in the state.

A qubit is in a basis state before its first gate and after each measurement, so it can wait outside
the state until its next gate. Any causal order gives the same statistics.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mipt_qsvt.backends.simulation.kernel import Translated

_FREE_WIDTH = 12  # up to here, one more call to qsim costs more than a narrower state saves


def stages(width: int, gates: Sequence[Translated]) -> list[list[Translated]]:
    """The gates in groups. After each, the qubits that end on a measurement leave the state."""
    if width <= _FREE_WIDTH:
        return [list(gates)]
    found: list[list[Translated]] = [[]]
    live, held, allowed = set[int](), set[int](), width
    for step in cheapest_first(width, gates):
        live.update(qubit for gate in step for qubit in gate.qubits)
        held |= live
        allowed = min(allowed, limit := max(_FREE_WIDTH, len(live) + 1))
        if len(held) > allowed:
            found.append([])
            held, allowed = set(live), limit
        found[-1] += step
        live.difference_update(*(gate.qubits for gate in step if gate.measures))
    return found


def cheapest_first(width: int, gates: Sequence[Translated]) -> Iterator[list[Translated]]:
    """Each step is the past of the measurement that brings the fewest qubits into the state."""
    wires: list[list[int]] = [[] for _ in range(width)]
    # A measurement's past, as the number of gates that it needs on each wire.
    pasts: list[list[np.ndarray]] = [[] for _ in range(width)]
    clocks = [np.zeros(width, np.int32)] * width
    for number, gate in enumerate(gates):
        clock = clocks[gate.qubits[0]].copy()
        for qubit in gate.qubits:
            np.maximum(clock, clocks[qubit], out=clock)
            wires[qubit].append(number)
            clock[qubit], clocks[qubit] = len(wires[qubit]), clock
        if gate.measures:
            pasts[gate.qubits[0]].append(clock)

    everything = np.array([len(wire) for wire in wires], np.int32)
    ahead = [iter(past) for past in pasts]
    upcoming = np.array([next(past, everything) for past in ahead])
    done, outside = np.zeros(width, np.int32), np.ones(width, int)
    while (done < everything).any():
        missing = np.maximum(upcoming - done, 0)
        # Ties go to the shorter past, so a measurement comes before any that depends on it.
        best = int(np.lexsort((missing.sum(axis=1), (missing > 0) @ outside))[0])
        touched = np.flatnonzero(missing[best]).tolist()
        numbers = {n for q in touched for n in wires[q][done[q] : upcoming[best, q]]}
        yield [gates[number] for number in sorted(numbers)]
        done += missing[best]
        outside[touched], outside[best] = 0, 1
        upcoming[best] = next(ahead[best], everything)


def in_turn(gates: Sequence[Translated], qubits: Iterable[int]) -> Iterator[list[int]]:
    """For each qubit, the numbers of the gates that are still needed to reach its last one."""
    before, latest = list[list[int]](), dict[int, int]()
    for number, gate in enumerate(gates):
        before.append([latest[qubit] for qubit in gate.qubits if qubit in latest])
        latest |= dict.fromkeys(gate.qubits, number)
    done = set[int]()
    for qubit in qubits:
        step, stack = [], [latest[qubit]] if qubit in latest else []
        while stack:
            if (number := stack.pop()) not in done:
                done.add(number)
                step.append(number)
                stack += before[number]
        yield sorted(step)
