"""Jobs on a virtual Google processor: its noise model, its gates and Engine's limits.

The noisy state before the readout is the same for all of a record's settings and shots, so it is
evolved once: as a density matrix while that is cheaper, and otherwise as one trajectory for each
shot of a setting, which the other settings share.
"""

from dataclasses import dataclass
from functools import lru_cache

import cirq_google
import numpy as np

from mipt_qsvt.backends import kernel, limits, memory
from mipt_qsvt.backends.channels import Columns, Part, connected, kraus_operators, noisy_parts
from mipt_qsvt.backends.job import Job
from mipt_qsvt.backends.outcomes import choose, unpack
from mipt_qsvt.errors import InputError

_BYTES_PER_AMPLITUDE = 40
_MOST_DENSE = 12  # qubits; 0.7 GB
_BATCH = 2**20  # amplitudes read out at once


@dataclass(frozen=True)
class VirtualBackend:
    processor: str
    threads: int = 1

    def memory(self, job: Job) -> int:
        widths = [len(part) for part in connected(job.circuit)]
        amplitudes = max(2 ** (width * (1 + _dense(width, job))) for width in widths)
        need = _BYTES_PER_AMPLITUDE * amplitudes + 20 * job.points * job.repetitions * sum(widths)
        if need > (free := memory.available()):
            raise InputError(
                f"simulating the noise on {max(widths)} qubits, work qubits included, needs "
                f"{memory.size(need)} of memory, but {memory.size(free)} is free. Use fewer "
                "qubits or measurements, or degree = 1"
            )
        return need

    def run(self, job: Job) -> np.ndarray:
        limits.check(job, _device(self.processor))
        rng = np.random.default_rng(job.seed)
        parts = noisy_parts(job.circuit, self.processor)
        bits = np.zeros((job.points, job.repetitions, sum(len(p.qubits) for p in parts)), np.uint8)
        for part in parts:
            effects = part.effects(job.parameters, job.points)
            sample = self._exactly if _dense(len(part.qubits), job) else self._by_trajectory
            for group in job.groups(part.symbols):
                point = {name: job.parameters[name][group[0]] for name in part.symbols}
                read = sample(part, point, effects[group], job.repetitions, rng)
                bits[np.ix_(group, range(job.repetitions), part.qubits)] = read
        return bits[..., : len(job.circuit.data) + len(job.circuit.flag)]

    def density_matrix(self, part: Part, point: Columns) -> np.ndarray:
        """Before the readout factors, as a vector of twice as many qubits."""
        gates = [
            kernel.matrix([2 * q + side for q in step.qubits for side in (0, 1)], step.at(point))
            for step in part.steps
        ]
        return kernel.Register(range(2 * len(part.qubits)), gates, self.threads).evolve({})

    def _exactly(
        self, part: Part, point: Columns, effects: np.ndarray, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        effects = effects.astype(np.complex64)
        shared = _read(self.density_matrix(part, point)[None], effects[0, : part.shared])
        outcomes = [
            choose(np.maximum(_read(shared, own[part.shared :]).real.ravel(), 0), rng.random(shots))
            for own in effects
        ]
        return unpack(np.array(outcomes), len(part.qubits))

    def _by_trajectory(
        self, part: Part, point: Columns, effects: np.ndarray, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """No setting uses a trajectory twice: pairs of its shots must be independent."""
        points, width, shared = len(effects), len(part.qubits), part.shared
        # A noisy readout is a perfect one in some basis, and then a biased coin.
        zero_chance, vectors = np.linalg.eigh(effects[:, :, 0].reshape(points, width, 2, 2))
        turns = vectors.swapaxes(-1, -2).astype(np.complex64)
        channels = [(step.qubits, kraus_operators(step.at(point))) for step in part.steps]
        channels += [((q,), turns[0, q][None]) for q in range(shared)]
        found = np.zeros((points, shots, width), np.uint8)
        seeds = rng.integers(2**31, size=shots).tolist()
        batch = max(1, _BATCH >> (width - shared))
        for shot, state in enumerate(kernel.noisy_states(width, channels, seeds, self.threads)):
            state = state.reshape(2**shared, -1)
            rows = choose((np.abs(state) ** 2).sum(axis=1), rng.random(points))
            found[:, shot, :shared] = unpack(rows, shared)
            for i in range(0, points, batch):
                some = slice(i, i + batch)
                found[some, shot, shared:] = _collapse(state[rows[some]], turns[some, shared:], rng)
        chance = np.where(found, zero_chance[:, None, :, 1], zero_chance[:, None, :, 0])
        return (rng.random(found.shape) >= chance).astype(np.uint8)


def _dense(width: int, job: Job) -> bool:
    return width <= _MOST_DENSE and 2**width <= max(1024, 8 * job.repetitions)


@lru_cache
def _device(processor: str) -> cirq_google.GridDevice:
    return cirq_google.engine.create_device_from_processor_id(processor)


def _read(states: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """[outcomes so far, density matrix of the rest], after measuring further qubits."""
    for effect in effects:
        states = (effect @ states.reshape(len(states), 4, -1)).reshape(2 * len(states), -1)
    return states


def _collapse(states: np.ndarray, turns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One shot of each state, after its own turn of each qubit."""
    count, width = turns.shape[:2]
    bits = np.zeros((count, width), np.uint8)
    for qubit in range(width):
        states = turns[:, qubit] @ states.reshape(count, 2, -1)
        weights = (np.abs(states) ** 2).sum(axis=2)
        bits[:, qubit] = rng.random(count) * weights.sum(axis=1) >= weights[:, 0]
        states = states[np.arange(count), bits[:, qubit]]
    return bits
