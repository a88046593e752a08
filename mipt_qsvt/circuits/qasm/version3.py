"""OpenQASM 3, from the reference parser's tree, with Qiskit's standard gates.

Qiskit's own importer is not used: it binds a gate's parameters in alphabetical order.
"""

import operator
import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from typing import Any

import cirq
import numpy as np
import openqasm3
from openqasm3 import ast
from qiskit.circuit.library import get_standard_gate_name_mapping

from mipt_qsvt.circuits.gates import MAX_MATRIX_QUBITS, inverse
from mipt_qsvt.circuits.hybrid import check_size
from mipt_qsvt.circuits.qasm import common
from mipt_qsvt.circuits.qasm.expressions import (
    CONSTANTS,
    constant,
    kind,
    members,
    number,
    value,
    whole,
)
from mipt_qsvt.circuits.qasm.memory import Memory
from mipt_qsvt.circuits.qasm.outcomes import Cell, Table
from mipt_qsvt.errors import InputError, brief

Scope = ChainMap[str, Any]
_OWN_NAMES = "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu id"
_STANDARD = {name: name for name in (*_OWN_NAMES.split(), "u1", "u2", "u3")}
_STANDARD |= {"CX": "cx", "phase": "p", "cphase": "cp"}
_LIBRARY = get_standard_gate_name_mapping()
_TIME = object()  # any duration or stretch: only delays use them, and those are ignored


@dataclass(frozen=True)
class _Definition:
    node: Any
    size: int
    level: int


def read(text: str) -> cirq.Circuit:
    """`text` has no comments."""
    reader, program = _Reader(), _parse(text)
    physical = {name: int(name[1:]) for name in re.findall(r"\$\d{1,100}", text)}
    check_size(qubits=(width := max(physical.values(), default=-1) + 1))
    reader.scope.update({name: cirq.LineQubit(i) for name, i in physical.items()})
    ops = list(reader.block(program.statements, reader.scope))
    if physical and reader.width:
        raise InputError("it has both declared qubits and physical ones, such as $0")
    return common.finished(ops, width or reader.width, reader.registers)


def _parse(text: str) -> ast.Program:
    with redirect_stderr(printed := StringIO()):  # ANTLR prints some of its complaints
        try:
            return openqasm3.parse(text)
        except openqasm3.parser.QASM3ParsingError as error:
            cause = re.sub(r"^L(\d+):C\d+", r"line \1", printed.getvalue() or str(error))
            mismatch = error.__cause__.args[0] if error.__cause__ and error.__cause__.args else None
    if token := getattr(mismatch, "offendingToken", None):
        cause = f"line {token.line}: {brief(repr(token.text))} is not expected here"
    raise InputError(brief(cause))


