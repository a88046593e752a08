"""The value of an OpenQASM 3 expression. Nothing but arithmetic on floats and bits is done."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from openqasm3 import ast

from mipt_qsvt.errors import InputError

Scope = Mapping[str, Any]  # a number, or a register as the list of its members

CONSTANTS = {"pi": math.pi, "tau": math.tau, "euler": math.e}
CONSTANTS |= dict(zip("\u03c0\u03c4\u2107", CONSTANTS.values(), strict=True))
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ceiling": math.ceil,
}
_UNARY: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "!": operator.not_}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt},
    **{"<=": operator.le, ">=": operator.ge, "&": operator.and_, "|": operator.or_},
    **{"^": operator.xor, "%": operator.mod, ">>": operator.rshift, "**": math.pow},
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
}


def value(node: Any, scope: Scope) -> Any:
    """A number, a member of a register, or a list of members."""
    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
            return node.value
        case ast.BitstringLiteral():
            return node.value
        case ast.Identifier(name=name):
            if name not in scope:
                raise InputError(f"{name} is not defined")
            return scope[name]
        case ast.IndexExpression():
            return _indexed(value(node.collection, scope), node.index, scope)
        case ast.IndexedIdentifier(indices=[index]):
            return _indexed(value(node.name, scope), index, scope)
        case ast.Concatenation():
            return value(node.lhs, scope) + value(node.rhs, scope)
        case ast.UnaryExpression() if node.op.name in _UNARY:
            return _UNARY[node.op.name](number(node.expression, scope))
        case ast.UnaryExpression() if isinstance(
            bits := value(node.expression, scope), bool | list
        ):
            return [bit is False for bit in bits] if isinstance(bits, list) else not bits
        case ast.BinaryExpression() if node.op.name in _BINARY:
            return _binary(node.op.name, number(node.lhs, scope), number(node.rhs, scope))
        case ast.FunctionCall() if node.name.name in _FUNCTIONS:
            return _FUNCTIONS[node.name.name](*(number(one, scope) for one in node.arguments))
        case ast.Cast(type=ast.BoolType()):
            return bool(number(node.argument, scope))
        case ast.Cast(type=ast.UintType(size=None) | ast.IntType(size=None)):
            return int(number(node.argument, scope))
    raise InputError(f"this {kind(node)} is not supported")


def number(node: Any, scope: Scope) -> Any:
    """A register of bits counts as the integer whose lowest bit is its first."""
    found = value(node, scope)
    if isinstance(found, list) and all(isinstance(bit, bool) for bit in found):
        return sum(bit << i for i, bit in enumerate(found))
    if not isinstance(found, int | float):
        raise InputError("a qubit or a measured bit stands where a fixed number is needed")
    return found


def whole(node: Any, scope: Scope) -> int:
    if (found := number(node, scope)) % 1:
        raise InputError(f"{found} stands where a whole number is needed")
    return int(found)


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


def _binary(name: str, left: Any, right: Any) -> Any:
    if name == "/" and isinstance(left, int) and isinstance(right, int):
        if left % right:
            raise InputError(
                f"{left}/{right} would be rounded in OpenQASM 3; write {left}.0/{right}"
            )
        return left // right
    found = _BINARY[name](left, right)
    return float(found) if name == "*" and abs(found) > 2**64 else found  # so that none grows huge


def _indexed(register: Any, index: Any, scope: Scope) -> Any:
    one = index[0] if isinstance(index, list) and len(index) == 1 else index
    if not isinstance(register, list) or isinstance(one, list):
        raise InputError("only a register can be indexed, and by one index")
    if isinstance(one, ast.DiscreteSet | ast.RangeDefinition):
        return [register[i] for i in members(one, scope, len(register))]
    return register[whole(one, scope)]
