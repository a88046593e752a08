"""Hybrid circuits as Cirq JSON and OpenQASM."""

import json
import math
import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import cirq
import sympy

from mipt_qsvt.circuits import qasm
from mipt_qsvt.circuits.gates import portable
from mipt_qsvt.circuits.hybrid import HybridCircuit, check_size
from mipt_qsvt.circuits.steps import Step, flatten
from mipt_qsvt.errors import InputError, brief

_ATOMS = ("Symbol", "Integer", "Float", "pi", "E", "EulerGamma")
_LOGIC: tuple[str, ...] = (
    "And",
    "Or",
    "Not",
    "Xor",
    "Equality",
    "Unequality",
    "Indexed",
    "IndexedBase",
)
_LOGIC += ("GreaterThan", "LessThan", "StrictGreaterThan", "StrictLessThan")


def from_json(text: str, name: str) -> HybridCircuit:
    """Reads Cirq JSON. `name` says where it came from, for error messages."""
    return _read(partial(_json, text), name, "a Cirq circuit")


def from_qasm(text: str, name: str) -> HybridCircuit:
    return _read(partial(qasm.read, text), name, "an OpenQASM circuit that can be read")


def to_json(hybrid: HybridCircuit) -> str:
    """A gate of the user's own class is stored as its matrix."""
    try:
        circuit = hybrid.to_cirq()
        if any(map(_is_foreign, flatten(circuit))):
            circuit = cirq.Circuit(
                map(_storable, flatten(circuit)), strategy=cirq.InsertStrategy.INLINE
            )
        return cirq.to_json(circuit, indent=None)
    except RecursionError:
        raise InputError("the circuit is nested too deeply to be stored") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"the circuit cannot be stored as Cirq JSON: {brief(error)}") from None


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


def same(first: HybridCircuit, second: HybridCircuit) -> bool:
    """Whether each qubit meets the same steps, up to their phases and rounding."""

    def wires(hybrid: HybridCircuit) -> list[Step]:
        on = ((q, s) for s in hybrid._steps for q in getattr(s, "qubits", None) or [s.qubit])  # type: ignore[union-attr]
        return [step for _, step in sorted(on, key=lambda pair: pair[0])]

    def alike(a: Step, b: Step) -> bool:
        if not (isinstance(a, cirq.Operation) and isinstance(b, cirq.Operation)):
            return a == b
        return a == b or (
            a.qubits == b.qubits
            and len(a.qubits) <= 10
            and cirq.allclose_up_to_global_phase(cirq.unitary(a), cirq.unitary(b), atol=1e-7)
        )

    a, b = wires(first), wires(second)
    return first.qubits == second.qubits and len(a) == len(b) and all(map(alike, a, b))


def _read(parse: Callable[[], Any], name: str, kind: str) -> HybridCircuit:
    try:
        return HybridCircuit.from_cirq(parse())
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply") from None
    except Exception as error:  # Cirq passes the fields to constructors, which may raise anything
        raise InputError(f"{name} is not {kind}: {brief(error)}") from None


def _json(text: str) -> Any:
    # Cirq would build a tuple of this length.
    widths = re.findall(r'"num_(?:qubits|controls)"\s*:\s*(\d{1,30})', text)
    check_size(qubits=max(map(int, widths), default=0))
    return cirq.read_json(json_text=text, resolvers=[_arithmetic, *cirq.DEFAULT_RESOLVERS, _google])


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
