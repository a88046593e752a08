"""Where a task's hybrid circuit comes from: a file, or a brickwork family."""

import hashlib
import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.brickwork import brickwork
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Task, tasks
from mipt_qsvt.experiment.specs.text import read_text


def circuit_file(spec: Spec, base: Path) -> tuple[str | None, str | None]:
    """The spec's circuit file as Cirq JSON, and a hash of its content that ignores layout."""
    if spec.circuit.file is None:
        return None, None
    path = base / spec.circuit.file
    text = read_text(path)
    if path.suffix.lower().startswith(".qasm") or text.lstrip().startswith(("OPENQASM", "/")):
        text = files.to_json(files.from_qasm(text, str(path)))
    else:
        files.from_json(text, str(path))
    content = json.dumps(json.loads(text), sort_keys=True)
    return text, hashlib.sha256(content.encode()).hexdigest()


def hybrid_of(spec: Spec, task: Task, text: str | None) -> HybridCircuit:
    if text is None:
        return brickwork(**dict(task.point), seed=task.seed(spec, "circuit"))
    return _parse(text, task.name)


def first_circuits(spec: Spec, base: Path, count: int) -> Iterator[tuple[Task, HybridCircuit]]:
    """Up to `count` circuits at each parameter point."""
    text, _ = circuit_file(spec, base)
    return ((task, hybrid_of(spec, task, text)) for task in tasks(spec) if task.realization < count)


@lru_cache(maxsize=8)
def _parse(text: str, name: str) -> HybridCircuit:
    return files.from_json(text, name)
