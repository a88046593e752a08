"""Hybrid circuits as Cirq JSON and OpenQASM 2."""

import json
import math
import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import cirq
import sympy

from mipt_qsvt.circuits.hybrid import MAX_QUBITS, HybridCircuit
from mipt_qsvt.errors import InputError, brief

_ATOMS = ("Symbol", "Integer", "Float", "pi", "E", "EulerGamma")


def from_json(text: str, name: str) -> HybridCircuit:
    """Reads Cirq JSON. `name` says where it came from, for error messages."""
    return _read(partial(_json, text), name, "a Cirq circuit")


def from_qasm(text: str, name: str) -> HybridCircuit:
    """The qubits are numbered through the registers, in the order in which they are declared."""
    return _read(partial(_qasm, text), name, "an OpenQASM 2 circuit that Cirq can read")


def to_json(hybrid: HybridCircuit) -> str:
    try:
        return cirq.to_json(hybrid.to_cirq(), indent=None)
    except RecursionError:
        raise InputError("the circuit is nested too deeply to be stored") from None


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
    _check_width(map(int, re.findall(r'"num_(?:qubits|controls)"\s*:\s*(\d{1,30})', text)), max)
    return cirq.read_json(json_text=text, resolvers=[_arithmetic, *cirq.DEFAULT_RESOLVERS, _google])


def _arithmetic(cirq_type: str) -> Any:
    """Sympy evaluates any text that it is handed, so it gets numbers and symbols only."""
    library, _, kind = cirq_type.partition(".")
    if library not in ("sympy", "pandas") or kind in _ATOMS:
        return None
    if kind == "Rational":
        return lambda p, q: sympy.Rational(int(p), int(q))
    if kind not in ("Add", "Mul", "Pow"):
        raise InputError(
            f"it holds a {brief(cirq_type)}; classical control and tables are not supported"
        )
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


def _qasm(text: str) -> cirq.Circuit:
    from cirq.contrib.qasm_import import circuit_from_qasm

    # Line breaks stay, so that Cirq's messages point at the right line.
    text = re.sub(r"//.*", "", text)
    text = re.sub(r"\bbarrier\b[^;]*;", lambda found: "\n" * found[0].count("\n"), text)
    if not re.match(r"\s*OPENQASM\s+2", text):
        raise InputError("only OpenQASM 2 is supported")
    if "^" in text:
        raise InputError("powers (^) are not supported in angles; write the number")
    sizes = [
        (name, int(size)) for name, size in re.findall(r"\b[qc]reg\s+(\w+)\s*\[\s*(\d+)", text)
    ]
    quantum = set(re.findall(r"\bqreg\s+(\w+)", text))
    _check_width((size for name, size in sizes if name in quantum), sum)
    if any(size > 1_000_000 for _, size in sizes):
        raise InputError("a classical register has more than 1,000,000 bits")
    names = (cirq.NamedQubit(f"{n}_{i}") for n, size in sizes if n in quantum for i in range(size))
    line: dict[cirq.Qid, cirq.Qid] = {qubit: cirq.LineQubit(i) for i, qubit in enumerate(names)}
    circuit = circuit_from_qasm(text).transform_qubits(line)
    # Cirq forgets a qubit without gates, which would shift the others' positions.
    return circuit + cirq.I.on_each(sorted(set(line.values()) - circuit.all_qubits()))


def _check_width(sizes: Any, total: Callable[[list[int]], int]) -> None:
    if (width := total([0, *sizes])) > MAX_QUBITS:
        raise InputError(f"it has {width:,} qubits; the limit is {MAX_QUBITS:,}")
