"""Hybrid circuits as Cirq JSON and OpenQASM."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from mipt_qsvt.circuits import cirq_json, qasm
from mipt_qsvt.circuits.equality import interchangeable, same
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.storing import as_cirq_reads, to_json
from mipt_qsvt.errors import InputError, brief

__all__ = ["from_json", "from_qasm", "from_stored_json", "same", "text_to_store", "to_json"]


def from_json(text: str, name: str) -> HybridCircuit:
    """Reads Cirq JSON. `name` says where it came from, for error messages."""
    return _read(partial(cirq_json.read, text), name, "a Cirq circuit")


def text_to_store(text: str, hybrid: HybridCircuit) -> str:
    """The JSON `text` that `hybrid` was read from, unless Cirq would misread a condition in it.

    Earlier releases ran that misreading. A new text keeps their shots from passing for ours.
    """
    with suppress(Exception):  # Cirq may not read it at all
        if "KeyCondition" not in text or interchangeable(as_cirq_reads(text), hybrid):
            return text
    return to_json(hybrid)


def from_stored_json(text: str, name: str) -> HybridCircuit:
    """The circuit that a run folder with this text has run, whichever release made it."""
    hybrid = from_json(text, name)
    return as_cirq_reads(text) if "KeyCondition" in text else hybrid


def from_qasm(text: str, name: str) -> HybridCircuit:
    return _read(partial(qasm.read, text), name, "an OpenQASM circuit that can be read")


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
