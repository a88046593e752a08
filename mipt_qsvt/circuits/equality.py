"""Whether two hybrid circuits are the same, up to their gates' phases and rounding."""

import cirq
import numpy as np

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.steps import Measure, Reset, Step

_TOLERANCE = 1e-6  # a gate whose angle is in single precision has such errors


def same(first: HybridCircuit, second: HybridCircuit) -> bool:
    """Whether each qubit meets the same steps."""
    return first.qubits == second.qubits and _all_alike(_by_qubit(first), _by_qubit(second))


def interchangeable(first: HybridCircuit, second: HybridCircuit) -> bool:
    """Whether the steps come in one order, so the records do, and the qubits have one role."""
    return (
        first.qubits == second.qubits
        and first._roles == second._roles
        and _all_alike(list(first._steps), list(second._steps))
    )


def _by_qubit(hybrid: HybridCircuit) -> list[Step]:
    pairs: list[tuple[cirq.Qid, Step]] = []
    for step in hybrid._steps:
        qubits = (step.qubit,) if isinstance(step, Measure | Reset) else step.qubits
        pairs += ((qubit, step) for qubit in qubits)
    return [step for _, step in sorted(pairs, key=lambda pair: pair[0])]


def _all_alike(first: list[Step], second: list[Step]) -> bool:
    return len(first) == len(second) and all(map(_alike, first, second))


def _alike(a: Step, b: Step) -> bool:
    # A step's gate is one of a few types, for which Cirq's equality can be trusted.
    if a == b:
        return True
    if not (isinstance(a, cirq.Operation) and isinstance(b, cirq.Operation)):
        return False
    if a.qubits != b.qubits:
        return False
    if len(a.qubits) <= 10:
        return cirq.allclose_up_to_global_phase(
            cirq.unitary(a), cirq.unitary(b), rtol=0, atol=_TOLERANCE
        )
    # Only a controlled one-qubit gate is so wide. Its target's phase matters.
    assert isinstance(a.gate, cirq.ControlledGate) and isinstance(b.gate, cirq.ControlledGate)
    return a.gate.control_values == b.gate.control_values and np.allclose(
        cirq.unitary(a.gate.sub_gate), cirq.unitary(b.gate.sub_gate), rtol=0, atol=_TOLERANCE
    )
