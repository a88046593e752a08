"""Reads Cirq's JSON safely, and with the fields that Cirq's own reader drops or refuses."""

import math
import operator
import re
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import cirq
import numpy as np
import sympy

from mipt_qsvt.circuits.hybrid import check_size
from mipt_qsvt.circuits.unitaries import without_rounding
from mipt_qsvt.errors import InputError, brief

_ATOMS = ("Symbol", "Integer", "Float", "pi", "E", "EulerGamma")
_LOGIC = {"And", "Or", "Not", "Xor", "Equality", "Unequality", "Indexed", "IndexedBase"}
_LOGIC |= {"GreaterThan", "LessThan", "StrictGreaterThan", "StrictLessThan"}


def read(text: str) -> Any:
    """All that the text holds."""
    return _read(text, [_MENDED.get])


def read_as_cirq_does(text: str) -> Any:
    return _read(text, [])


def _read(text: str, first: Sequence[Any]) -> Any:
    # Cirq would build a tuple of this length.
    widths = re.findall(r'"num_(?:qubits|controls)"\s*:\s*(\d{1,30})', text)
    check_size(qubits=max(map(int, widths), default=0))
    resolvers = [*first, _arithmetic, *cirq.DEFAULT_RESOLVERS, _google]
    return cirq.read_json(json_text=text, resolvers=resolvers)


def _key_condition(key: cirq.MeasurementKey, index: int = -1, **_: Any) -> cirq.KeyCondition:
    """Cirq writes the index, and does not read it."""
    return cirq.KeyCondition(key, index)


def _matrix_gate(matrix: Any, qid_shape: Any, name: str | None = None, **_: Any) -> cirq.Gate:
    """Cirq refuses a rounded matrix. One that is not unitary is refused later, with its qubits."""
    entries = np.array(matrix)
    if entries.ndim == 2 and entries.size:
        entries = without_rounding(entries)
    return cirq.MatrixGate(entries, qid_shape=qid_shape, name=name, unitary_check=False)


def _tagged(sub_operation: cirq.Operation, tags: Sequence[Any], **_: Any) -> cirq.Operation:
    """A tuple comes back as a list, which Cirq cannot hash. No such tag means anything here."""
    return sub_operation.with_tags(*(tag for tag in tags if not isinstance(tag, list | dict)))


_MENDED = {"KeyCondition": _key_condition, "MatrixGate": _matrix_gate, "TaggedOperation": _tagged}


def _arithmetic(cirq_type: str) -> Any:
    """Sympy evaluates any text that it is handed, so it gets numbers and symbols only."""
    library, _, kind = cirq_type.partition(".")
    if library not in ("sympy", "pandas") or kind in _ATOMS:
        return None
    if kind == "Rational":
        return lambda p, q: sympy.Rational(int(p), int(q))
    if kind in _LOGIC:
        return lambda args: getattr(sympy, kind)(*(sympy.sympify(a, strict=True) for a in args))
    if kind not in ("Add", "Mul", "Pow"):
        raise InputError(f"it holds a {brief(cirq_type)}, which no supported operation needs")
    return partial(_combined, kind)


def _combined(kind: str, args: list[Any]) -> Any:
    terms = [sympy.sympify(term, strict=True) for term in args]
    if any(term.free_symbols for term in terms):
        return getattr(sympy, kind)(*terms, evaluate=False)
    # In floats, where a tower of powers overflows at once.
    return reduce(
        {"Add": operator.add, "Mul": operator.mul, "Pow": math.pow}[kind], map(float, terms)
    )


def _google(cirq_type: str) -> Any:
    """Resolves Google's gates, paying for that import only when a file holds one."""
    from cirq_google.json_resolver_cache import _class_resolver_dictionary

    return _class_resolver_dictionary().get(cirq_type)
