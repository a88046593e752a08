"""Born-sampled trajectories of a hybrid circuit on qsim, one at a time.

This is for gates on more than two qubits, and for run folders whose trajectories were drawn so.
What it draws from a seed must not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from mipt_qsvt.backends.simulation import kernel, reuse
from mipt_qsvt.circuits.brickwork import Realization
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import Flip
from mipt_qsvt.circuits.steps import Measure, Reset

_RESET = np.array([[1, 1], [0, 0]])  # for a qubit in a basis state
_X, _CNOT = np.eye(2)[::-1], np.eye(4)[[0, 1, 3, 2]]


@dataclass(frozen=True)
class State:
    """`amplitudes` has an axis for each qubit, of length 1 for those whose bit is `known`."""

    amplitudes: np.ndarray
    known: dict[int, int]

    def whole(self) -> np.ndarray:
        padding = [(0, 0)] * self.amplitudes.ndim
        for qubit, bit in self.known.items():
            padding[qubit] = bit, 1 - bit
        return np.pad(self.amplitudes, padding)


@dataclass(frozen=True)
class _Stage:
    entering: list[int]
    leaving: list[int]
    qubits: list[int]
    register: kernel.Register


class QsimTrajectories:
    def __init__(self, width: int, gates: Sequence[kernel.Translated], holders: int = 0) -> None:
        self._width, self._stages, self._last = width, list[_Stage](), list[int]()
        self._holders = holders
        for stage in reuse.stages(width + holders, gates):
            measured = {qubit: gate.measures for gate in stage for qubit in gate.qubits}
            entering = sorted(measured.keys() - self._last)
            qubits = entering + self._last
            leaving = [qubit for qubit in qubits if measured.get(qubit)]
            self._last = [qubit for qubit in qubits if not measured.get(qubit)]
            if stage:
                register = kernel.Register(qubits, stage, 1)
                self._stages.append(_Stage(entering, leaving, qubits, register))

    @classmethod
    def from_hybrid(cls, hybrid: HybridCircuit) -> "QsimTrajectories":
        """An outcome that a flip needs is kept on a further qubit, outside the state until then."""
        numbers, gates = {qubit: i for i, qubit in enumerate(hybrid.qubits)}, []
        needed = {e for step in hybrid._steps if isinstance(step, Flip) for e in step.bit.entries}
        holders = {entry: len(numbers) + i for i, entry in enumerate(sorted(needed))}
        entries = count()
        for step in hybrid._steps:
            if isinstance(step, Measure):
                gates.append(kernel.measurement(qubit := numbers[step.qubit]))
                if (holder := holders.get(next(entries))) is not None:
                    gates.append(kernel.matrix([qubit, holder], _CNOT))
                    gates += [kernel.matrix([holder], _X)] * step.inverted
                    gates += map(kernel.measurement, (qubit, holder))
            elif isinstance(step, Flip):
                gates += [kernel.matrix([numbers[step.qubit]], _X)] * step.bit.constant
                for holder in map(holders.__getitem__, sorted(step.bit.entries)):
                    gates.append(kernel.matrix([holder, numbers[step.qubit]], _CNOT))
                    gates.append(kernel.measurement(holder))
            elif isinstance(step, Reset):
                gates.append(kernel.matrix([numbers[step.qubit]], _RESET))
            else:
                gates.append(kernel.translate(step, numbers))
        return cls(len(numbers), gates, len(holders))

    @classmethod
    def from_brickwork(cls, drawn: Realization) -> "QsimTrajectories":
        gates, matrices = list[kernel.Translated](), drawn.matrices()
        for (pairs, bricks), measured in zip(drawn.pattern.layers, drawn.measured, strict=True):
            gates += map(kernel.matrix, pairs, matrices[bricks])
            gates += map(kernel.measurement, np.flatnonzero(measured).tolist())
        return cls(drawn.pattern.qubits, gates)

    def sample(self, rng: np.random.Generator) -> State:
        known = dict.fromkeys(range(self._width + self._holders), 0)
        state = np.ones((), np.complex64)
        seeds = rng.integers(2**31, size=len(self._stages)).tolist()
        for stage, seed in zip(self._stages, seeds, strict=True):
            wider = np.zeros((2,) * len(stage.qubits), np.complex64)
            wider[tuple(known.pop(qubit) for qubit in stage.entering)] = state
            state = stage.register.evolve({}, wider.ravel(), seed)
            # Every amplitude that is left agrees with the outcomes.
            bits = np.unravel_index((state != 0).argmax(), wider.shape)
            known |= {q: int(bits[stage.qubits.index(q)]) for q in stage.leaving}
            state = state.reshape(wider.shape)[tuple(known.get(q, np.s_[:]) for q in stage.qubits)]
        flat = np.ravel(state.transpose(np.argsort(self._last).tolist()))
        flat /= np.sqrt(np.square(flat.view(np.float32), dtype=float).sum())  # float32 drifts
        known = {qubit: bit for qubit, bit in known.items() if qubit < self._width}
        return State(flat.reshape([1 if q in known else 2 for q in range(self._width)]), known)
