"""Dynamical decoupling by Cirq's transformer, for gates that are not yet known."""

from dataclasses import replace

import cirq
import numpy as np

from mipt_qsvt.hardware.compiler.ops import IDENTITY, fixed
from mipt_qsvt.hardware.compiler.schedule import Schedule

_SCHEMAS = {"xy4": "DEFAULT", "xx": "XX_PAIR", "yy": "YY_PAIR"}
_PAULIS = (IDENTITY, *map(fixed, (cirq.X, cirq.Y, cirq.Z)))
_STAND_IN = cirq.PhasedXZGate(x_exponent=0.37, z_exponent=0.21, axis_phase_exponent=0.11)


def decoupled(compiled: Schedule, schema: str) -> Schedule:
    """With pulses in the idle places of the one-qubit layers. No layer is added.

    The transformer merges Paulis into the gate that ends an idle stretch, and cannot do that to a
    symbol. So each slot shows it a stand-in, from which the Pauli is read back.
    """
    qubits, gate = compiled.layout.qubits, compiled.layout.entangler.gate
    cells = {qubit: cell for cell, qubit in qubits.items()}
    layers = [*compiled.turns, dict.fromkeys(qubits, ()) | dict(compiled.closing)]
    moments, places = list[cirq.Moment](), {}
    for i, layer in enumerate(layers):
        if layer:
            places[i] = len(moments)
            moments.append(cirq.Moment(_STAND_IN.on(qubits[cell]) for cell in layer))
        if i < len(compiled.pairs):
            moments.append(cirq.Moment(gate.on(qubits[a], qubits[b]) for a, b in compiled.pairs[i]))
    pulsed = cirq.add_dynamical_decoupling(cirq.Circuit(moments), schema=_SCHEMAS[schema])

    undo = cirq.unitary(_STAND_IN).conj().T
    result = [dict(layer) for layer in layers]
    for i, place in places.items():
        for op in sorted(pulsed[place], key=lambda op: op.qubits):
            cell = cells[op.qubits[0]]  # type: ignore[index]
            added = undo @ cirq.unitary(op) if cell in layers[i] else cirq.unitary(op)
            (pauli,) = (p for p in _PAULIS if abs(np.vdot(p.table, added)) > 1.999)
            if pauli is not IDENTITY:
                result[i][cell] = (pauli, *layers[i].get(cell, ()))
    closing = {cell: slot for cell, slot in result.pop().items() if slot}
    return replace(compiled, turns=result, closing=closing)
