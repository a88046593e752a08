"""Hybrid circuits as Cirq JSON."""

import json
from typing import Any

import cirq

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError, brief


def from_json(text: str, name: str) -> HybridCircuit:
    """Reads Cirq JSON. `name` says where it came from, for error messages."""
    try:
        circuit = cirq.read_json(json_text=text, resolvers=[*cirq.DEFAULT_RESOLVERS, _google])
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    except (
        Exception
    ) as error:  # Cirq passes the fields to any constructor, which may raise anything
        raise InputError(f"{name} is not a Cirq circuit: {brief(error)}") from None
    try:
        return HybridCircuit.from_cirq(circuit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def to_json(hybrid: HybridCircuit) -> str:
    return cirq.to_json(hybrid.to_cirq(), indent=None)


def _google(cirq_type: str) -> Any:
    """Resolves Google's gates, paying for that import only when a file holds one."""
    from cirq_google.json_resolver_cache import _class_resolver_dictionary

    return _class_resolver_dictionary().get(cirq_type)
