"""What Google's noise model does around each gate, as superoperators. Cirq says what that is.

A superoperator acts on a density matrix whose index is (row, column) of the first qubit, then
(row, column) of the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import cirq
import cirq_google
import numpy as np

_TURN = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)
_MOST_ERROR = 0.7  # where a scaled error stops: a Pauli error of 3/4 leaves nothing


@dataclass(frozen=True)
class Noise:
    """A virtual processor, with all its error rates times `scale`."""

    processor: str
    scale: float = 1.0

    def gate(self, op: cirq.Operation) -> np.ndarray:
        """An entangler with its noise; or the noise that follows any one-qubit pulse."""
        return _noisy(self, op.gate if len(op.qubits) > 1 else _TURN, *op.qubits)

    def idle(self, qubit: cirq.Qid, nanoseconds: float) -> np.ndarray:
        return _noisy(self, cirq.WaitGate(cirq.Duration(nanos=nanoseconds)), qubit)

    def readout(self, qubit: cirq.Qid) -> np.ndarray:
        """Just before a perfect measurement."""
        return _noisy(self, cirq.MeasurementGate(1, "m"), qubit)

    def nanoseconds(self, gate: cirq.Gate | None) -> float:
        times = properties(self).gate_times_ns
        return next(time for kind, time in times.items() if isinstance(gate, kind))


@lru_cache
def properties(noise: Noise) -> cirq_google.GoogleNoiseProperties:
    """Decay rates and error probabilities are scaled, and a coherent error's angle by the root."""
    if noise.scale == 1:
        return cirq_google.engine.load_device_noise_properties(noise.processor)
    given, scale = properties(Noise(noise.processor)), max(noise.scale, 1e-9)

    def factor(error: float) -> float:
        return min(scale, max(1, _MOST_ERROR / error)) if error else 1

    def turned(gate: cirq.PhasedFSimGate) -> cirq.PhasedFSimGate:
        angles = gate.theta, gate.zeta, gate.chi, gate.gamma, gate.phi
        return cirq.PhasedFSimGate(*(float(angle) * scale**0.5 for angle in angles))

    return replace(
        given,
        t1_ns={qubit: time / scale for qubit, time in given.t1_ns.items()},
        tphi_ns={qubit: time / scale for qubit, time in given.tphi_ns.items()},
        readout_errors={
            q: [e * factor(sum(two)) for e in two] for q, two in given.readout_errors.items()
        },
        gate_pauli_errors={op: e * factor(e) for op, e in given.gate_pauli_errors.items()},
        fsim_errors={op: turned(gate) for op, gate in given.fsim_errors.items()},
    )


@lru_cache(maxsize=4096)
def _noisy(noise: Noise, gate: cirq.Gate, *qubits: cirq.Qid) -> np.ndarray:
    """Not by the operation: CZ(a, b) equals CZ(b, a), and their superoperators differ."""
    op = gate.on(*qubits)
    total = np.eye(4 ** len(op.qubits), dtype=complex)
    for moment in _model(noise, frozenset(op.qubits)).noisy_moments(cirq.Circuit(op), op.qubits):
        for part in cirq.flatten_to_ops(moment):
            if cirq.is_measurement(part):
                return total
            total = _superoperator(part, op.qubits) @ total
    return total


@lru_cache(maxsize=1024)
def _model(noise: Noise, qubits: frozenset[cirq.Qid]) -> cirq.NoiseModel:
    """For these qubits alone: Cirq's model searches its whole table for every gate."""
    whole = properties(noise)
    tables = {
        name: {q: value for q, value in getattr(whole, name).items() if q in qubits}
        for name in ("t1_ns", "tphi_ns", "readout_errors")
    } | {
        name: {op: value for op, value in getattr(whole, name).items() if qubits >= set(op.qubits)}
        for name in ("gate_pauli_errors", "fsim_errors")
    }
    return cirq_google.NoiseModelFromGoogleNoiseProperties(replace(whole, **tables))  # type: ignore[arg-type]


def _superoperator(op: cirq.Operation, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    operators = np.array(cirq.kraus(op), complex)
    if len(op.qubits) == 1:
        own = np.einsum("kab,kcd->acbd", operators, operators.conj()).reshape(4, 4)
        return reduce(np.kron, (own if (q,) == op.qubits else np.eye(4) for q in qubits))
    operators = operators.reshape(-1, 2, 2, 2, 2)
    if op.qubits != tuple(qubits):
        operators = operators.transpose(0, 2, 1, 4, 3)
    return np.einsum("kabcd,kefgh->aebfcgdh", operators, operators.conj()).reshape(16, 16)
