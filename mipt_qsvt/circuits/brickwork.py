"""Random brickwork circuits with random measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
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
    drawn = realization(qubits, depth, rate, seed, bricks, boundary, ending)
    entangler = kinds.entangler(drawn.bricks)
    random = drawn.random if entangler else drawn.matrices()
    for number, (sites, own) in enumerate(drawn.pattern.layers):
        pairs = [cirq.LineQubit(i) for pair in sites for i in pair]
        if entangler is None:
            gates = (cirq.MatrixGate(matrix, unitary_check=False) for matrix in random[own])
            moments.append(cirq.Moment(map(cirq.Gate.on, gates, pairs[::2], pairs[1::2])))
        else:
            before, after = (
                cirq.Moment(map(cirq.Gate.on, map(_rotation, side.reshape(-1, 3)), pairs))
                for side in random[:, own]
            )
            moments += [before, cirq.Moment(map(entangler.on, pairs[::2], pairs[1::2])), after]
        measured = np.flatnonzero(drawn.measured[number]).tolist()
        keys = {i: f"m{number}_{i}" for i in measured if strength}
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


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the bricks lie: each layer's pairs of qubits, and the numbers of its bricks."""

    qubits: int
    layers: list[tuple[list[tuple[int, int]], slice]]

    @cached_property
    def stops(self) -> np.ndarray:
        return np.array([bricks.stop for _, bricks in self.layers])


@lru_cache(maxsize=8)
def _pattern(qubits: int, depth: int, ring: bool, offset: int) -> Pattern:
    layers, count = [], 0
    for layer in range(depth):
        starts = range((layer + offset) % 2, qubits if ring else qubits - 1, 2)
        layers.append(([(i, (i + 1) % qubits) for i in starts], slice(count, count + len(starts))))
        count += len(starts)
    return Pattern(qubits, layers)


@dataclass(frozen=True, eq=False)
class Realization:
    """What `brickwork` is made of, as arrays.

    Attributes:
        random: For "haar", Gaussian numbers[brick, real or imaginary, 4, 4]. For "u1", the
            matrices. Otherwise the exponents[before or after, brick, qubit, x z axis].
        measured: [layer, qubit]
    """

    pattern: Pattern
    bricks: str
    random: np.ndarray
    measured: np.ndarray

    def matrices(self) -> np.ndarray:
        if (entangler := kinds.entangler(self.bricks)) is None:
            return _haar(self.random) if self.bricks == "haar" else self.random
        turns = basis_change(self.random[..., ::2], self.random[..., 1])
        both = np.einsum("spab,spcd->spacbd", turns[:, :, 0], turns[:, :, 1])
        before, after = both.reshape(2, -1, 4, 4)
        return after @ cirq.unitary(entangler) @ before


def draw_layers(
    rng: np.random.Generator, stops: np.ndarray, gaussians: np.ndarray, coins: np.ndarray
) -> None:
    """Fills gaussians[brick, number] and coins[layer, qubit], a layer at a time."""
    for own, row in zip(np.split(gaussians, stops[:-1]), coins, strict=True):
        rng.standard_normal(out=own)
        rng.random(out=row)


def realization(
    qubits: int,
    depth: int,
    rate: float,
    seed: int | None,
    bricks: str | cirq.Gate,
    boundary: str,
    ending: str,
) -> Realization:
    seed = None if seed is None else whole_number("seed", seed, 0)
    return realizations(qubits, depth, rate, [seed], bricks, boundary, ending)[0]


def realizations(
    qubits: int,
    depth: int,
    rate: float,
    seeds: Sequence[int | None],
    bricks: str | cirq.Gate,
    boundary: str,
    ending: str,
    draw: Callable[..., None] = draw_layers,
) -> list[Realization]:
    """One for each seed. The exact backend gives a compiled `draw` for Haar bricks."""
    qubits, depth = whole_number("qubits", qubits, 2), whole_number("depth", depth, 1)
    rate, bricks = probability("rate", rate), kinds.canonical(bricks)
    ring = one_of("boundary", boundary, ("open", "periodic")) == "periodic"
    bulk = one_of("ending", ending, ("measured", "bulk")) == "bulk"
    if ring and qubits % 2:
        raise InputError(f"a periodic boundary needs an even number of qubits, not {qubits}")
    if 4 * qubits * depth > MAX_STEPS:
        raise InputError(f"qubits times depth must be at most {MAX_STEPS // 4:,}")
    found = []
    for rng in list(map(np.random.default_rng, seeds)):
        pattern = _pattern(qubits, depth, ring, int(rng.integers(2)) if bulk else 0)
        random, coins = _numbers(rng, pattern, bricks, draw)
        measured = coins < rate
        if bulk:
            measured[-1] = False
        found.append(Realization(pattern, bricks, random, measured))
    return found


def _numbers(
    rng: np.random.Generator, pattern: Pattern, bricks: str, draw: Callable[..., None]
) -> tuple[np.ndarray, np.ndarray]:
    """The bricks', and a coin for each place of a measurement.

    A seed's circuit must never change, and so neither must the order of the draws.
    """
    count, coins = pattern.layers[-1][1].stop, np.empty((len(pattern.layers), pattern.qubits))
    if bricks == "haar":
        random = np.empty((count, 2, 4, 4))
        draw(rng, pattern.stops, random.reshape(count, 32), coins)
    elif bricks == "u1":
        random = np.zeros((count, 4, 4), complex)
        for (pairs, own), row in zip(pattern.layers, coins, strict=True):
            for block, size in ((np.s_[:1], 1), (np.s_[1:3], 2), (np.s_[3:], 1)):
                random[own, block, block] = _haar(rng.normal(size=(len(pairs), 2, size, size)))
            rng.random(out=row)
    else:
        random = np.empty((2, count, 2, 3))
        for (pairs, own), row in zip(pattern.layers, coins, strict=True):
            random[:, own] = rng.uniform(-1, 1, (2, len(pairs), 2, 3))
            rng.random(out=row)
        random[..., 0] = np.arccos(random[..., 0]) / np.pi
    return random, coins


def _haar(gaussian: np.ndarray) -> np.ndarray:
    """The Q of each Gaussian matrix, with the phases of R's diagonal."""
    real, imaginary = gaussian.swapaxes(0, 1)
    q, r = np.linalg.qr(real + 1j * imaginary)
    return q * np.sign(r.diagonal(axis1=1, axis2=2))[:, None]


def _rotation(exponents: np.ndarray) -> cirq.Gate:
    x, z, axis = exponents.tolist()
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
