"""What the readers of both versions share."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import cirq
import numpy as np
import sympy
from qiskit.circuit import ControlledGate
from qiskit.quantum_info import Operator

from mipt_qsvt.circuits.feedback import check_bits
from mipt_qsvt.circuits.hybrid import ANCILLA
from mipt_qsvt.errors import InputError, brief

_MOST_LEVELS = 90  # of gates that are defined by other gates
_MOST_CLASSICAL_BITS = 1_000_000
_ANCILLA_NAME = re.compile(r"(a|anc[a-z]*|aux[a-z]*|syn[a-z]*)[_\d]*", re.IGNORECASE)
_SAME = {"id": cirq.I, "x": cirq.X, "h": cirq.H, "cx": cirq.CNOT, "cz": cirq.CZ}


def cirq_gate(gate: Any) -> cirq.Gate:
    """One of Qiskit's standard gates, with its phase, on the same order of qubits."""
    if gate.name in _SAME:
        return _SAME[gate.name]
    if not np.isfinite(np.array(gate.params, float)).all():
        raise InputError(f"the gate {gate.name} has an angle that is not a finite number")
    if gate.num_qubits > 2 and isinstance(gate, ControlledGate) and gate.base_gate.num_qubits == 1:
        return cirq.ControlledGate(cirq_gate(gate.base_gate), gate.num_ctrl_qubits)
    matrix = Operator(gate).reverse_qargs().data
    return cirq.MatrixGate(matrix, name=gate.name, unitary_check=False)


def check_include(name: str, known: str) -> None:
    if name != known:
        raise InputError(
            f'it includes {brief(repr(name))}, and no file is ever read; only "{known}" is known. '
            "Export the circuit in standard gates, or paste that file's definitions in"
        )


def check_level(level: int) -> None:
    if level > _MOST_LEVELS:
        raise RecursionError


def check_classical(bits: int) -> None:
    if bits > _MOST_CLASSICAL_BITS:
        raise InputError(f"it has more than {_MOST_CLASSICAL_BITS:,} classical bits")


def conditioned(
    ops: Iterable[cirq.Operation], keys: Sequence[str], holds: Callable[[Mapping[str, int]], bool]
) -> list[cirq.Operation]:
    """`ops` where `holds` is true of the measured bits `keys`. An error continues a sentence."""
    check_bits(len(keys))
    every = list(product((0, 1), repeat=len(keys)))
    true = [bits for bits in every if holds(dict(zip(keys, bits, strict=True)))]
    if len(true) in (0, len(every)):
        return list(ops) if true else []
    formula = sympy.SOPform(list(map(sympy.Symbol, keys)), true)
    found: list[cirq.Operation] = []
    for op in ops:
        if len(op.qubits) > 1 or not cirq.has_unitary(op.without_classical_controls()):
            raise InputError(
                f"puts {brief(op)} under classical control; only one-qubit gates may be"
            )
        if op.qubits:
            found.append(op.with_classical_controls(str(formula) if formula.is_Symbol else formula))
    return found


def finished(
    ops: Iterable[cirq.Operation], width: int, registers: Mapping[str, Collection[int]]
) -> cirq.Circuit:
    circuit, line = cirq.Circuit(op for op in ops if op.qubits), cirq.LineQubit.range(width)
    # Cirq forgets a qubit without gates, which would shift the others' positions.
    circuit += cirq.I.on_each(sorted(set(line) - circuit.all_qubits()))
    for name, places in registers.items():
        if len(registers) > 1 and _ANCILLA_NAME.fullmatch(name):
            circuit += [cirq.I(line[i]).with_tags(ANCILLA) for i in places]
    return circuit
