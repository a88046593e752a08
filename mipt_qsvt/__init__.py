"""Entanglement in monitored quantum circuits, without post-selection.

The names in `__all__` are the public interface. Every other submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mipt_qsvt import theory
    from mipt_qsvt.algorithms.amplify import amplify
    from mipt_qsvt.algorithms.decoders import decoder
    from mipt_qsvt.algorithms.mixed import amplify_mixed, singular_value_transform
    from mipt_qsvt.analysis.estimate import Estimate
    from mipt_qsvt.analysis.purity import randomized_purity
    from mipt_qsvt.analysis.scaling import Scaling, finite_size_scaling
    from mipt_qsvt.circuits.brickwork import brickwork
    from mipt_qsvt.circuits.hybrid import HybridCircuit
    from mipt_qsvt.errors import InputError
    from mipt_qsvt.experiment.away.ingestion import ingest
    from mipt_qsvt.experiment.away.packaging import package
    from mipt_qsvt.experiment.away.remote import run_on_engine
    from mipt_qsvt.experiment.planning import plan
    from mipt_qsvt.experiment.runner import run
    from mipt_qsvt.experiment.tables.results import Results, analyze
    from mipt_qsvt.experiment.validation import validate
    from mipt_qsvt.hardware.compiler import compile_for
    from mipt_qsvt.qsvt.heralded import HeraldedCircuit
    from mipt_qsvt.qsvt.phases import qsvt_phases
    from mipt_qsvt.qsvt.polynomials import (
        grover_polynomial,
        inverse_polynomial,
        linear_polynomial,
        sign_polynomial,
    )

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "HeraldedCircuit",
    "HybridCircuit",
    "InputError",
    "Results",
    "Scaling",
    "amplify",
    "amplify_mixed",
    "analyze",
    "brickwork",
    "compile_for",
    "decoder",
    "finite_size_scaling",
    "grover_polynomial",
    "ingest",
    "inverse_polynomial",
    "linear_polynomial",
    "package",
    "plan",
    "qsvt_phases",
    "randomized_purity",
    "run",
    "run_on_engine",
    "sign_polynomial",
    "singular_value_transform",
    "theory",
    "validate",
]

# Cirq takes seconds to import, so each name is loaded on first use.
_MODULES = {
    "Estimate": "analysis.estimate",
    "HeraldedCircuit": "qsvt.heralded",
    "HybridCircuit": "circuits.hybrid",
    "InputError": "errors",
    "Results": "experiment.tables.results",
    "Scaling": "analysis.scaling",
    "amplify": "algorithms.amplify",
    "amplify_mixed": "algorithms.mixed",
    "analyze": "experiment.tables.results",
    "brickwork": "circuits.brickwork",
    "compile_for": "hardware.compiler",
    "decoder": "algorithms.decoders",
    "finite_size_scaling": "analysis.scaling",
    "grover_polynomial": "qsvt.polynomials",
    "ingest": "experiment.away.ingestion",
    "inverse_polynomial": "qsvt.polynomials",
    "linear_polynomial": "qsvt.polynomials",
    "package": "experiment.away.packaging",
    "plan": "experiment.planning",
    "qsvt_phases": "qsvt.phases",
    "randomized_purity": "analysis.purity",
    "run": "experiment.runner",
    "run_on_engine": "experiment.away.remote",
    "sign_polynomial": "qsvt.polynomials",
    "singular_value_transform": "algorithms.mixed",
    "validate": "experiment.validation",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(f"{__name__}.theory")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
