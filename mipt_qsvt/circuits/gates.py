"""Unitary gates in forms that Cirq and qsim both run, and agree on."""

from collections.abc import Iterator

import cirq
import numpy as np

from mipt_qsvt.circuits.unitaries import is_exactly_unitary, is_nearly_unitary, without_rounding
from mipt_qsvt.errors import InputError, brief

MAX_MATRIX_QUBITS = 6  # qsim's limit
_UNSOUND = "is not unitary to four digits, or has an angle that is not a number"

# Exact types: qsimcirq translates a subclass as its parent, whatever the subclass overrides.
_PORTABLE = {
    *(type(gate) for gate in (cirq.X, cirq.Y, cirq.Z)),
    cirq.XPowGate,
    cirq.YPowGate,
    cirq.ZPowGate,
    cirq.HPowGate,
    cirq.PhasedXZGate,
    cirq.CZPowGate,
    cirq.CXPowGate,
    cirq.SwapPowGate,
    cirq.ISwapPowGate,
    cirq.FSimGate,
    cirq.CCXPowGate,
    cirq.CCZPowGate,
    cirq.MatrixGate,
}


def portable(op: cirq.Operation) -> Iterator[cirq.Operation]:
    """Operations equal to the unitary `op` up to a global phase. The identity gives none."""
    gate, qubits = op.gate, op.qubits
    if not qubits or isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        return
    if gate is not None and type(gate) in _PORTABLE and len(qubits) <= MAX_MATRIX_QUBITS:
        yield gate.on(*qubits)
    elif len(qubits) > 2 and (controlled := multi_controlled(gate)) is not None:
        yield controlled.on(*qubits)
    elif len(qubits) <= MAX_MATRIX_QUBITS:
        yield cirq.MatrixGate(cirq.unitary(op).astype(complex), unitary_check=False).on(*qubits)
    else:
        parts = cirq.decompose_once(op, None)
        if parts is None or not {q for part in parts for q in part.qubits} <= set(qubits):
            raise InputError(
                f"{brief(op)} acts on {len(qubits)} qubits and does not decompose on them; "
                f"write it as gates on at most {MAX_MATRIX_QUBITS} qubits"
            )
        for part in parts:
            yield from portable(part)


def sound(op: cirq.Operation) -> cirq.Operation:
    """A portable operation, with the nearest unitary in place of a rounded matrix.

    Raises:
        InputError: If the matrix is not unitary. Cirq lets NaN and worse through.
    """
    controlled = op.gate if isinstance(op.gate, cirq.ControlledGate) else None
    try:
        with np.errstate(all="ignore"):
            matrix = cirq.unitary(controlled.sub_gate if controlled else op.gate)
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(_UNSOUND) from None
    if matrix.dtype == complex and is_exactly_unitary(matrix):
        return op
    if not is_nearly_unitary(matrix):
        raise InputError(_UNSOUND)
    gate = cirq.MatrixGate(without_rounding(matrix), unitary_check=False)
    if controlled:
        return cirq.ControlledGate(gate, control_values=controlled.control_values).on(*op.qubits)
    return gate.on(*op.qubits)


def unrounded(op: cirq.Operation) -> list[cirq.Operation]:
    """The unitary `op` itself, unless its matrix is rounded."""
    if len(op.qubits) > MAX_MATRIX_QUBITS or is_exactly_unitary(cirq.unitary(op)):
        return [op]
    try:
        return list(map(sound, portable(op)))
    except InputError as error:
        raise InputError(f"the operation {brief(op)} {error}") from None


def inverse(op: cirq.Operation) -> cirq.Operation:
    if isinstance(op.gate, cirq.MatrixGate):
        # Cirq's own inverse goes through eigenvalues: slower, and less exact.
        return cirq.MatrixGate(cirq.unitary(op).conj().T, unitary_check=False).on(*op.qubits)
    return cirq.inverse(op)


def conjugate(op: cirq.Operation) -> cirq.Operation:
    """The operation with the complex conjugate matrix."""
    if (gate := multi_controlled(op.gate)) is None:
        return cirq.MatrixGate(cirq.unitary(op).conj().astype(complex), unitary_check=False).on(
            *op.qubits
        )
    target = cirq.MatrixGate(cirq.unitary(gate.sub_gate).conj(), unitary_check=False)
    return cirq.ControlledGate(target, control_values=gate.control_values).on(*op.qubits)


def multi_controlled(gate: cirq.Gate | None) -> cirq.ControlledGate | None:
    """The gate as a one-qubit matrix under one pattern of controls, if that is what it is."""
    if isinstance(gate, cirq.CCXPowGate | cirq.CCZPowGate) and not gate.global_shift:
        kind = cirq.XPowGate if isinstance(gate, cirq.CCXPowGate) else cirq.ZPowGate
        gate = cirq.ControlledGate(kind(exponent=gate.exponent), 2)
    if not isinstance(gate, cirq.ControlledGate) or cirq.num_qubits(gate.sub_gate) != 1:
        return None
    values = list(gate.control_values.expand())
    if len(values) != 1:
        return None
    target = cirq.MatrixGate(np.asarray(cirq.unitary(gate.sub_gate), complex), unitary_check=False)
    return cirq.ControlledGate(target, control_values=values[0])


def bell_pair(a: cirq.Qid, b: cirq.Qid) -> list[cirq.Operation]:
    return [cirq.H(a), cirq.CNOT(a, b)]
