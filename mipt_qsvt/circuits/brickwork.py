"""Random brickwork circuits with random measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import asin

import cirq
import numpy as np

from mipt_qsvt.circuits import bricks as kinds
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.circuits.hybrid import MAX_STEPS, PROBE, HybridCircuit
from mipt_qsvt.errors import InputError, one_of, probability, whole_number


def brickwork(
    qubits: int,
    depth: int,
    rate: float,
    *,
    seed: int | None = None,
    bricks: str | cirq.Gate = "haar",
    boundary: str = "open",
    ending: str = "measured",
    strength: float = 1.0,
) -> HybridCircuit:
    """A chain of qubits under alternating layers of random two-qubit bricks.

    >>> len(brickwork(4, depth=3, rate=0.25, seed=1).qubits)
    4

    Args:
        qubits: The length of the chain.
        depth: The number of layers. The first pairs (0, 1), (2, 3), ...; the next (1, 2), ...
        rate: The chance that each qubit is measured after each layer.
        seed: Fixes the gates and the places of the measurements.
        bricks: "haar" for Haar-random bricks. "u1" for random ones that conserve the number of
            ones, from the start 0101... Or one gate between Haar-random one-qubit gates: "cz",
            "syc", "sqrt_iswap", "fsim(theta, phi)" in radians, or any two-qubit `cirq.Gate`.
        boundary: "open", or "periodic" for a ring of an even number of qubits.
        ending: "measured", or "bulk" to keep the last layer from marking the state: it is not
            measured, and a coin decides which pairing comes first.
        strength: Of each measurement, from 0 for none to 1 for a projective one. In between, an
            ancilla reads the qubit's value with probability (1 + strength) / 2. Those ancillas
            come last in `qubits`.
    """
    moments, probed, strength = [], set[int](), probability("strength", strength)
    if kinds.canonical(bricks) == "u1":  # all zeros would never change
        ones = cirq.LineQubit.range(1, whole_number("qubits", qubits, 2), 2)
        moments.append(cirq.Moment(cirq.X.on_each(ones)))
    for number, layer in enumerate(layers(qubits, depth, rate, seed, bricks, boundary, ending)):
        pairs = [cirq.LineQubit(i) for pair in layer.pairs for i in pair]
        if layer.entangler is None:
            gates = (cirq.MatrixGate(matrix, unitary_check=False) for matrix in layer.random)
            moments.append(cirq.Moment(map(cirq.Gate.on, gates, pairs[::2], pairs[1::2])))
        else:
            before, after = (
                cirq.Moment(map(cirq.Gate.on, map(_rotation, side), pairs)) for side in layer.random
            )
            moments += [
                before,
                cirq.Moment(map(layer.entangler.on, pairs[::2], pairs[1::2])),
                after,
            ]
        keys = {i: f"m{number}_{i}" for i in layer.measured if strength}
        if strength == 1:
            moments.append(cirq.Moment(cirq.measure(cirq.LineQubit(i), key=keys[i]) for i in keys))
        else:
            each = (_weak(i, key, strength, again=i in probed) for i, key in keys.items())
            moments += (cirq.Moment(filter(None, step)) for step in zip(*each, strict=True))
            probed.update(keys)
    circuit = cirq.Circuit.from_moments(*filter(None, moments))
    circuit.append(map(cirq.I, sorted(set(cirq.LineQubit.range(qubits)) - circuit.all_qubits())))
    return HybridCircuit.from_cirq(circuit)


def _weak(site: int, key: str, strength: float, *, again: bool) -> list[cirq.Operation | None]:
    """The Kraus operators are sqrt((1 + strength Z) / 2) for 0, and with -Z for 1."""
    probe = cirq.NamedQubit(f"probe{site}")
    return [
        cirq.reset(probe) if again else None,
        cirq.ry(asin(strength)).on(probe),
        cirq.CZ(cirq.LineQubit(site), probe),
        cirq.H(probe).with_tags(PROBE),
        cirq.measure(probe, key=key),
    ]


@dataclass(frozen=True)
class Layer:
    """`random` is a matrix for each pair, or the exponents [before or after, qubit, x z axis]."""

    pairs: list[tuple[int, int]]
    entangler: cirq.Gate | None
    random: np.ndarray
    measured: list[int]

    def matrices(self) -> np.ndarray:
        if self.entangler is None:
            return self.random
        turns = basis_change(self.random[..., ::2], self.random[..., 1])
        before, after = np.einsum("spab,spcd->spacbd", turns[:, ::2], turns[:, 1::2]).reshape(
            2, len(self.pairs), 4, 4
        )
        return after @ cirq.unitary(self.entangler) @ before


def layers(
    qubits: int,
    depth: int,
    rate: float,
    seed: int | None,
    bricks: str | cirq.Gate,
    boundary: str,
    ending: str,
) -> Iterator[Layer]:
    """What `brickwork` is made of, as arrays."""
    qubits, depth = whole_number("qubits", qubits, 2), whole_number("depth", depth, 1)
    rate = probability("rate", rate)
    entangler = kinds.entangler(bricks := kinds.canonical(bricks))
    ring = one_of("boundary", boundary, ("open", "periodic")) == "periodic"
    bulk = one_of("ending", ending, ("measured", "bulk")) == "bulk"
    if ring and qubits % 2:
        raise InputError(f"a periodic boundary needs an even number of qubits, not {qubits}")
    if 4 * qubits * depth > MAX_STEPS:
        raise InputError(f"qubits times depth must be at most {MAX_STEPS // 4:,}")
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    offset = int(rng.integers(2)) if bulk else 0
    for layer in range(depth):
        starts = range((layer + offset) % 2, qubits if ring else qubits - 1, 2)
        pairs = [(i, (i + 1) % qubits) for i in starts]
        if bricks == "haar":
            random = _haar(rng, len(pairs), 4)
        elif bricks == "u1":
            random = np.zeros((len(pairs), 4, 4), complex)
            for block in np.s_[:1, 1:3, 3:4]:
                random[:, block, block] = _haar(rng, len(pairs), block.stop - (block.start or 0))
        else:
            random = rng.uniform(-1, 1, (2, 2 * len(pairs), 3))
            random[..., 0] = np.arccos(random[..., 0]) / np.pi
        measured = np.flatnonzero(rng.random(qubits) < rate).tolist()
        yield Layer(pairs, entangler, random, [] if bulk and layer == depth - 1 else measured)


def _haar(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """The Q of a Gaussian matrix, with the phases of R's diagonal."""
    real, imaginary = rng.normal(size=(count, 2, size, size)).swapaxes(0, 1)
    q, r = np.linalg.qr(real + 1j * imaginary)
    return q * np.sign(r.diagonal(axis1=1, axis2=2))[:, None]


def _rotation(exponents: np.ndarray) -> cirq.Gate:
    x, z, axis = exponents.tolist()
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
