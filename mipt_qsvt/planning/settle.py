"""From a draft to a design: what the spec left open is chosen, and the jobs are checked."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend, Job
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.protocols.programs import hybrid_of
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.store.design import Design

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target

_LATER_KEYS = [("hardware", "noise_scale")]
_BYTES_PER_SETTING = 600
_TRIAL_FROM = 0.8  # of the longest circuit: the server's limit and its clock are known only roughly


def first_tasks(
    spec: Spec, base: Path, count: int, target: "Target | None"
) -> Iterator[CompiledTask]:
    """Up to `count` circuits at each parameter point, still as drafts."""
    text, _ = circuit_file(spec, base)
    for draft in (Design.draft(spec, task) for task in tasks(spec) if task.realization < count):
        compiled = CompiledTask(draft, hybrid_of(draft, text), target)
        compiled.protocol.check(len(compiled.hybrid.qubits))
        yield compiled


def settled(task: CompiledTask, text: str | None) -> CompiledTask:
    """With the facts about its circuit, and a degree for "auto". `text` is that of its file."""
    draft, hybrid, protocol = task.design, task.hybrid, task.protocol
    options = draft.model_dump(include=set(Options.model_fields))
    for section, key in _LATER_KEYS:  # so that a spec without them keeps the stamp that it had
        if options[section][key] is None:
            del options[section][key]
    content = json.loads(text) if text else draft.task
    identity = json.dumps([content, options, task.target and task.target.chip.name], sort_keys=True)
    wiring = cut(protocol.whole(hybrid))
    ends = (wiring.segments[i] for i in wiring.last)
    design = draft.changed(
        stamp=hashlib.sha256(identity.encode()).hexdigest()[:16],
        qubits=len(hybrid.qubits),
        measurements=hybrid.num_measurements,
        known=[[e.start.constant, *sorted(e.start.entries)] if e.idle else None for e in ends],
        parts=wiring.parts(),
        on_device=task.target is not None,
        **protocol.facts(hybrid),
    )
    task = replace(task, design=design)
    if design.amplification.degree != "auto":
        return task
    if task.target is None:  # without noise, the degrees from delta are the best
        return task.at_degree(None)
    from mipt_qsvt.planning.degrees import recommended_degree

    return task.at_degree(recommended_degree(task))


def check(task: CompiledTask, backend: Backend | None) -> int:
    """Refuses jobs that cannot run, and returns the memory that they need.

    The design gains what follows from the device, which changes if the device does. Without a
    backend the jobs will leave this machine.
    """
    design, protocol = task.design, task.protocol
    random = len(drawing(protocol.whole(task.hybrid)).values) if design.only_record is None else 0
    settings = min(design.sampling.records, 2**random) * design.sampling.settings
    what = f"keeping track of {settings:,} settings"
    memory.check(_BYTES_PER_SETTING * settings, what, "Use fewer records or settings")
    jobs = example_jobs(task)
    need = 0 if backend is None else max(map(backend.memory, jobs))
    if (compiled := task.main[1].compiled) is not None:
        from mipt_qsvt.backends import limits
        from mipt_qsvt.hardware.chip import MAX_NANOSECONDS
        from mipt_qsvt.planning.forecast import problem_of

        chip = compiled.layout.chip
        for job in jobs:
            limits.check(job, chip.device)
        places = task.job(protocol.examples()[0])[1].places
        # Shots that are in may still lack a calibration of the qubits that they were read on.
        earlier = {f"{q.row}_{q.col}" for q in chip.qubits}.intersection(design.places)
        task.design = design.changed(
            problem=design.problem or problem_of(task),
            points_per_job=min(design.points_per_job, limits.most_points(jobs[0])),
            places=places + sorted(earlier.difference(places)),
            rates=limits.rates(jobs[0].circuit),
            needs_trial=backend is None and compiled.nanoseconds > _TRIAL_FROM * MAX_NANOSECONDS,
        )
    return need


def example_jobs(task: CompiledTask) -> list[Job]:
    if task.target is None and task.design.amplification.degree != 1:
        task = task.at_degree(3)  # it has the width of any higher degree, and is quick to build
    return [task.job(request)[0] for request in task.protocol.examples()]
