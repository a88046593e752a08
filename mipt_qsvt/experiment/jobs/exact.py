"""Classical answers: sums over every record beside an estimate, and the exact backend."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mipt_qsvt import theory
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.analysis import states
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.backends import memory, trajectories
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.brickwork import layers
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.jobs import programs
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sources import hybrid_of
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Task

_SUMMED_UP_TO = 22  # qubits plus random measurements; about a second
_MOST_MATRICES = 2**24  # numbers in every record's density matrix
_BYTES_PER_AMPLITUDE = 48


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


def check(spec: Spec, text: str | None, task: Task) -> int:
    """The memory that the exact backend needs for circuits like this one."""
    qubits = len(hybrid_of(spec, task, text).qubits) if text else dict(task.point)["qubits"]
    wanted.check(spec, qubits, exact=True)
    if not text:
        next(layers(**dict(task.point), seed=0))
    if (need := _BYTES_PER_AMPLITUDE << qubits + len(spec.inputs)) > (free := memory.available()):
        raise InputError(
            f"{task.name} cannot run: its state needs {memory.size(need)} of memory, but "
            f"{memory.size(free)} is free. Use fewer qubits"
        )
    return need


def sampled(spec: Spec, text: str | None, task: Task) -> dict[str, Any]:
    """Each quantity's exact value on `records` trajectories, drawn by the Born rule."""
    if spec.teleportation is not None:
        return _teleportations(spec, task, hybrid_of(spec, task, text))
    if text or spec.inputs:
        hybrid = hybrid_of(spec, task, text)
        circuit, qubits = (
            trajectories.from_hybrid(programs.purified(spec, hybrid)),
            len(hybrid.qubits),
        )
    else:
        qubits = dict(task.point)["qubits"]
        circuit = trajectories.from_layers(
            qubits, layers(**dict(task.point), seed=task.seed(spec, "circuit"))
        )
    seeds = np.random.default_rng(task.seed(spec, "trajectories")).integers(
        2**31, size=spec.sampling.records
    )
    found: dict[Quantity, list[Any]] = {
        q: [] for q in wanted.quantities(wanted.observables(spec, qubits))
    }
    for state in trajectories.final_states(circuit, seeds.tolist()):
        for quantity, values in found.items():
            values.append(states.values(quantity, state[None])[0])
    columns = {}
    for quantity, values in found.items():
        array = np.array(values)
        if quantity.kind == "design":
            array = states.design(array, array, np.ones(len(array)))
        columns[quantity.key] = array.tolist()
    return {"qubits": qubits, "values": columns}


def _teleportations(spec: Spec, task: Task, hybrid: HybridCircuit) -> dict[str, Any]:
    """The polynomial needs each record's probability, which a collapsed state has forgotten."""
    whole, rng = (
        programs.purified(spec, hybrid),
        np.random.default_rng(task.seed(spec, "trajectories")),
    )
    draws = (reference.trajectory(whole, rng) for _ in range(spec.sampling.records))
    (quantity,) = wanted.quantities(wanted.observables(spec, len(hybrid.qubits)))
    values = [teleported(spec, hybrid, branch)[1] for branch in draws]
    return {"qubits": len(hybrid.qubits), "values": {quantity.key: values}}
