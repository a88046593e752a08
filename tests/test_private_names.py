"""Private names of other libraries. Each is imported only where it is used, and tested here."""

import ast
from importlib import import_module
from pathlib import Path

import cirq
import cirq_google
import pytest
import sympy

import mipt_qsvt
from mipt_qsvt.backends import limits
from mipt_qsvt.circuits import cirq_json

USED = {
    "cirq_google.engine.runtime_estimator._estimate_run_time_seconds": "backends/limits.py",
    "cirq_google.json_resolver_cache._class_resolver_dictionary": "circuits/cirq_json.py",
}


def private_imports(statements):
    for node in statements:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
                if "._" in name.replace(".__", "") and not name.startswith("mipt_qsvt"):
                    yield name


def test_only_these_are_imported_and_none_with_its_module():
    root, found = Path(mipt_qsvt.__file__).parent, {}
    for path in root.rglob("*.py"):
        module = ast.parse(path.read_text(encoding="utf-8"))
        assert not list(private_imports(module.body)), f"import it in a function of {path}"
        found |= dict.fromkeys(private_imports(ast.walk(module)), path.relative_to(root).as_posix())
    assert found == USED


@pytest.mark.parametrize("name", USED)
def test_it_has_not_moved(name):
    module, _, attribute = name.rpartition(".")
    assert hasattr(import_module(module), attribute), f"{name} has moved; mend {USED[name]}"


def test_the_private_estimate_of_time_is_the_public_one():
    qubits = cirq.GridQubit.rect(1, 3)
    circuit = cirq.Circuit([cirq.X.on_each(qubits)] * 7, cirq.Z(qubits[0]) ** sympy.Symbol("t"))
    public = cirq_google.engine.estimate_run_sweep_time(circuit, cirq.Linspace("t", 0, 1, 20), 5000)
    assert limits._seconds(width=3, moments=8, points=20, repetitions=5000) == pytest.approx(public)


def test_the_private_resolver_finds_googles_gates():
    assert cirq_json._google("SycamoreGate") is cirq_google.SycamoreGate
