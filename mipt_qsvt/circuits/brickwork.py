"""Random brickwork circuits with random measurements."""

import cirq
import numpy as np
from scipy.stats import unitary_group

from mipt_qsvt.circuits.hybrid import MAX_STEPS, HybridCircuit
from mipt_qsvt.errors import InputError, one_of, probability, whole_number


def brickwork(
    qubits: int,
    depth: int,
    rate: float,
    *,
    seed: int | None = None,
    bricks: str = "haar",
    boundary: str = "open",
) -> HybridCircuit:
    """A chain of qubits under alternating layers of random two-qubit bricks.

    >>> len(brickwork(4, depth=3, rate=0.25, seed=1).qubits)
    4

    Args:
        qubits: The length of the chain.
        depth: The number of layers. The first pairs (0, 1), (2, 3), ...; the next (1, 2), ...
        rate: The chance that each qubit is measured after each layer, the last included.
        seed: Fixes the gates and the places of the measurements.
        bricks: "haar" for Haar-random bricks, or "cz", "syc" or "sqrt_iswap" for that one gate
            between Haar-random one-qubit gates.
        boundary: "open", or "periodic" for a ring of an even number of qubits.
    """
    qubits, depth = whole_number("qubits", qubits, 2), whole_number("depth", depth, 1)
    rate = probability("rate", rate)
    entangler = _entangler(bricks)
    ring = one_of("boundary", boundary, ("open", "periodic")) == "periodic"
    if ring and qubits % 2:
        raise InputError(f"a periodic boundary needs an even number of qubits, not {qubits}")
    if 4 * qubits * depth > MAX_STEPS:
        raise InputError(f"qubits times depth must be at most {MAX_STEPS // 4:,}")
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))

    chain = cirq.LineQubit.range(qubits)
    moments = []
    for layer in range(depth):
        starts = range(layer % 2, qubits if ring else qubits - 1, 2)
        pairs = [(chain[i], chain[(i + 1) % qubits]) for i in starts]
        if entangler is None:
            moments.append(cirq.Moment(_haar_brick(rng).on(*pair) for pair in pairs))
        else:
            paired = [qubit for pair in pairs for qubit in pair]
            moments.append(cirq.Moment(_haar_rotation(rng).on(qubit) for qubit in paired))
            moments.append(cirq.Moment(entangler.on(*pair) for pair in pairs))
            moments.append(cirq.Moment(_haar_rotation(rng).on(qubit) for qubit in paired))
        measured = np.flatnonzero(rng.random(qubits) < rate)
        moments.append(cirq.Moment(cirq.measure(chain[i], key=f"m{layer}_{i}") for i in measured))
    circuit = cirq.Circuit.from_moments(*filter(None, moments))
    circuit.append(cirq.I(qubit) for qubit in sorted(set(chain) - circuit.all_qubits()))
    return HybridCircuit.from_cirq(circuit)


def _entangler(bricks: str) -> cirq.Gate | None:
    name = bricks.lower().replace("-", "_") if isinstance(bricks, str) else bricks
    if one_of("bricks", name, ("haar", "cz", "syc", "sqrt_iswap")) == "syc":
        import cirq_google  # slow to import, and needed only here

        return cirq_google.SYC
    return {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP}.get(name)


def _haar_brick(rng: np.random.Generator) -> cirq.Gate:
    return cirq.MatrixGate(unitary_group.rvs(4, random_state=rng), unitary_check=False)


def _haar_rotation(rng: np.random.Generator) -> cirq.Gate:
    height, z, axis = rng.uniform(-1, 1, 3).tolist()
    return cirq.PhasedXZGate(
        x_exponent=float(np.arccos(height) / np.pi), z_exponent=z, axis_phase_exponent=axis
    )
