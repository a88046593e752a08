"""A job's circuit under Google's noise model, as one channel per entangler and one per readout.

Cirq says what the noise is. This module only multiplies it out. A superoperator acts on a density
matrix whose index is (row, column) of the first qubit, then (row, column) of the next.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cirq
import cirq_google
import networkx as nx
import numpy as np

from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.memo import kept

Factor = np.ndarray | cirq.PhasedXZGate  # a superoperator, or a gate with symbols
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Step:
    """The one-qubit factors that lead up to a two-qubit superoperator."""

    qubits: tuple[int, ...]
    before: tuple[Sequence[Factor], ...]
    matrix: np.ndarray

    def at(self, point: Columns) -> np.ndarray:
        first, second = (_product(factors, point).reshape(4, 4) for factors in self.before)
        return self.matrix @ np.kron(first, second)


@dataclass(frozen=True)
class Part:
    """Qubits that no entangler joins to any others, numbered as they are measured.

    Attributes:
        qubits: Those that are read in the same way at all of a record's settings come first.
        shared: How many those are.
        steps: On positions in `qubits`.
        readout: Each qubit's factors after its last entangler.
        symbols: All that the settings share.
    """

    qubits: tuple[int, ...]
    shared: int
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
def noisy_parts(circuit: JobCircuit, processor: str) -> list[Part]:
    ideal = circuit.to_cirq()
    measured = (*circuit.data, *circuit.flag)
    qubits = (*measured, *sorted(ideal.all_qubits() - set(measured)))
    number = {qubit: i for i, qubit in enumerate(qubits)}
    waiting: defaultdict[int, list[Factor]] = defaultdict(list)
    steps: list[Step] = []
    latest: dict[int, int] = {}
    for moment in _model(processor, set(qubits)).noisy_moments(ideal, qubits):
        for op in cirq.flatten_to_ops(moment):
            if isinstance(op.gate, cirq.MeasurementGate):
                return _parts(circuit, number, steps, waiting)
            on, factor = tuple(number[q] for q in op.qubits), _factor(op.gate)
            if len(on) == 1:
                factors = waiting[on[0]]
                if (
                    factors
                    and isinstance(factor, np.ndarray)
                    and isinstance(factors[-1], np.ndarray)
                ):
                    factor = factor @ factors.pop()
                factors.append(factor)
                continue
            assert isinstance(factor, np.ndarray)
            step = Step(on, tuple(waiting.pop(q, []) for q in on), factor)
            i = latest.get(on[0])
            same = i is not None and i == latest.get(on[1]) and steps[i].qubits == on
            if i is not None and same and not _symbols(step.before):
                steps[i] = replace(steps[i], matrix=step.at({}) @ steps[i].matrix)
            else:
                latest.update(dict.fromkeys(on, len(steps)))
                steps.append(step)
    raise AssertionError("a job ends with a measurement")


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
        symbols = _symbols([*ends[:shared], *(side for step in own for side in step.before)])
        parts.append(Part(tuple(qubits), shared, own, ends, symbols))
    return parts


@lru_cache
def _properties(processor: str) -> cirq_google.GoogleNoiseProperties:
    return cirq_google.engine.load_device_noise_properties(processor)


def _model(processor: str, qubits: set[cirq.Qid]) -> cirq.NoiseModel:
    """For these qubits alone: Cirq's model searches its whole table for every gate."""
    whole = _properties(processor)
    tables = {
        name: {q: value for q, value in getattr(whole, name).items() if q in qubits}
        for name in ("t1_ns", "tphi_ns", "readout_errors")
    } | {
        name: {op: value for op, value in getattr(whole, name).items() if qubits >= set(op.qubits)}
        for name in ("gate_pauli_errors", "fsim_errors")
    }
    return cirq_google.NoiseModelFromGoogleNoiseProperties(replace(whole, **tables))  # type: ignore[arg-type]


def _factor(gate: cirq.Gate | None) -> Factor:
    if isinstance(gate, cirq.PhasedXZGate) and cirq.is_parameterized(gate):
        return gate
    return _superoperator(np.array(cirq.kraus(gate), complex).tobytes(), cirq.num_qubits(gate))


@lru_cache(maxsize=1024)
def _superoperator(kraus: bytes, qubits: int) -> np.ndarray:
    operators = np.frombuffer(kraus, complex).reshape(-1, *(2,) * 2 * qubits)
    pattern = "kab,kcd->acbd" if qubits == 1 else "kabcd,kefgh->aebfcgdh"
    return np.einsum(pattern, operators, operators.conj()).reshape(4**qubits, -1)


def kraus_operators(superoperator: np.ndarray) -> np.ndarray:
    """Of a two-qubit channel, the likeliest first."""
    choi = np.einsum("aebfcgdh->abcdefgh", superoperator.reshape((2,) * 8)).reshape(16, 16)
    weights, vectors = np.linalg.eigh(choi)
    kept = weights > 1e-12
    return (vectors[:, kept] * np.sqrt(weights[kept])).T[::-1].reshape(-1, 4, 4)


def _symbols(sides: Sequence[Sequence[Factor]]) -> tuple[str, ...]:
    gates = (f for factors in sides for f in factors if not isinstance(f, np.ndarray))
    return tuple(sorted({name for gate in gates for name in cirq.parameter_names(gate)}))


def _product(factors: Sequence[Factor], columns: Columns) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for factor in factors:
        if not isinstance(factor, np.ndarray):
            exponents = (factor.x_exponent, factor.z_exponent, factor.axis_phase_exponent)
            values = (columns[e.name] if hasattr(e, "name") else e for e in exponents)
            x, z, axis = np.array(np.broadcast_arrays(*values), float).reshape(3, -1)
            unitary = basis_change(np.stack([x, axis], axis=-1), z)
            factor = np.einsum("pab,pcd->pacbd", unitary, unitary.conj()).reshape(-1, 4, 4)
        total = factor @ total
    return total