class _Reader:
    """A qubit is a `LineQubit`, and a classical bit is a `Cell`."""

    def __init__(self) -> None:
        self.scope: Scope = ChainMap(dict(CONSTANTS))
        self.width, self.registers = 0, dict[str, range]()
        self._gates: dict[str, str | _Definition] = {"U": "u"}
        self._memory = Memory()
        self._operations = 0

    def block(self, statements: Sequence[Any], scope: Scope) -> Iterator[cirq.Operation]:
        for node in statements:
            try:
                yield from self._statement(node, scope)
            except (ValueError, ArithmeticError, LookupError, TypeError) as error:
                where = "" if str(error).startswith("line ") else f"line {node.span.start_line}: "
                cause = "an index is out of range" if isinstance(error, IndexError) else error
                raise InputError(f"{where}{brief(cause, 400)}") from None

    def _statement(self, node: Any, scope: Scope) -> Iterator[cirq.Operation]:
        match node:
            case ast.Include():
                common.check_include(node.filename, "stdgates.inc")
                self._gates = _STANDARD | self._gates
            case ast.QubitDeclaration():
                size = 1 if node.size is None else whole(node.size, scope)
                self.registers[node.qubit.name] = range(self.width, self.width + size)
                check_size(qubits=self.width + size)
                qubits = cirq.LineQubit.range(self.width, self.width + size)
                self._declare(scope, node.qubit.name, qubits if node.size else qubits[0])
                self.width += size
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration() if isinstance(
                node.type, ast.DurationType | ast.StretchType
            ):
                self._declare(scope, node.identifier.name, _TIME)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.output):
                self._declare(scope, node.identifier.name, self._memory.variable(node.type, scope))
            case ast.ClassicalDeclaration():
                variable = self._memory.variable(node.type, scope)
                if isinstance(node.init_expression, ast.QuantumMeasurement):
                    yield from self._measure(node.init_expression, _listed(variable), scope)
                elif node.init_expression is not None:
                    self._memory.assign(variable, node.init_expression, scope)
                self._declare(scope, node.identifier.name, variable)
            case ast.ClassicalAssignment():
                self._assign(node, scope)
            case ast.ConstantDeclaration():
                self._declare(scope, node.identifier.name, constant(node, scope))
            case ast.AliasStatement():
                self._declare(scope, node.target.name, value(node.value, scope))
                self._spend(len(_listed(scope[node.target.name])))
            case ast.QuantumGateDefinition():
                self._define(node)
            case ast.QuantumGate() | ast.QuantumPhase():
                arguments = [_listed(value(qubit, scope), cirq.Qid) for qubit in node.qubits]
                count = max(map(len, arguments), default=1)
                self._spend(count * self._size(node))
                for on in zip(*(a * count if len(a) == 1 else a for a in arguments), strict=True):
                    yield from self._call(node, on, scope)
            case ast.QuantumMeasurementStatement():
                cells = [] if node.target is None else _listed(value(node.target, scope), Cell)
                yield from self._measure(node.measure, cells, scope)
            case ast.QuantumReset():
                self._spend(len(qubits := _listed(value(node.qubits, scope), cirq.Qid)))
                yield from cirq.reset_each(*qubits)
            case ast.BranchingStatement():
                holds = self._memory.evaluate(node.condition, scope).map(bool)
                yield from self._branch(holds, node.if_block, scope)
                yield from self._branch(holds.map(operator.not_), node.else_block, scope)
            case ast.SwitchStatement():
                yield from self._switch(node, scope)
            case ast.ForInLoop():
                values = members(node.set_declaration, scope)
                self._spend(len(values))
                for i in values:
                    yield from self.block(node.block, scope.new_child({node.identifier.name: i}))
            case ast.Box():
                yield from self.block(node.body, scope.new_child())
            case ast.CompoundStatement():
                yield from self.block(node.statements, scope.new_child())
            case ast.QuantumBarrier() | ast.DelayInstruction() | ast.Pragma():
                pass
            case ast.IODeclaration():
                raise InputError(
                    f"{node.identifier.name} is a free symbol; bind it before exporting"
                )
            case ast.WhileLoop():
                raise InputError("a while loop repeats by outcome, which a static circuit cannot")
            case _:
                raise InputError(f"this {kind(node)} is not supported")

    def _spend(self, operations: int) -> None:
        self._operations += operations
        check_size(operations=self._operations)

    def _declare(self, scope: Scope, name: str, meaning: Any) -> None:
        if name in scope.maps[0]:
            raise InputError(f"{name} is already defined")
        scope[name] = meaning

    def _measure(self, node: Any, cells: list[Cell], scope: Scope) -> list[cirq.Operation]:
        self._spend(len(qubits := _listed(value(node.qubit, scope), cirq.Qid)))
        keys = [self._memory.measure_into(cell) for cell in cells] or ["unused"] * len(qubits)
        if len(keys) != len(qubits):
            raise InputError(f"{len(qubits)} qubit(s) are measured into {len(keys)} bit(s)")
        return [cirq.measure(qubit, key=key) for qubit, key in zip(qubits, keys, strict=True)]

    def _assign(self, node: Any, scope: Scope) -> None:
        target, expression = value(node.lvalue, scope), node.rvalue
        if target is _TIME:
            return
        if not all(isinstance(one, Cell) for one in _listed(target)):
            raise InputError("only a variable can be assigned to")
        if name := node.op.name.removesuffix("="):
            expression = ast.BinaryExpression(ast.BinaryOperator[name], node.lvalue, node.rvalue)
        self._memory.assign(target, expression, scope)

    def _switch(self, node: Any, scope: Scope) -> Iterator[cirq.Operation]:
        target, taken = self._memory.evaluate(node.target, scope), set[int]()
        for labels, body in node.cases:
            values = {whole(label, scope) for label in labels}
            if twice := values & taken:
                raise InputError(f"this switch has two cases for {min(twice)}")
            taken |= values
            yield from self._branch(target.map(values.__contains__), body.statements, scope)
        if node.default is not None:
            others = target.map(lambda found: found not in taken)
            yield from self._branch(others, node.default.statements, scope)

    def _branch(self, holds: Table, body: Sequence[Any], scope: Scope) -> list[cirq.Operation]:
        if not any(holds.values):
            return []
        with self._memory.only_if(holds):
            ops = list(self.block(body, scope.new_child()))
        try:
            return common.conditioned(ops, holds.keys, holds) if ops else []
        except InputError as error:
            raise InputError(f"this statement {error}") from None

    def _define(self, node: Any) -> None:
        if node.name.name in self._gates:
            raise InputError(f"the gate {node.name.name} is already defined")
        calls = [call for call in node.body if not isinstance(call, ast.QuantumBarrier)]
        if odd := [c for c in calls if not isinstance(c, ast.QuantumGate | ast.QuantumPhase)]:
            raise InputError(f"a {kind(odd[0])} inside a gate is not supported")
        level = 1 + max((getattr(self._gate(call), "level", 0) for call in calls), default=0)
        common.check_level(level)
        self._gates[node.name.name] = _Definition(node, max(1, sum(map(self._size, calls))), level)

    def _gate(self, call: Any) -> "str | _Definition":
        if isinstance(call, ast.QuantumPhase):
            return "global_phase"
        if call.name.name == "sxdg":  # Cirq writes it without a definition
            return self._gates.get("sxdg", "sxdg")
        if call.name.name not in self._gates:
            raise InputError(f"the gate {call.name.name} is not defined")
        return self._gates[call.name.name]

    def _size(self, call: Any) -> int:
        return getattr(self._gate(call), "size", 1)

    def _call(self, node: Any, on: Sequence[cirq.Qid], scope: Scope) -> list[cirq.Operation]:
        """Global phases stay in, because a control makes them matter."""
        counts = [
            0 if "ctrl" not in m.modifier.name else whole(m.argument, scope) if m.argument else 1
            for m in node.modifiers
        ]
        if len(set(on)) < len(on) or sum(counts) > len(on):
            raise InputError("a gate is given one qubit twice, or too few qubits")
        first = sum(counts)
        ops = self._bare(node, on[first:], scope)
        for modifier, count in reversed(list(zip(node.modifiers, counts, strict=True))):
            name = modifier.modifier.name
            if name == "inv":
                ops = [inverse(op) for op in reversed(ops)]
            elif name == "pow":
                ops = [_power(ops, on[first:], number(modifier.argument, scope))]
            else:
                controls, first = on[first - count : first], first - count
                values = [int(name == "ctrl")] * count
                ops = [op.controlled_by(*controls, control_values=values) for op in ops]
        return ops

    def _bare(self, node: Any, on: Sequence[cirq.Qid], scope: Scope) -> list[cirq.Operation]:
        if isinstance(node, ast.QuantumPhase):
            return [cirq.global_phase_operation(np.exp(1j * number(node.argument, scope)))]
        gate, angles = self._gate(node), [float(number(one, scope)) for one in node.arguments]
        if isinstance(gate, str):
            needed = len(_LIBRARY[gate].params), _LIBRARY[gate].num_qubits
        else:
            needed = len(gate.node.arguments), len(gate.node.qubits)
        if needed != (len(angles), len(on)):
            raise InputError(
                f"{node.name.name} takes {needed[0]} angle(s) and {needed[1]} qubit(s)"
            )
        if isinstance(gate, str):
            return [common.cirq_gate(_LIBRARY[gate].base_class(*angles)).on(*on)]
        names = (one.name for one in (*gate.node.arguments, *gate.node.qubits))
        inner = self.scope.new_child(dict(zip(names, (*angles, *on), strict=True)))
        return [
            op
            for call in gate.node.body
            if not isinstance(call, ast.QuantumBarrier)
            for op in self._call(call, [value(qubit, inner) for qubit in call.qubits], inner)
        ]


def _power(ops: list[cirq.Operation], on: Sequence[cirq.Qid], exponent: float) -> cirq.Operation:
    if not 0 < len(on) <= MAX_MATRIX_QUBITS:
        raise InputError(f"pow is supported on 1 to {MAX_MATRIX_QUBITS} qubits")
    matrix = cirq.Circuit(ops).unitary(qubit_order=on, qubits_that_should_be_present=on)
    # An eigenvalue of -1 counts as exp(i pi), whichever way it was rounded.
    power = cirq.map_eigenvalues(matrix, lambda z: np.exp(1j * exponent * np.angle(z + 1e-12j)))
    return cirq.MatrixGate(power, unitary_check=False).on(*on)


def _listed(found: Any, member: type = object) -> list[Any]:
    listed = found if isinstance(found, list) else [found]
    if not all(isinstance(one, member) for one in listed):
        raise InputError(f"a {'bit' if member is Cell else 'qubit'} is needed here")
    return listed
