"""The exact backend: each quantity's value on trajectories that are drawn by the Born rule."""

from typing import Any

import numpy as np

from mipt_qsvt.analysis import states
from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.trajectories import Trajectories
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.brickwork import layers
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.jobs import programs
from mipt_qsvt.experiment.jobs.exact import teleported
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sources import hybrid_of
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Task

_BYTES_PER_AMPLITUDE = 48


def check(spec: Spec, text: str | None, task: Task) -> int:
    """The memory that the exact backend needs for circuits like this one."""
    qubits = len(hybrid_of(spec, task, text).qubits) if text else dict(task.point)["qubits"]
    wanted.check(spec, qubits, exact=True)
    if spec.teleportation is not None:
        programs.decoding_of(spec, hybrid_of(spec, task, text))
    if not text:
        next(layers(**dict(task.point), seed=0))
    if (need := _BYTES_PER_AMPLITUDE << qubits + len(spec.inputs)) > (free := memory.available()):
        raise InputError(
            f"{task.name} cannot run: its state needs {memory.size(need)} of memory, but "
            f"{memory.size(free)} is free. Use fewer qubits"
        )
    return need


def sampled(spec: Spec, text: str | None, task: Task) -> dict[str, Any]:
    """The circuit's `qubits`, and each quantity's `values` on `records` trajectories."""
    rng = np.random.default_rng(task.seed(spec, "trajectories"))
    if spec.teleportation is not None:
        return _teleportations(spec, hybrid_of(spec, task, text), rng)
    if text or spec.inputs:
        hybrid = hybrid_of(spec, task, text)
        qubits = len(hybrid.qubits)
        circuit = Trajectories.from_hybrid(programs.purified(spec, hybrid))
    else:
        qubits = dict(task.point)["qubits"]
        bricks = layers(**dict(task.point), seed=task.seed(spec, "circuit"))
        circuit = Trajectories.from_layers(qubits, bricks)
    quantities = wanted.quantities(wanted.observables(spec, qubits))
    found: dict[Quantity, list[Any]] = {quantity: [] for quantity in quantities}
    only_traces = all(quantity.kind == "trace" for quantity in quantities)
    for _ in range(spec.sampling.records):
        state = circuit.sample(rng)
        amplitudes = state.amplitudes if only_traces else state.whole()
        for quantity, values in found.items():
            values.append(states.values(quantity, amplitudes[None])[0])
    columns = {}
    for quantity, values in found.items():
        array = np.array(values)
        if quantity.kind == "design":
            array = states.design(array, array, np.ones(len(array)))
        columns[quantity.key] = array.tolist()
    return {"qubits": qubits, "values": columns}


def _teleportations(spec: Spec, hybrid: HybridCircuit, rng: np.random.Generator) -> dict[str, Any]:
    """The polynomial needs each record's probability, which a collapsed state has forgotten."""
    whole = programs.purified(spec, hybrid)
    draws = (reference.trajectory(whole, rng) for _ in range(spec.sampling.records))
    (quantity,) = wanted.quantities(wanted.observables(spec, len(hybrid.qubits)))
    values = [teleported(spec, hybrid, branch)[1] for branch in draws]
    return {"qubits": len(hybrid.qubits), "values": {quantity.key: values}}
