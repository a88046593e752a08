"""A hybrid circuit as Cirq JSON that means the same.

Cirq's JSON leaves out some fields of some gates, and says nothing. So a text is read back and
compared before it is used. Tasks are named by a hash of it, so the forms and their order are fixed.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import cirq

from mipt_qsvt.circuits import cirq_json
from mipt_qsvt.circuits.equality import interchangeable
from mipt_qsvt.circuits.gates import portable
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.plain import plain_circuit
from mipt_qsvt.circuits.steps import flatten, steps_of
from mipt_qsvt.circuits.unitaries import is_exactly_unitary
from mipt_qsvt.errors import InputError, brief

# What brickwork is made of, and the commonest gates. Tests show that the JSON has all their fields.
_SAFE_QUBITS = {cirq.LineQubit, cirq.GridQubit, cirq.NamedQubit}
_SAFE_OPERATIONS = {cirq.GateOperation, type(cirq.X(cirq.LineQubit(0)))}
_SAFE_GATES = {
    type(cirq.X),
    cirq.IdentityGate,
    cirq.Ry,
    cirq.HPowGate,
    cirq.PhasedXZGate,
    cirq.CZPowGate,
    cirq.CXPowGate,
    cirq.ISwapPowGate,
    cirq.FSimGate,
    cirq.MeasurementGate,
    cirq.ResetChannel,
}


def to_json(hybrid: HybridCircuit) -> str:
    """The circuit as it was given if Cirq can read that back, and otherwise its steps."""
    with suppress(Exception):  # the user's tags, gates and conditions may raise anything
        circuit = hybrid.to_cirq()
        if _is_safe(circuit):
            return cirq.to_json(circuit, indent=None)
        return _checked(_without_own_gates(circuit), hybrid)
    try:
        return _checked(plain_circuit(hybrid.qubits, hybrid._steps, hybrid._roles), hybrid)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the circuit cannot be stored as Cirq JSON: {_cause(hybrid, error)}"
        ) from None


def as_cirq_reads(text: str) -> HybridCircuit:
    """What the text means to Cirq alone, and meant to the releases up to 0.2."""
    circuit = cirq_json.read_as_cirq_does(text)
    hybrid = HybridCircuit.from_cirq(circuit)
    if "CircuitOperation" in text and "KeyCondition" in text:
        return replace(hybrid, _steps=steps_of(circuit, lossy=True))
    return hybrid


def _checked(circuit: cirq.Circuit, hybrid: HybridCircuit) -> str:
    text = cirq.to_json(circuit, indent=None)
    if not interchangeable(as_cirq_reads(text), hybrid):
        raise InputError("it would be read back as another circuit")
    return text


def _cause(hybrid: HybridCircuit, error: Exception) -> str:
    for qubit in hybrid.qubits:
        if not type(qubit).__module__.startswith(("cirq.", "cirq_google.")):
            return (
                f"its qubits of the class {type(qubit).__name__} are not Cirq's; "
                "use LineQubit, GridQubit or NamedQubit"
            )
    return brief(error)


def _is_safe(circuit: cirq.Circuit) -> bool:
    """Whether reading it back is needless. That takes longer than the writing."""
    if any(getattr(part, "tags", ()) for part in (circuit, *circuit.moments)):
        return False
    return all(map(_is_safe_operation, circuit.all_operations()))


def _is_safe_operation(op: cirq.Operation) -> bool:
    if type(op.untagged) not in _SAFE_OPERATIONS or any(type(tag) is not str for tag in op.tags):
        return False
    if not _SAFE_QUBITS.issuperset(map(type, op.qubits)):
        return False
    kind = type(op.gate)
    if kind is cirq.MatrixGate:
        return is_exactly_unitary(cirq.unitary(op.gate))
    if kind in _SAFE_GATES:
        return not cirq.is_parameterized(op.gate)
    # By its name, because cirq_google is slow to import.
    return (kind.__module__, kind.__name__) == ("cirq_google.ops.sycamore_gate", "SycamoreGate")


def _without_own_gates(circuit: cirq.Circuit) -> cirq.Circuit:
    """A gate of the user's own class becomes its matrix."""
    if not any(map(_is_foreign, flatten(circuit))):
        return circuit
    return cirq.Circuit(map(_storable, flatten(circuit)), strategy=cirq.InsertStrategy.INLINE)


def _is_foreign(op: cirq.Operation) -> bool:
    gate: Any = op.without_classical_controls().gate
    gate = getattr(gate, "sub_gate", gate)
    return not (type(gate).__module__.startswith("cirq") and hasattr(gate, "_json_dict_"))


def _storable(op: cirq.Operation) -> list[cirq.Operation]:
    plain = op.without_classical_controls()
    if not (_is_foreign(op) and cirq.has_unitary(plain)):
        return [op]
    parts = list(portable(plain)) or cirq.I.on_each(op.qubits)
    return [part.with_classical_controls(*op.classical_controls) for part in parts]
