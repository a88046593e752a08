"""A noisy part by one trajectory a shot, in which a finished qubit gives its place to a new one."""

from itertools import count

import numpy as np

from mipt_qsvt.backends.simulation import kernel, reuse
from mipt_qsvt.backends.simulation.channels import (
    Columns,
    Part,
    kraus_operators,
    misread,
    readout_bases,
)
from mipt_qsvt.memo import kept

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_SECONDS_PER_AMPLITUDE, _SECONDS_PER_STEP = 7e-10, 5e-6


def cost(part: Part, points: int, shots: int) -> tuple[float, int]:
    """Seconds and bytes."""
    size, passes = 2.0 ** min(_order(part)[1], 200), len(part.steps) + 4 * len(part.qubits)
    return points * shots * passes * (size * _SECONDS_PER_AMPLITUDE + _SECONDS_PER_STEP), int(
        24 * size
    )


def sample(
    part: Part,
    point: Columns,
    effects: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    threads: int,
) -> np.ndarray:
    (order, width), (turns, zero_chance) = _order(part), readout_bases(effects)
    fixed = {
        i: kernel.channel(places, kraus_operators(part.steps[i].at(point)))
        for i, places in order
        if len(places) == 2
    }
    read = [qubit for qubit, places in order if len(places) == 1]
    bits = np.zeros((len(effects), shots, len(part.qubits)), np.uint8)
    for row, own in zip(bits, turns, strict=True):
        channels = []
        for i, places in order:
            if len(places) == 2:
                channels.append(fixed[i])
            else:
                channels += (kernel.channel(places, k) for k in (own[i][None], None, _RESET))
        register = kernel.NoisyRegister(width, channels, threads)
        row[:, read] = [
            register.readings(seed) for seed in rng.integers(2**31, size=shots).tolist()
        ]
    return misread(bits, zero_chance, rng)


@kept
def _order(part: Part) -> tuple[list[tuple[int, tuple[int, ...]]], int]:
    """Each step on two places and each qubit's reading on one; and how many places that takes."""
    gates = {kernel.matrix(step.qubits, np.eye(4)): i for i, step in enumerate(part.steps)}
    gates |= {kernel.measurement(qubit): qubit for qubit in range(len(part.qubits))}
    places, free, fresh, order = dict[int, int](), list[int](), count(), []
    for group in reuse.cheapest_first(len(part.qubits), list(gates)):
        for gate in group:
            for qubit in set(gate.qubits) - places.keys():
                places[qubit] = free.pop() if free else next(fresh)
            order.append((gates[gate], tuple(places[qubit] for qubit in gate.qubits)))
            if gate.measures:
                free.append(places.pop(gate.qubits[0]))
    return order, next(fresh)
