"""A noisy job's circuit, multiplied out to one channel per entangler and one per readout."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import cirq
import networkx as nx
import numpy as np

from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.backends.simulation.noise import Noise
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.memo import kept

Columns = Mapping[str, np.ndarray]

_NO_PULSE = 1e-6  # an x_exponent that is 0 but for rounding


@dataclass(frozen=True, eq=False)
class Turn:
    """A one-qubit gate, which may have symbols, and the noise after it.

    A rotation about Z is virtual: it needs no pulse, so its qubit only waits for the others.
    """

    gate: cirq.PhasedXZGate
    after_pulse: np.ndarray
    after_waiting: np.ndarray

    def at(self, columns: Columns) -> np.ndarray:
        """[point, 4, 4]"""
        exponents = (self.gate.x_exponent, self.gate.z_exponent, self.gate.axis_phase_exponent)
        values = (columns[e.name] if hasattr(e, "name") else e for e in exponents)
        x, z, axis = np.array(np.broadcast_arrays(*values), float).reshape(3, -1)
        unitary = basis_change(np.stack([x, axis], axis=-1), z)
        ideal = np.einsum("pab,pcd->pacbd", unitary, unitary.conj()).reshape(-1, 4, 4)
        virtual = np.abs(x)[:, None, None] < _NO_PULSE
        return np.where(virtual, self.after_waiting, self.after_pulse) @ ideal


Factor = np.ndarray | Turn  # a superoperator, or a gate with symbols


@dataclass(frozen=True)
class Step:
    """The one-qubit factors that lead up to a two-qubit superoperator."""

    qubits: tuple[int, ...]
    before: tuple[Sequence[Factor], ...]
    matrix: np.ndarray

    def at(self, point: Columns) -> np.ndarray:
        first, second = (_product(factors, point).reshape(4, 4) for factors in self.before)
        return self.matrix @ np.kron(first, second)


@dataclass(frozen=True, eq=False)
class Part:
    """Qubits that no entangler joins to any others, numbered as they are measured.

    Attributes:
        qubits: Those that are read in the same way at all of a record's settings come first.
        shared: How many those are.
        measured: How many of the job's qubits are read. Those numbered from there on are not.
        steps: On positions in `qubits`.
        readout: Each qubit's factors after its last entangler.
        symbols: All that the settings share.
    """

    qubits: tuple[int, ...]
    shared: int
    measured: int
    steps: Sequence[Step]
    readout: Sequence[Sequence[Factor]]
    symbols: tuple[str, ...]

    def effects(self, columns: Columns, points: int) -> np.ndarray:
        """[point, qubit, bit, 4]: the weights of a qubit's density matrix that give each bit."""
        maps = [np.broadcast_to(_product(f, columns), (points, 4, 4)) for f in self.readout]
        return np.stack(maps, axis=1)[:, :, [0, 3]]


def connected(circuit: JobCircuit) -> list[set[cirq.Qid]]:
    parts = nx.utils.UnionFind((*circuit.data, *circuit.flag))
    for moment in {id(moment): moment for moment in circuit.body}.values():
        for op in moment:
            parts.union(*op.qubits)
    return sorted(parts.to_sets(), key=min)


