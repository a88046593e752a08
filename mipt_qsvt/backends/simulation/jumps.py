"""A noisy part by trajectories that share their past until the first error, which is exact.

Each shot draws its own errors, so all are independent. It suits deep circuits, in which no qubit
finishes early.
"""

import numpy as np

from mipt_qsvt.backends.simulation import kernel
from mipt_qsvt.backends.simulation.channels import (
    Columns,
    Part,
    kraus_operators,
    misread,
    readout_bases,
)
from mipt_qsvt.backends.simulation.outcomes import choose, unpack

_SECONDS_PER_AMPLITUDE, _SECONDS_PER_STEP = 5e-10, 4e-6
_BATCH = 2**20  # amplitudes read out at once


def cost(part: Part, points: int, shots: int) -> tuple[float, int]:
    """Seconds and bytes."""
    size, steps = 2.0 ** min(len(part.qubits), 200), len(part.steps)
    # A unitary channel's superoperator has squared norm 16, and errors take from that.
    clean = np.prod([np.linalg.norm(step.matrix) / 4 for step in part.steps])
    each = (steps / 2 + 30) * (size * _SECONDS_PER_AMPLITUDE + _SECONDS_PER_STEP)
    return (points * shots * max(0, 1 - clean) + points + 2 * steps) * each, int(80 * size)


def sample(
    part: Part,
    point: Columns,
    effects: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    threads: int,
) -> np.ndarray:
    width, (turns, zero_chance) = len(part.qubits), readout_bases(effects)
    operators = [kraus_operators(step.at(point)) for step in part.steps]
    channels = [kernel.channel(s.qubits, k) for s, k in zip(part.steps, operators, strict=True)]
    bits = np.zeros((len(effects) * shots, width), np.uint8)
    clean, state = rng.permutation(len(bits)), np.eye(1, 2**width, dtype=np.complex64)[0]
    for i, (step, kraus) in enumerate(zip(part.steps, operators, strict=True)):
        pair = np.moveaxis(state.reshape((2,) * width), step.qubits, (0, 1)).reshape(4, -1)
        chances = np.einsum("kab,bc,kac->k", kraus, pair @ pair.conj().T, kraus.conj()).real
        counts = rng.multinomial(len(clean), chances / chances.sum())
        clean, *groups = np.split(clean, np.cumsum(counts)[:-1])
        rest = kernel.NoisyRegister(width, channels[i + 1 :], threads) if counts[1:].any() else None
        for group, jump, chance in zip(groups, kraus[1:], chances[1:], strict=True):
            if rest is None or not len(group):
                continue
            start = _applied(jump / chance**0.5, step.qubits, state)
            for some in np.array_split(group, min(len(group), -(-len(group) * 2**width // _BATCH))):
                ends = [rest.evolve(start, s) for s in rng.integers(2**31, size=len(some)).tolist()]
                bits[some] = _one_shot_each(np.array(ends), turns[some // shots], rng)
        state = _applied(kraus[0] / chances[0] ** 0.5, step.qubits, state)
    for setting, own in enumerate(turns):
        turned = kernel.Register(
            range(width), [kernel.matrix([q], t) for q, t in enumerate(own)], threads
        )
        some = clean[clean // shots == setting]
        weights = np.abs(turned.evolve({}, state)) ** 2
        bits[some] = unpack(choose(weights, rng.random(len(some))), width)
    return misread(bits.reshape(len(effects), shots, width), zero_chance, rng)


def _applied(matrix: np.ndarray, qubits: tuple[int, ...], state: np.ndarray) -> np.ndarray:
    width = len(state).bit_length() - 1
    return kernel.Register(range(width), [kernel.matrix(qubits, matrix)], 1).evolve({}, state)


def _one_shot_each(states: np.ndarray, turns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """After each state's own turn of each qubit."""
    count, width = turns.shape[:2]
    bits = np.zeros((count, width), np.uint8)
    for qubit in range(width):
        states = turns[:, qubit] @ states.reshape(count, 2, -1)
        halves = states.view(np.float32)
        weights = np.einsum("sbx,sbx->sb", halves, halves)
        bits[:, qubit] = rng.random(count) * weights.sum(axis=1) >= weights[:, 0]
        states = states[np.arange(count), bits[:, qubit]]
    return bits
