"""The value of an OpenQASM 3 expression. Nothing but arithmetic on floats and bits is done."""

import math
import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from openqasm3 import ast

from mipt_qsvt.circuits.qasm.arithmetic import DEFAULT_WIDTH, Word, binary, check_width
from mipt_qsvt.circuits.qasm.common import check_classical
from mipt_qsvt.circuits.qasm.outcomes import Cell, Outcomes, SignedCells
from mipt_qsvt.errors import InputError

Scope = Mapping[str, Any]  # a number, a qubit, a cell, or a register as the list of its members

CONSTANTS = {"pi": math.pi, "tau": math.tau, "euler": math.e}
CONSTANTS |= dict(zip("\u03c0\u03c4\u2107", CONSTANTS.values(), strict=True))
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ceiling": math.ceil,
    "popcount": int.bit_count,
}
_NONE: Outcomes = MappingProxyType({})


def value(node: Any, scope: Scope, outcomes: Outcomes = _NONE) -> Any:
    """A number, a member of a register, or a list of members."""
    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
            return node.value
        case ast.BitstringLiteral():
            return Word(node.value, node.width)
        case ast.Identifier(name=name):
            if name not in scope:
                raise InputError(f"{name} is not defined")
            return scope[name]
        case ast.IndexExpression():
            return _indexed(value(node.collection, scope, outcomes), node.index, scope, outcomes)
        case ast.IndexedIdentifier(indices=[index]):
            return _indexed(value(node.name, scope), index, scope, outcomes)
        case ast.Concatenation():
            return value(node.lhs, scope) + value(node.rhs, scope)
        case ast.UnaryExpression():
            return _unary(node.op.name, number(node.expression, scope, outcomes))
        case ast.BinaryExpression():
            return _binary(node, scope, outcomes)
        case ast.FunctionCall():
            if node.name.name not in _FUNCTIONS:
                raise InputError(f"the function {node.name.name} is not supported")
            arguments = (number(one, scope, outcomes) for one in node.arguments)
            return _FUNCTIONS[node.name.name](*arguments)
        case ast.Cast():
            return converted(number(node.argument, scope, outcomes), zero_of(node.type, scope))
    raise InputError(f"this {kind(node)} is not supported")


def number(node: Any, scope: Scope, outcomes: Outcomes = _NONE) -> Any:
    """A register of bits counts as the integer whose lowest bit is its first."""
    found = value(node, scope, outcomes)
    if isinstance(found, list):
        check_width(len(found))
        bits = (_read(member, outcomes) << i for i, member in enumerate(found))
        return Word(sum(bits), len(found), isinstance(found, SignedCells))
    return _read(found, outcomes)


def number_beside(other: Any, node: Any, scope: Scope, outcomes: Outcomes) -> Any:
    """As `number`. Qiskit writes no literal's width, so `~5` takes that of the number `other`."""
    if isinstance(other, Word) and _is_complement(node):
        inner = number(node.expression, scope, outcomes)
        return _unary("~", other.holding(inner) if type(inner) is int else inner)
    return number(node, scope, outcomes)


def whole(node: Any, scope: Scope, outcomes: Outcomes = _NONE) -> int:
    if (found := number(node, scope, outcomes)) % 1:
        raise InputError(f"{found} stands where a whole number is needed")
    return int(found)


def zero_of(declared: Any, scope: Scope) -> bool | Word | float:
    """A type is represented by its zero."""
    match declared:
        case ast.BoolType() | ast.BitType(size=None):
            return False
        case ast.FloatType():
            return 0.0
        case ast.BitType() | ast.UintType() | ast.IntType():
            width = DEFAULT_WIDTH if declared.size is None else whole(declared.size, scope)
            if width < 0:
                raise InputError(f"a width cannot be {width}")
            check_classical(width)
            return Word(0, width, signed=isinstance(declared, ast.IntType))
    raise InputError(f"the {kind(declared)} is not supported; bit, bool, int, uint and float are")


def constant(node: Any, scope: Scope) -> Any:
    """The value of a `const`. An integer does not wrap around, so it mixes freely with literals."""
    found = number(node.init_expression, scope)
    if isinstance(node.type, ast.BoolType | ast.BitType):
        return converted(found, zero_of(node.type, scope))
    return float(found) if isinstance(node.type, ast.FloatType | ast.AngleType) else int(found)


def converted(found: Any, zero: bool | Word | float) -> Any:
    """To the type of `zero`."""
    return zero.holding(found) if isinstance(zero, Word) else type(zero)(found)


def members(node: Any, scope: Scope, length: int = 0) -> range | list[int]:
    """Of a set or a range, whose end belongs to it. `length` is of the register that it indexes."""
    if isinstance(node, ast.DiscreteSet):
        return [whole(one, scope) for one in node.values]
    if not isinstance(node, ast.RangeDefinition):
        raise InputError("only a range or a set can be looped over")
    start, end, step = (
        default if part is None else whole(part, scope)
        for part, default in ((node.start, 0), (node.end, length - 1), (node.step, 1))
    )
    start, end = (i + length if i < 0 else i for i in (start, end))
    return range(start, end + (1 if step > 0 else -1), step)


def kind(node: Any) -> str:
    """
    >>> kind(ast.BreakStatement())
    'break statement'
    """
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(node).__name__).lower()


def _read(found: Any, outcomes: Outcomes) -> Any:
    if isinstance(found, Cell):
        return found.read(outcomes)
    if not isinstance(found, int | float):
        raise InputError("a qubit or a duration stands where a number is needed")
    return found


def _is_complement(node: Any) -> bool:
    return isinstance(node, ast.UnaryExpression) and node.op.name == "~"


def _unary(name: str, operand: Any) -> Any:
    if name == "-":
        return -operand
    if name == "!" or isinstance(operand, bool):
        return not operand
    if not isinstance(operand, Word):
        raise InputError(f"~{operand} needs a width; write it like ~uint[8]({operand})")
    return operand.holding(~operand)


def _binary(node: Any, scope: Scope, outcomes: Outcomes) -> Any:
    name = node.op.name
    if name == "&&":
        return bool(number(node.lhs, scope, outcomes) and number(node.rhs, scope, outcomes))
    if name == "||":
        return bool(number(node.lhs, scope, outcomes) or number(node.rhs, scope, outcomes))
    if name in ("<<", ">>"):  # the operands' widths have nothing to do with each other
        left, right = number(node.lhs, scope, outcomes), number(node.rhs, scope, outcomes)
    elif _is_complement(node.lhs) and isinstance(node.lhs.expression, ast.IntegerLiteral):
        right = number(node.rhs, scope, outcomes)
        left = number_beside(right, node.lhs, scope, outcomes)
    else:
        left = number(node.lhs, scope, outcomes)
        right = number_beside(left, node.rhs, scope, outcomes)
    return binary(name, left, right)


def _indexed(register: Any, index: Any, scope: Scope, outcomes: Outcomes) -> Any:
    one = index[0] if isinstance(index, list) and len(index) == 1 else index
    if type(register) is int:
        register = Word(register, DEFAULT_WIDTH)
    if isinstance(register, Word):
        check_width(register.width)
        register = [bool(register >> i & 1) for i in range(register.width)]
    if not isinstance(register, list) or isinstance(one, list):
        raise InputError("only a register or an integer can be indexed, and by one index")
    if isinstance(one, ast.DiscreteSet | ast.RangeDefinition):
        return [register[i] for i in members(one, scope, len(register))]
    return register[whole(one, scope, outcomes)]
