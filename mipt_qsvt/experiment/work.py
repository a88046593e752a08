"""What a worker does. Each function is pure, and never touches the run folder."""

import hashlib
import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.analysis.ensemble import PURITY, QUENCHED
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend, Job
from mipt_qsvt.circuits import files, reference
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.jobs import Setup
from mipt_qsvt.experiment.protocol import DRAW, MEASURE, POINTS_PER_JOB, Request
from mipt_qsvt.experiment.samples import bit_strings
from mipt_qsvt.experiment.sources import hybrid_of
from mipt_qsvt.experiment.spec import Spec
from mipt_qsvt.experiment.tasks import Circuit, Task

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target

_BYTES_PER_SETTING = 600
_EXACT_UP_TO = 22  # qubits plus random measurements; about a second


def settled(setup: Setup) -> Setup:
    """With a number for degree = "auto". Without noise, the degrees from delta are the best."""
    if setup.spec.amplification.degree != "auto":
        return setup
    degree = None
    if setup.target is not None:
        from mipt_qsvt.experiment.planning import recommended_degree

        degree = recommended_degree(setup)
    return replace(setup, spec=setup.spec.with_degree(degree))


def setup_of(spec: Spec, task: Task, circuit: Circuit, target: "Target | None") -> Setup:
    hybrid = hybrid_of(spec, task, circuit.json)
    return Setup(spec.with_degree(circuit.degree), task, hybrid, target, circuit.stamp)


def prepare(
    spec: Spec,
    task: Task,
    source: Circuit | str | None,
    target: "Target | None",
    backend: Backend | None,
) -> tuple[Circuit, int]:
    """The task's circuit and the memory that its jobs need, or the reason they cannot run.

    `source` is the stored circuit, or the text of the spec's file, or None for a family.
    """
    if isinstance(source, Circuit):
        setup = setup_of(spec, task, source, target)
    else:
        setup = Setup(spec, task, hybrid_of(spec, task, source), target)
    hybrid = setup.hybrid
    spec.subsystem(len(hybrid.qubits))
    try:
        setup = settled(setup)
        _check_bookkeeping(spec, len(drawing(hybrid).values))
        jobs = probes(setup)
        need = 0 if backend is None else max(map(backend.memory, jobs))
        setup.amplified()
        points = POINTS_PER_JOB if target is None else _points_that_fit(jobs, target)
    except InputError as error:
        raise InputError(f"{task.name} cannot run: {error}") from None
    if isinstance(source, Circuit):
        return source, need
    draw, degree = drawing(hybrid), setup.spec.amplification.degree
    assert degree != "auto"
    text = source or files.to_json(hybrid)
    options = spec.model_dump(exclude={"circuit", "observable"})
    identity = json.dumps([json.loads(text), options, target and target.chip.name], sort_keys=True)
    return Circuit(
        text,
        len(hybrid.qubits),
        hybrid.num_measurements,
        None if draw.values else bit_strings(draw.decoding)[0],
        degree,
        points,
        target is not None,
        hashlib.sha256(identity.encode()).hexdigest()[:16],
    ), need


def probes(setup: Setup) -> list[Job]:
    """A job of round 2 with one point, and the job of round 1."""
    sampling = setup.spec.sampling
    requests = [Request(MEASURE, (("0" * setup.hybrid.num_measurements, 0),), sampling.shots)]
    if drawing(setup.hybrid).values:
        requests.append(Request(DRAW, (), sampling.records))
    if setup.target is None and setup.spec.amplification.degree != 1:
        # Degree 3 has the width of any higher degree, and is quick to build.
        setup = replace(setup, spec=setup.spec.with_degree(3))
    return [setup.order(request)[0] for request in requests]


def _check_bookkeeping(spec: Spec, random_bits: int) -> None:
    settings = min(spec.sampling.records, 2**random_bits) * spec.sampling.settings
    if (need := _BYTES_PER_SETTING * settings) > (free := memory.available()):
        raise InputError(
            f"keeping track of {settings:,} settings needs {memory.size(need)} of memory, but "
            f"{memory.size(free)} is free. Use fewer records or settings"
        )


def _points_that_fit(jobs: list[Job], target: "Target") -> int:
    from mipt_qsvt.backends import limits

    for job in jobs:
        limits.check(job, target.chip.device)
    return min(POINTS_PER_JOB, limits.most_points(jobs[0]))


def sample(
    spec: Spec,
    task: Task,
    circuit: Circuit,
    target: "Target | None",
    backend: Backend,
    request: Request,
) -> tuple[str, bytes]:
    """A job's id and its shots as Parquet."""
    job, ticket = setup_of(spec, task, circuit, target).order(request)
    return job.id, ticket.samples(backend.run(job)).to_parquet()


def exact(spec: Spec, task: Task, circuit: Circuit) -> dict[str, float]:
    """The observables summed over every record, or nothing where that is not cheap."""
    hybrid = hybrid_of(spec, task, circuit.json)
    if circuit.qubits + len(drawing(hybrid).values) > _EXACT_UP_TO:
        return {}
    weights, purities = reference.ensemble(hybrid, spec.subsystem(circuit.qubits))
    return {PURITY: float(weights @ purities), QUENCHED: float(weights @ -np.log2(purities))}
