"""Exact values by plain projection, in double precision.

Protocols never use these. They stand beside estimates, and `validate` checks against them.
"""

from collections.abc import Sequence
from itertools import product

import cirq
import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import ZERO, Bit, Flip, Record
from mipt_qsvt.circuits.segments import Cluster, Wiring, cut
from mipt_qsvt.circuits.steps import Measure, Reset
from mipt_qsvt.circuits.window import Region, Window
from mipt_qsvt.errors import InputError

_MOST_QUBITS = 25
_NEGLIGIBLE = 1e-24  # a branch that is zero but for rounding


def branches(hybrid: HybridCircuit, record: Record | None = None) -> np.ndarray:
    """sqrt(p_m) psi_m as [branch, qubit, qubit, ...], for one record or every possible one."""
    return _evolve(hybrid, record, ())


def trajectory(hybrid: HybridCircuit, rng: np.random.Generator) -> np.ndarray:
    """sqrt(p_m) psi_m for one record, drawn by the Born rule."""
    return _evolve(hybrid, None, (), rng)[0]


def transfer(hybrid: HybridCircuit, record: Record, inputs: Sequence[int]) -> np.ndarray:
    """M as [basis state of the inputs, qubit, qubit, ...]."""
    if (size := len(hybrid.qubits) + len(inputs)) > _MOST_QUBITS:
        raise InputError(f"M has 2^{size} entries; the limit is 2^{_MOST_QUBITS}")
    return _evolve(hybrid, record, inputs)


def _evolve(
    hybrid: HybridCircuit,
    record: Record | None,
    inputs: Sequence[int],
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    axes = {qubit: i + 1 for i, qubit in enumerate(hybrid.qubits)}
    states = np.zeros((2 ** len(inputs),) + (2,) * len(axes), complex)
    for i, values in enumerate(product((0, 1), repeat=len(inputs))):
        given = dict(zip(inputs, values, strict=True))
        states[(i, *(given.get(wire, 0) for wire in range(len(axes))))] = 1
    entry, read = 0, np.zeros((len(states), 0), int)  # each branch's record so far
    for step in hybrid._steps:
        if isinstance(step, Measure):
            kept = (0, 1) if record is None else (record[entry] ^ step.inverted,)
            states = np.concatenate([_project(states, axes[step.qubit], bit) for bit in kept])
            bits = np.repeat(kept, len(read))[:, None] ^ step.inverted
            read, weights = np.hstack([np.tile(read, (len(kept), 1)), bits]), squared_norms(states)
            if record is None:
                some = (
                    weights > _NEGLIGIBLE
                    if rng is None
                    else [rng.choice(2, p=weights / weights.sum())]
                )
                states, read = states[some], read[some]
            entry += 1
        elif isinstance(step, Flip):
            on = (read[:, list(step.bit.entries)].sum(axis=1) + step.bit.constant) % 2 == 1
            states[on] = np.flip(states[on], axes[step.qubit])
        elif isinstance(step, Reset):
            # The qubit is in a basis state, so one of the two summands is zero.
            states = _project(states + np.flip(states, axes[step.qubit]), axes[step.qubit], 0)
        else:
            states = _apply(step, states, [axes[qubit] for qubit in step.qubits])
    return states


def behind(window: Window, record: Record, qubits: Region) -> tuple[np.ndarray, Region]:
    """A branch as in `branches`, from the window's own gates; and the places of `qubits` in it."""
    if window.labels is None:
        return branches(window.hybrid, record), qubits
    wiring = cut(window.hybrid)
    segments = wiring.connected_to(window.read)
    gates = tuple(placed for placed in wiring.gates if placed.segments[0] in segments)
    wires, state = cluster_state(wiring, Cluster(gates, tuple(sorted(segments)), 0), record)
    return state[None], tuple(map(wires.index, qubits))


def cluster_probability(wiring: Wiring, cluster: Cluster, record: Record) -> float:
    """That its gates alone give its bits of the record. A causal cluster's factor of p_m."""
    return float(np.linalg.norm(cluster_state(wiring, cluster, record)[1]) ** 2)


def cluster_state(wiring: Wiring, cluster: Cluster, record: Record) -> tuple[list[int], np.ndarray]:
    """The wires of the segments that it leaves unmeasured, and their state."""
    live, state = list[int](), np.ones((), complex)
    for placed in cluster.gates:
        for i in set(placed.segments).difference(live):
            live.append(i)
            state = np.multiply.outer(state, np.eye(2)[wiring.segments[i].start(record)])
        axes = [live.index(i) for i in placed.segments]
        if not isinstance(placed.gate, Bit):
            state = _apply(placed.gate, state, axes)
        elif placed.gate(record):
            state = np.flip(state, axes[0])
        for i in wiring.measured([placed]):
            state = np.asarray(state.take((wiring.segments[i].end or ZERO)(record), live.index(i)))
            live.remove(i)
    return [wiring.segments[i].wire for i in live], state


def _apply(gate: cirq.Gate | cirq.Operation, states: np.ndarray, axes: list[int]) -> np.ndarray:
    if isinstance(getattr(gate, "gate", gate), cirq.ControlledGate):  # too wide for a matrix
        args = cirq.ApplyUnitaryArgs(states.copy(), np.empty_like(states), axes)
        return cirq.apply_unitary(gate, args)
    k = len(axes)
    result = np.tensordot(cirq.unitary(gate).reshape((2,) * 2 * k), states, (range(k, 2 * k), axes))
    return np.moveaxis(result, range(k), axes)


def _project(states: np.ndarray, axis: int, bit: int) -> np.ndarray:
    result = states.copy()
    np.moveaxis(result, axis, 0)[1 - bit] = 0
    return result


def squared_norms(arrays: np.ndarray) -> np.ndarray:
    return (np.abs(arrays.reshape(len(arrays), -1)) ** 2).sum(axis=1)
