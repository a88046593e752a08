"""A noisy part's whole density matrix on qsim, as a vector of twice as many qubits."""

import numpy as np

from mipt_qsvt.backends.simulation import kernel
from mipt_qsvt.backends.simulation.channels import Columns, Part
from mipt_qsvt.backends.simulation.outcomes import choose, unpack

_SECONDS_PER_NUMBER = 1.5e-9


def cost(part: Part, points: int, shots: int) -> tuple[float, int]:
    """Seconds and bytes."""
    size = 4.0 ** min(len(part.qubits), 100)
    passes = len(part.steps) + 10 + 10 * points / 2**part.shared
    return _SECONDS_PER_NUMBER * size * passes, int(40 * size)


def distributions(part: Part, point: Columns, effects: np.ndarray, threads: int) -> np.ndarray:
    """[setting, outcome], over all the part's qubits."""
    gates = [
        kernel.matrix([2 * q + side for q in step.qubits for side in (0, 1)], step.at(point))
        for step in part.steps
    ]
    state = kernel.Register(range(2 * len(part.qubits)), gates, threads).evolve({})
    effects = effects.astype(np.complex64)
    shared = _read(state[None], effects[0, : part.shared])
    return np.array([_read(shared, own[part.shared :]).real.ravel() for own in effects])


def sample(
    part: Part,
    point: Columns,
    effects: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    threads: int,
) -> np.ndarray:
    weights = np.maximum(distributions(part, point, effects, threads), 0)
    return unpack(np.array([choose(row, rng.random(shots)) for row in weights]), len(part.qubits))


def _read(states: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """[outcomes so far, density matrix of the rest], after measuring further qubits."""
    for effect in effects:
        states = (effect @ states.reshape(len(states), 4, -1)).reshape(2 * len(states), -1)
    return states
