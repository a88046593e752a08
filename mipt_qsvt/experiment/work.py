"""What a worker does. Each function is pure, and never touches the run folder."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path

import numpy as np

from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.analysis.ensemble import PURITY, QUENCHED
from mipt_qsvt.backends.job import Backend
from mipt_qsvt.circuits import files, reference
from mipt_qsvt.circuits.brickwork import brickwork
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment import jobs
from mipt_qsvt.experiment.protocol import Request
from mipt_qsvt.experiment.samples import bit_strings
from mipt_qsvt.experiment.spec import Spec, read_text
from mipt_qsvt.experiment.tasks import Circuit, Task

_EXACT_UP_TO = 22  # qubits plus random measurements; about a second


def circuit_file(spec: Spec, base: Path) -> tuple[str | None, str | None]:
    """The text of the spec's circuit file, and a hash of its content that ignores layout."""
    if spec.circuit.file is None:
        return None, None
    path = base / spec.circuit.file
    text = read_text(path)
    files.from_json(text, str(path))
    content = json.dumps(json.loads(text), sort_keys=True)
    return text, hashlib.sha256(content.encode()).hexdigest()


def hybrid_of(spec: Spec, task: Task, text: str | None) -> HybridCircuit:
    if text is None:
        return brickwork(**dict(task.point), seed=task.seed(spec, "circuit"))
    return _parse(text, task.name)


def prepare(spec: Spec, task: Task, text: str | None, backend: Backend) -> tuple[Circuit, int]:
    """The task's circuit and the memory that its jobs need, or the reason they cannot run."""
    hybrid = hybrid_of(spec, task, text)
    spec.subsystem(len(hybrid.qubits))
    draw, length = drawing(hybrid), hybrid.num_measurements
    requests = [Request(2, (("0" * length, 0),), spec.sampling.shots)]
    only_record = None
    if draw.values:
        requests.append(Request(1, (), spec.sampling.records))
    else:
        (only_record,) = bit_strings(draw.records(np.zeros((1, 0), np.uint8)))
    # Degree 3 has the width of any higher degree, and is quick to build.
    short = spec.amplification.model_copy(update={"degree": min(3, spec.amplification.degree or 3)})
    probe = spec.model_copy(update={"amplification": short})
    try:
        need = max(backend.memory(jobs.order(probe, task, hybrid, r).job) for r in requests)
        jobs.amplified(hybrid, spec.amplification)
    except InputError as error:
        raise InputError(f"{task.name} cannot run: {error}") from None
    return Circuit(text or files.to_json(hybrid), len(hybrid.qubits), length, only_record), need


def sample(
    spec: Spec, task: Task, circuit: Circuit, request: Request, backend: Backend
) -> tuple[str, bytes]:
    """A job's id and its shots as Parquet."""
    order = jobs.order(spec, task, _parse(circuit.json, task.name), request)
    return order.job.id, order.samples(backend.run(order.job)).to_parquet()


def exact(spec: Spec, task: Task, circuit: Circuit) -> dict[str, float]:
    """The observables summed over every record, or nothing where that is not cheap."""
    hybrid = _parse(circuit.json, task.name)
    if circuit.qubits + len(drawing(hybrid).values) > _EXACT_UP_TO:
        return {}
    weights, purities = reference.ensemble(hybrid, spec.subsystem(circuit.qubits))
    return {PURITY: float(weights @ purities), QUENCHED: float(weights @ -np.log2(purities))}


@lru_cache(maxsize=8)
def _parse(text: str, name: str) -> HybridCircuit:
    return files.from_json(text, name)
