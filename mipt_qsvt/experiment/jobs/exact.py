"""The classical values that stand beside an estimate: sums over every record."""

import math
from collections.abc import Iterator

import numpy as np

from mipt_qsvt import theory
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.analysis import states
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.experiment.jobs import programs
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sources import hybrid_of
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Task

_SUMMED_UP_TO = 22  # qubits plus random measurements; about a second
_MOST_MATRICES = 2**24  # numbers in every record's density matrix


def summed(spec: Spec, task: Task, text: str) -> dict[str, dict[str, float]]:
    """column -> observable -> its mean over every record, or nothing where that is not cheap."""
    hybrid = hybrid_of(spec, task, text)
    whole = programs.purified(spec, hybrid)
    if len(whole.qubits) + len(drawing(whole).values) > _SUMMED_UP_TO:
        return {}
    branches = reference.branches(whole)
    weights = reference.squared_norms(branches)
    return {
        column: {key: float(value) for key, value in values}
        for column, values in _columns(spec, hybrid, branches, weights)
    }


def _columns(
    spec: Spec, hybrid: HybridCircuit, branches: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[str, list[tuple[str, float]]]]:
    observables = wanted.observables(spec, len(hybrid.qubits))
    if spec.teleportation is not None:
        found = np.array([teleported(spec, hybrid, branch) for branch in branches])
        for column, values in zip(("theory", "uhlmann"), found.T[1:], strict=True):
            yield column, [(observables[0].key, weights @ values)]
        return
    cheap = [one for one in observables if len(weights) * _matrix_size(one) <= _MOST_MATRICES]
    yield "exact", [(one.key, _mean(one, branches, weights)) for one in cheap]
    if spec.mixed is not None:
        shaped = np.array([transformed(spec, hybrid, branch) for branch in branches])
        yield "theory", [(one.key, _mean(one, shaped, weights)) for one in cheap]


def transformed(spec: Spec, hybrid: HybridCircuit, branch: np.ndarray) -> np.ndarray:
    """What the linear polynomial makes of sqrt(p_m) psi_m, whose references come last."""
    size = 2 ** len(spec.inputs)
    left, x, right = np.linalg.svd(branch.reshape(-1, size), full_matrices=False)
    values = programs.linear_of(spec, hybrid)(x * math.sqrt(size)) / math.sqrt(size)
    return (left * values @ right).reshape(branch.shape)


def teleported(spec: Spec, hybrid: HybridCircuit, branch: np.ndarray) -> tuple[float, float, float]:
    """The decoder's success probability and fidelity; and, without an erasure, a channel's best."""
    (decoding, polynomial), size = programs.decoding_of(spec, hybrid), 2 ** len(spec.inputs)
    matrix = branch.reshape(-1, size).T * math.sqrt(size)
    found = decoding.performance(
        matrix.reshape(size, *branch.shape[: len(hybrid.qubits)]), polynomial
    )
    best = theory.uhlmann_fidelity(np.linalg.svd(matrix, compute_uv=False) ** 2)
    success, fidelity = found
    # A flag that never holds leaves no fidelity, and no shot in the estimate either.
    return success, fidelity if success else 0.0, math.nan if decoding.erased else best


def _matrix_size(observable: Observable) -> int:
    quantity = observable.terms[0][0]
    return (
        1
        if quantity.kind == "trace"
        else (16 if quantity.kind == "design" else 4) ** len(quantity.qubits)
    )


def _mean(observable: Observable, branches: np.ndarray, weights: np.ndarray) -> float:
    normalised, total = (branches.T / np.sqrt(reference.squared_norms(branches))).T, 0.0
    for quantity, factor in observable.terms:
        values = states.values(quantity, normalised)
        if quantity.kind == "design":
            return float((np.abs(np.tensordot(weights, values, 1)) ** 2).sum())
        total += factor * weights @ (-np.log2(values) if observable.entropy else values)
    return total
