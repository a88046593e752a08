"""What a worker does. Each function is pure, and never touches the run folder."""

import hashlib
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend, Job
from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.jobs.setup import Setup
from mipt_qsvt.experiment.protocol import DRAW, MEASURE, POINTS_PER_JOB, Request
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sources import hybrid_of
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.samples import Receipt, bit_strings

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target

_BYTES_PER_SETTING = 600
_TRIAL_FROM = (
    0.8  # of the longest circuit: the server's limit, and its clock, are known only roughly
)


def settled(setup: Setup) -> Setup:
    """With a number for degree = "auto". Without noise, the degrees from delta are the best."""
    if setup.spec.amplification.degree != "auto":
        return setup
    degree = None
    if setup.target is not None:
        from mipt_qsvt.experiment.jobs.degrees import recommended_degree

        degree = recommended_degree(setup)
    return replace(setup, spec=setup.spec.with_degree(degree))


def setup_of(spec: Spec, task: Task, circuit: StoredCircuit, target: "Target | None") -> Setup:
    hybrid = hybrid_of(spec, task, circuit.json)
    return Setup(spec.with_degree(circuit.degree), task, hybrid, target, circuit.stamp)


def prepare(
    spec: Spec,
    target: "Target | None",
    backend: Backend | None,
    given: tuple[Task, StoredCircuit | str | None],
) -> tuple[Task, StoredCircuit, int]:
    """The task's circuit and the memory that its jobs need, or the reason they cannot run.

    With the task comes its stored circuit, or the text of the spec's file, or None for a family.
    """
    task, source = given
    if isinstance(source, StoredCircuit):
        setup = setup_of(spec, task, source, target)
    else:
        setup = Setup(spec, task, hybrid_of(spec, task, source), target)
    wanted.check(spec, len(setup.hybrid.qubits), exact=False)
    try:
        setup = settled(setup)
        _check_bookkeeping(setup)
        jobs = probes(setup)
        need = 0 if backend is None else max(map(backend.memory, jobs))
        setup.reading()
        points = POINTS_PER_JOB if target is None else _points_that_fit(jobs, target)
    except InputError as error:
        raise InputError(f"{task.name} cannot run: {error}") from None
    if not isinstance(source, StoredCircuit):
        source = _described(spec, setup, source, points)
    if target is not None:
        source = _on_device(source, setup, jobs[0], leaves=backend is None)
    return task, source, need


def _on_device(circuit: StoredCircuit, setup: Setup, job: Job, *, leaves: bool) -> StoredCircuit:
    """With what follows from compiling it, which changes if the device does."""
    from mipt_qsvt.backends import limits
    from mipt_qsvt.hardware.chip import MAX_NANOSECONDS

    template, reading = setup.preparation()
    assert template.compiled is not None
    read: Any = job.circuit.data[: len(reading.qubits)]
    return replace(
        circuit,
        places=[f"{qubit.row}_{qubit.col}" for qubit in read],
        rates=limits.rates(job.circuit),
        needs_trial=leaves and template.compiled.nanoseconds > _TRIAL_FROM * MAX_NANOSECONDS,
    )


def _described(spec: Spec, setup: Setup, text: str | None, points: int) -> StoredCircuit:
    hybrid, target, degree = setup.hybrid, setup.target, setup.spec.amplification.degree
    assert degree != "auto"
    draw, wiring, problem = drawing(setup.whole), cut(setup.whole), ""
    only_record = None if draw.values else bit_strings(draw.decoding)[0]
    if target is not None:
        from mipt_qsvt.experiment.jobs.forecast import problem_of

        problem = problem_of(setup)
    if spec.teleportation and (width := cut(hybrid, spec.inputs).narrowest()) < len(spec.inputs):
        lost = len(spec.inputs) - width
        problem = f"is rank-deficient, so no decoder passes fidelity {2.0**-lost:g}"
    options = spec.model_dump(exclude={"circuit"})
    content = json.loads(text) if text else setup.task.name
    identity = json.dumps([content, options, target and target.chip.name], sort_keys=True)
    ends = (wiring.segments[i] for i in wiring.last)
    return StoredCircuit(
        json=text or files.to_json(hybrid),
        qubits=len(hybrid.qubits),
        measurements=hybrid.num_measurements,
        only_record=only_record if spec.protocol.name == "two_stage" else "",
        degree=degree,
        points_per_job=points,
        on_device=target is not None,
        stamp=hashlib.sha256(identity.encode()).hexdigest()[:16],
        known=[
            [end.start.constant, *sorted(end.start.entries)] if end.idle else None for end in ends
        ],
        parts=wiring.parts(),
        problem=problem,
    )


def probes(setup: Setup) -> list[Job]:
    """A job of round 2 with one point, and the job of round 1."""
    sampling, staged = setup.spec.sampling, setup.spec.protocol.name == "two_stage"
    record = "0" * setup.hybrid.num_measurements if staged else ""
    requests = [Request(MEASURE, ((record, 0),), sampling.shots)]
    if staged and drawing(setup.whole).values:
        requests.append(Request(DRAW, (), sampling.records))
    if setup.target is None and setup.spec.amplification.degree != 1:
        # Degree 3 has the width of any higher degree, and is quick to build.
        setup = replace(setup, spec=setup.spec.with_degree(3))
    return [setup.order(request)[0] for request in requests]


def _check_bookkeeping(setup: Setup) -> None:
    sampling, staged = setup.spec.sampling, setup.spec.protocol.name == "two_stage"
    records = min(sampling.records, 2 ** len(drawing(setup.whole).values)) if staged else 1
    settings = records * sampling.settings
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
    circuit: StoredCircuit,
    target: "Target | None",
    backend: Backend,
    request: Request,
) -> tuple[str, bytes, Receipt]:
    """A job's id, its shots as Parquet, and their receipt."""
    job, ticket = setup_of(spec, task, circuit, target).order(request)
    samples = ticket.samples(backend.run(job))
    return job.id, samples.to_parquet(), samples.receipt()
