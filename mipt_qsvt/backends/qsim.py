"""Noiseless jobs on qsim."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.backends.simulation import branching, sweep
from mipt_qsvt.backends.simulation.kernel import Register, Values
from mipt_qsvt.backends.simulation.outcomes import choose
from mipt_qsvt.backends.simulation.partition import Output, Partition, partition, undeferred
from mipt_qsvt.errors import InputError

# A shared state, qsim's copy of it, the result, and its cumulative weights in double precision.
_BYTES_PER_AMPLITUDE = 40
_BYTES_PER_BIT = 6
# Below this a flag's chance is float32 rounding, and the state behind it is noise.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class QsimBackend:
    """Returns shots as hardware would, except that a failed shot's data bits are all 0.

    In a job that is swept for its width, a block that fails has all its flag bits 1.
    """

    threads: int = 1

    def memory(self, job: Job) -> int:
        plan = sweep.plan(job.circuit)
        if plan and (behind := sweep.flagged(plan, _values(job)[0])):
            bits = job.points * job.repetitions * len(plan.sites)
            need = (_BYTES_PER_AMPLITUDE << branching.width(behind.stages)) + _BYTES_PER_BIT * bits
            return memory.check(need, "a job's shots", "Use fewer shots per setting")
        return self._memory_gate_by_gate(job)

    def _memory_gate_by_gate(self, job: Job) -> int:
        parts = partition(job.circuit)
        outputs = [_narrowed(p) if _by_branch(p, job) else len(p.qubits) for p in parts.outputs]
        widest = max([*outputs, *(len(p.flag) + len(p.rest) for p in parts.heralded)])
        bits = job.points * job.repetitions * (len(job.circuit.data) + len(job.circuit.flag))
        need = _BYTES_PER_AMPLITUDE * 2**widest + _BYTES_PER_BIT * bits
        need += 8 * (sum(2**width for width in outputs) - 2 ** max(outputs, default=0))
        if need > (free := memory.available()):
            fit = max(1, free // _BYTES_PER_AMPLITUDE).bit_length() - 1
            advice = (
                'Use fewer qubits or less depth, keep split = true, or set encoding = "counter", '
                "which needs the fewest ancillas"
                if widest > fit
                else "Use fewer shots per setting"
            )
            raise InputError(
                f"simulating {widest} qubits at once needs {memory.size(need)} of memory, but "
                f"{memory.size(free)} is free, enough for {fit} qubits. {advice}"
            )
        return need

    def run(self, job: Job) -> np.ndarray:
        plan, rng, values = sweep.plan(job.circuit), np.random.default_rng(job.seed), _values(job)
        measured = len(job.circuit.data) + len(job.circuit.flag)
        bits = np.zeros((job.points, job.repetitions, measured), np.uint8)
        for group in job.groups(plan.symbols if plan else partition(job.circuit).shared_symbols):
            points = [values[i] for i in group]
            if plan is None:
                bits[group] = self._sample(job, partition(job.circuit), points, rng)
            elif behind := sweep.flagged(plan, points[0]):
                bits[group] = sweep.sample(plan, behind, points, job.repetitions, rng)
            else:
                self._memory_gate_by_gate(job)  # another record may have been checked
                bits[group] = self._sample(job, partition(job.circuit), points, rng)
        return bits

    def flagged_state(self, circuit: JobCircuit, values: Values) -> tuple[float, np.ndarray]:
        """The flag's probability and the data qubits' state behind it. For validation only."""
        parts = partition(circuit)
        flags, rests = self._herald(parts, values)
        states = [
            Register(part.qubits, part.readout, self.threads).evolve(
                values, self._join(part, rests, values)
            )
            for part in parts.outputs
        ]
        order = np.argsort([qubit for part in parts.outputs for qubit in part.qubits])
        state = reduce(np.kron, states, np.ones(1, np.complex64)).reshape((2,) * len(order))
        return float(np.prod([flag[0] for flag in flags])), state.transpose(order)

    def _sample(
        self, job: Job, parts: Partition, points: list[Values], rng: np.random.Generator
    ) -> np.ndarray:
        """Shots for points that differ only in their readout."""
        data, shape = len(job.circuit.data), (len(points), job.repetitions)
        bits = np.zeros((*shape, data + len(job.circuit.flag)), np.uint8)
        flags, rests = self._herald(parts, points[0])
        for heralded, distribution in zip(parts.heralded, flags, strict=True):
            _write(bits, heralded.flag, choose(distribution, rng.random(shape)))
        failed = bits[..., data:].any(axis=-1)
        if failed.all():
            return bits
        for part in parts.outputs:
            if min(part.qubits) >= data:
                continue  # never measured
            if _by_branch(part, job):
                stages, order = undeferred(part)
                for row, values in zip(bits, points, strict=True):
                    read = branching.sample(stages, values, job.repetitions, rng, self.threads)
                    row[:, [q for q in order if q < data]] = read[np.array(order) < data].T
                continue
            state = self._join(part, rests, points[0])
            readout = Register(part.qubits, part.readout, self.threads)
            outcomes = [
                choose(_weights(readout.evolve(values, state)), uniform)
                for values, uniform in zip(points, rng.random(shape), strict=True)
            ]
            _write(bits, part.qubits, np.array(outcomes))
        bits[failed, :data] = 0
        return bits

    def _herald(
        self, parts: Partition, values: Values
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each heralded part's distribution over flag bits, and its state behind the flag."""
        flags, rests = [], []
        for part in parts.heralded:
            state = Register((*part.flag, *part.rest), part.gates, self.threads).evolve(values)
            state = state.reshape(2 ** len(part.flag), -1)
            weights = _weights(state).sum(axis=1, dtype=float)
            weights[weights < _ROUNDING] = 0
            # Dividing by the total also removes the drift of float32.
            flags.append(weights / weights.sum())
            rests.append(state[0] / np.float32(np.sqrt(weights[0]) or 1))
        return flags, rests

    def _join(self, part: Output, rests: list[np.ndarray], values: Values) -> np.ndarray:
        state = None
        if part.sources:
            known = reduce(np.kron, [rests[i] for i in part.sources])
            state = np.zeros(2 ** len(part.qubits), np.complex64)
            state[:: len(state) // len(known)] = known
        return Register(part.qubits, part.gates, self.threads).evolve(values, state)


def _values(job: Job) -> list[Values]:
    columns = {name: values.tolist() for name, values in job.parameters.items()}
    return [{name: column[i] for name, column in columns.items()} for i in range(job.points)]


def _narrowed(part: Output) -> int:
    return branching.width(undeferred(part)[0])


def _by_branch(part: Output, job: Job) -> bool:
    """Whether a narrow state for each branch is cheaper than one wide state for all shots."""
    if part.sources or len(part.qubits) < 18:
        return False
    stages = enumerate(undeferred(part)[0])
    narrow = sum(min(job.repetitions, 2**i) << len(stage.qubits) for i, stage in stages)
    wide = 2 ** len(part.qubits)
    return narrow < 2 * wide or wide > 2 ** max(26, _narrowed(part))


def _weights(state: np.ndarray) -> np.ndarray:
    return state.real**2 + state.imag**2


def _write(bits: np.ndarray, qubits: Sequence[int], outcomes: np.ndarray) -> None:
    for shift, qubit in enumerate(reversed(qubits)):
        if qubit < bits.shape[-1]:
            bits[..., qubit] = (outcomes >> shift) & 1
