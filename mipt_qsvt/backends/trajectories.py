"""Born-sampled trajectories of a hybrid circuit on qsim, with its measurements in place."""

from collections.abc import Iterable, Iterator

import numpy as np

from mipt_qsvt.backends import kernel
from mipt_qsvt.circuits.brickwork import Layer
from mipt_qsvt.circuits.hybrid import HybridCircuit, Measure, Reset

_RESET = np.array([[1, 1], [0, 0]])  # for a qubit in a basis state


def from_hybrid(hybrid: HybridCircuit) -> kernel.Register:
    numbers, gates = {qubit: i for i, qubit in enumerate(hybrid.qubits)}, []
    for step in hybrid._steps:
        if isinstance(step, Measure):
            gates.append(kernel.measurement(numbers[step.qubit]))
        elif isinstance(step, Reset):
            gates.append(kernel.matrix([numbers[step.qubit]], _RESET))
        else:
            gates.append(kernel.translate(step, numbers))
    return kernel.Register(range(len(numbers)), gates, 1)


def from_layers(qubits: int, layers: Iterable[Layer]) -> kernel.Register:
    """Without any Cirq object, which on small circuits would cost more than the simulation."""
    gates: list[kernel.Translated] = []
    for layer in layers:
        gates += map(kernel.matrix, layer.pairs, layer.matrices())
        if layer.measured:
            gates.append(kernel.measurement(*layer.measured))
    return kernel.Register(range(qubits), gates, 1)


def final_states(circuit: kernel.Register, seeds: Iterable[int]) -> Iterator[np.ndarray]:
    for state in circuit.collapsed(seeds):
        state /= np.sqrt(np.square(state.view(np.float32), dtype=float).sum())  # float32 drifts
        yield state.reshape((2,) * (state.size.bit_length() - 1))
