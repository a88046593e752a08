"""Checks the circuits that a spec would run against plain post-selection."""

import math
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt.backends import memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.hybrid import HybridCircuit, Record
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.experiment import jobs, pool, work
from mipt_qsvt.experiment.protocol import Request
from mipt_qsvt.experiment.spec import Spec, SpecLike, load
from mipt_qsvt.experiment.tasks import Task, tasks
from mipt_qsvt.qsvt import fixed_point

INFIDELITY = 1e-5
FLAG_TOLERANCE = 1e-3  # relative
_REFERENCE_BYTES_PER_AMPLITUDE = 80


def validate(spec: SpecLike, *, records: int = 4, circuits: int = 2) -> pd.DataFrame:
    """One row per record checked, with `ok` false on a mismatch.

    The circuit that round 2 would send is run on qsim. Its flagged state is compared with a
    separate simulation that projects at each measurement, and its flag probability with the
    closed form.

    Args:
        spec: A TOML file, or the same content as a dict.
        records: The most distinct records to check for each circuit.
        circuits: The most circuits to check at each parameter point.
    """
    records, circuits = whole_number("records", records, 1), whole_number("circuits", circuits, 1)
    experiment, base = load(spec)
    text, _ = work.circuit_file(experiment, base)
    rows: list[dict[str, Any]] = []
    for _, group in groupby(tasks(experiment), key=lambda task: task.point):
        for task in islice(group, circuits):
            rows += islice(_rows(experiment, task, text), records)
    return pd.DataFrame(rows)


def _rows(spec: Spec, task: Task, text: str | None) -> Iterator[dict[str, Any]]:
    backend = QsimBackend(threads=pool.cores())
    circuit, _ = work.prepare(spec, task, text, backend)
    if (need := _REFERENCE_BYTES_PER_AMPLITUDE << circuit.qubits) > memory.available():
        raise InputError(
            f"validating {task.name} needs {memory.size(need)} of memory for its "
            f"{circuit.qubits} qubits; use fewer"
        )
    hybrid = work.hybrid_of(spec, task, text)
    if circuit.only_record is None:
        draw = jobs.order(spec, task, hybrid, Request(1, (), spec.sampling.records))
        drawn = draw.samples(backend.run(draw.job)).records
    else:
        drawn = [circuit.only_record]
    for record in dict.fromkeys(drawn):
        checked = _check(spec, hybrid, tuple(map(int, record)), backend)
        yield {"task": task.name, "record": record, **checked}


def _check(
    spec: Spec, hybrid: HybridCircuit, record: Record, backend: QsimBackend
) -> dict[str, Any]:
    prepared = jobs.amplified(hybrid, spec.amplification)
    qubits = jobs.data_qubits(prepared)
    template = jobs.template(prepared.program, tuple(qubits))
    parameters = template.parameters([record], np.zeros((1, len(qubits), 2)))
    flag, state = backend.flagged_state(
        template.circuit, {name: float(values[0]) for name, values in parameters.items()}
    )

    (expected,) = reference.branches(hybrid, record)
    probability = float(np.vdot(expected, expected).real)
    degrees = [alternation.degree for alternation in prepared.program.alternations]
    theory = math.prod(
        fixed_point.flag_probability(
            reference.cluster_probability(prepared.wiring, cluster, record), degree, threshold
        )
        for cluster, degree, threshold in zip(
            prepared.clusters, degrees, prepared.thresholds, strict=True
        )
    )
    fidelity = _fidelity(expected, qubits, state)
    return {
        "probability": probability,
        "degrees": " ".join(map(str, degrees)),
        "fidelity": fidelity,
        "flag_probability": flag,
        "flag_theory": theory,
        "ok": fidelity >= 1 - INFIDELITY and abs(flag - theory) <= FLAG_TOLERANCE * theory,
    }


def _fidelity(expected: np.ndarray, qubits: list[int], state: np.ndarray) -> float:
    """Of the data qubits: `qubits` of `expected`, and the first axes of `state`."""
    size = 2 ** len(qubits)
    left = np.moveaxis(expected, qubits, range(len(qubits))).reshape(size, -1)
    right = state.reshape(size, -1).astype(complex)
    norms = float(np.linalg.norm(left) * np.linalg.norm(right))
    return float(np.linalg.norm(left.conj().T @ right) / norms) ** 2 if norms else 0.0