@kept
def noisy_parts(circuit: JobCircuit, noise: Noise) -> list[Part]:
    """Each moment must hold one kind of gate, as a compiled circuit's do."""
    measured = (*circuit.data, *circuit.flag)
    number = {q: i for i, q in enumerate((*measured, *sorted(circuit.qubits - set(measured))))}
    waiting: defaultdict[int, list[Factor]] = defaultdict(list)
    steps: list[Step] = []
    latest: dict[int, int] = {}

    def then(qubit: cirq.Qid, factor: Factor) -> None:
        factors = waiting[number[qubit]]
        if factors and isinstance(factor, np.ndarray) and isinstance(factors[-1], np.ndarray):
            factor = factor @ factors.pop()
        factors.append(factor)

    idle = cache(noise.idle)

    @cache
    def turn(gate: cirq.PhasedXZGate, qubit: cirq.Qid) -> Factor:
        noisy = Turn(gate, noise.gate(gate.on(qubit)), idle(qubit, noise.nanoseconds(gate)))
        return noisy if cirq.is_parameterized(gate) else noisy.at({})[0]

    for moment in filter(None, circuit.body):
        nanoseconds = noise.nanoseconds(moment.operations[0].gate)
        for qubit in number.keys() - moment.qubits:
            then(qubit, idle(qubit, nanoseconds))
        for op in moment:
            if isinstance(op.gate, cirq.PhasedXZGate):
                then(op.qubits[0], turn(op.gate, op.qubits[0]))
                continue
            on = tuple(number[q] for q in op.qubits)
            step, i = (
                Step(on, tuple(waiting.pop(q, []) for q in on), noise.gate(op)),
                latest.get(on[0]),
            )
            same = i is not None and i == latest.get(on[1]) and steps[i].qubits == on
            if i is not None and same and not symbols(step.before):
                steps[i] = replace(steps[i], matrix=step.at({}) @ steps[i].matrix)
            else:
                latest.update(dict.fromkeys(on, len(steps)))
                steps.append(step)
    for qubit in measured:
        then(qubit, noise.readout(qubit))
    return _parts(circuit, number, steps, waiting)


def _parts(
    circuit: JobCircuit,
    number: Mapping[cirq.Qid, int],
    steps: list[Step],
    readout: Mapping[int, list[Factor]],
) -> list[Part]:
    parts = []
    for part in connected(circuit):
        qubits = sorted((number[q] for q in part), key=lambda q: (q < len(circuit.data), q))
        shared = sum(q >= len(circuit.data) for q in qubits)
        own = [
            replace(step, qubits=tuple(map(qubits.index, step.qubits)))
            for step in steps
            if step.qubits[0] in qubits
        ]
        ends = [readout[q] for q in qubits]
        common = symbols([*ends[:shared], *(side for step in own for side in step.before)])
        if min(qubits) < len(circuit.data + circuit.flag):
            parts.append(
                Part(tuple(qubits), shared, len(circuit.data + circuit.flag), own, ends, common)
            )
    return parts


def readout_bases(effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A noisy readout is a perfect one in some basis, and then a biased coin.

    Returns the turn to that basis, and the chance that each outcome there is read as 0.
    """
    zero_chance, vectors = np.linalg.eigh(effects[:, :, 0].reshape(*effects.shape[:2], 2, 2))
    return np.ascontiguousarray(vectors.swapaxes(-1, -2), np.complex64), zero_chance


def misread(bits: np.ndarray, zero_chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chance = np.where(bits, zero_chance[:, None, :, 1], zero_chance[:, None, :, 0])
    return (rng.random(bits.shape) >= chance).astype(np.uint8)


def kraus_operators(superoperator: np.ndarray) -> np.ndarray:
    """Of a two-qubit channel, the likeliest first."""
    choi = np.einsum("aebfcgdh->abcdefgh", superoperator.reshape((2,) * 8)).reshape(16, 16)
    weights, vectors = np.linalg.eigh(choi)
    kept = weights > 1e-12
    return (vectors[:, kept] * np.sqrt(weights[kept])).T[::-1].reshape(-1, 4, 4)


def symbols(sides: Sequence[Sequence[Factor]]) -> tuple[str, ...]:
    gates = (f.gate for factors in sides for f in factors if not isinstance(f, np.ndarray))
    return tuple(sorted({name for gate in gates for name in cirq.parameter_names(gate)}))


def _product(factors: Sequence[Factor], columns: Columns) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for factor in factors:
        total = (factor if isinstance(factor, np.ndarray) else factor.at(columns)) @ total
    return total
