"""From a draft to a design: what the spec left open is chosen, and the jobs are checked."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mipt_qsvt import protocols
from mipt_qsvt.analysis import pauli
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend, Job
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError
from mipt_qsvt.planning import choice
from mipt_qsvt.planning.forecast import Forecast, longest, problem_of, suits_pauli
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.protocols.programs import hybrid_of, random_bits
from mipt_qsvt.qsvt.options import NESTED
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.spec.sections import MOST_SHOTS
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.store.design import Design

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target

_LATER_KEYS = {
    "observable": ("window",),
    "sampling": ("error", "bases", "max_seconds"),
    "amplification": ("largest_group",),
    "hardware": ("noise_scale", "job_seconds", "setting_seconds", "shot_seconds"),
}
MARGIN = 0.9  # the first round aims a little lower, because a second costs its jobs again
_BYTES_PER_SETTING = 600
_TRIAL_FROM = 0.8  # of the longest circuit: the server's limit and its clock are known only roughly


def first_tasks(
    spec: Spec, base: Path, count: int, target: "Target | None"
) -> Iterator[CompiledTask]:
    """Up to `count` circuits at each parameter point, still as drafts."""
    text, _ = circuit_file(spec, base)
    for task in (task for task in tasks(spec) if task.realization < count):
        draft = Design.draft(spec, task)
        compiled = CompiledTask(
            draft, hybrid_of(draft, task.own.text if task.own else text), target
        )
        compiled.protocol.check(len(compiled.hybrid.qubits))
        yield compiled


def described(task: CompiledTask, text: str | None) -> CompiledTask:
    """With the facts about its circuit. `text` is that of its file."""
    given = task.design.amplification
    if task.design.left_open("amplification") and not given.refusal(NESTED):
        task = replace(task, design=task.design.changed(amplification={"split": NESTED}))
    draft, hybrid, protocol = task.design, task.hybrid, task.protocol
    options = draft.model_dump(include=set(Options.model_fields))
    for section, keys in _LATER_KEYS.items():  # so that a spec without them keeps its stamp
        options[section] = {
            k: v for k, v in options[section].items() if k not in keys or v is not None
        }
    content = json.loads(text) if text else draft.task
    identity = json.dumps([content, options, task.target and task.target.chip.name], sort_keys=True)
    wiring = cut((window := protocol.window(hybrid)).hybrid)
    ends = (wiring.segments[i] for i in wiring.last)
    design = draft.changed(
        stamp=hashlib.sha256(identity.encode()).hexdigest()[:16],
        qubits=len(hybrid.qubits),
        measurements=hybrid.num_measurements,
        known=[[e.start.constant, *sorted(e.start.entries)] if e.idle else None for e in ends],
        parts=wiring.parts(),
        labels=None if window.labels is None else list(window.labels),
        sides=[[list(region), list(side)] for region, side in window.sides.items()],
        read=len(window.read),
        chosen=[*draft.left_open("sampling"), *draft.left_open("hardware")],
        on_device=task.target is not None,
        folded=task.target is not None and bool(draft.windowed or draft.sampling.error),
        **protocol.facts(hybrid),
    )
    return replace(task, design=design)


def settled(task: CompiledTask, text: str | None, allowance: float = math.inf) -> CompiledTask:
    """With all that was left open chosen. Its first round may take `allowance` seconds."""
    task = described(task, text)
    task.protocol.check(task.design.qubits)
    design, error = task.design, task.design.sampling.error
    if error is not None:
        return sized(choice.chosen(task, MARGIN * error, design.family_size), allowance)
    if design.protocol.name == "auto":
        task = choice.chosen(task, choice.DEFAULT_ERROR, 1).task
    elif design.amplification.degree == "auto":
        task = task.at_degree(_fewest_shots(task) if task.target else None)
    if design.sampling.bases is None and design.reads_little:
        task = _in_pauli_bases(task)
    sampling = task.design.sampling
    if sampling.bases == "pauli":
        task = replace(task, design=within_pauli(task.design, sampling.settings, sampling.shots))
    return replace(task, design=task.design.changed(first_settings=sampling.settings))


def _in_pauli_bases(task: CompiledTask) -> CompiledTask:
    """If they suit it. The default number of settings rises to a complete set."""
    sampling = task.design.sampling
    least = 0 if "settings" in sampling.model_fields_set else 3**task.design.read
    keys = {"bases": "pauli", "settings": max(least, sampling.settings)}
    trial = replace(task, design=task.design.changed(sampling=keys))
    return trial if suits_pauli(trial) else task


def _fewest_shots(task: CompiledTask) -> int | None:
    free = protocols.one_copy(task.design).changed(observable=task.design.observable)
    free = free.changed(chosen=["records", "settings", "shots"], sampling={"bases": "random"})
    free = free.changed(hardware={"job_seconds": 0, "setting_seconds": 0, "shot_seconds": 1})
    options = choice.degrees(replace(task, design=free), choice.DEFAULT_ERROR, 1)
    if (found := choice.best(options)) is None:
        raise InputError(f'degree = "auto": {choice.why_nothing(options[0])}')
    degree = found.task.design.amplification.degree
    return degree if isinstance(degree, int) else None


def sized(found: Forecast, allowance: float) -> CompiledTask:
    """With the counts of its first round, the pilot, which may take `allowance` seconds."""
    free = "shots" in found.task.design.chosen and found.task.target is not None
    while free and found.cost > allowance and found.counts and found.counts.shots > 64:
        found = found.with_shots(int(0.8 * found.counts.shots))
    design, model = found.task.design, found.model
    counts, error = found.counts, design.sampling.error
    assert model is not None and counts is not None and error is not None
    values = {
        "records": found.draws or 1,
        "settings": max(2, counts.settings),
        "shots": min(MOST_SHOTS, max(2, counts.shots)),
    }
    design = design.changed(
        sampling=values | {"bases": "pauli" if model.readout == "pauli" else "random"},
        measured_records=max(8, counts.records)
        if found.draws and "records" in design.chosen
        else None,
        first_settings=counts.settings,
        forecast=found.cost if design.on_device else 0.0,
    )
    if "calibration_shots" in design.chosen:
        design = design.changed(
            hardware={"calibration_shots": min(20_000, max(1000, round(error**-2)))}
        )
    # Shots that were chosen allow for the 3^n settings already.
    if {"settings", "shots"}.isdisjoint(design.chosen) and model.readout == "pauli":
        design = within_pauli(design, found.task.design.sampling.settings, counts.shots)
    return replace(found.task, design=design)


def within_pauli(design: Design, settings: int, shots: int) -> Design:
    """There are only 3^n settings, so those beyond become further shots."""
    fewer = min(settings, max(2, 3**design.read))
    return design.changed(
        sampling={"settings": fewer, "shots": min(MOST_SHOTS, -(-settings * shots // fewer))}
    )


def topped_up(design: Design, draft: Design) -> Design:
    """A stored design under a spec that may ask for more."""
    asked, old = draft.sampling, design.sampling
    chosen, first = draft.left_open("sampling"), design.first_settings or old.settings
    new = design.changed(
        sampling=asked.model_dump(exclude={"bases", *chosen}), first_settings=first
    )
    if new.windowed != design.windowed:  # the stored shots are of the circuit that was run
        new = new.changed(observable={"window": design.windowed})
    if old.bases == "pauli" and "settings" not in chosen:
        fewer = within_pauli(new, asked.settings, new.sampling.shots)
        new = (
            new.changed(sampling={"settings": fewer.sampling.settings})
            if "shots" in chosen
            else fewer
        )
    counts = {
        key: max(getattr(s, key) for s in (old, new.sampling))
        for key in ("records", "settings", "shots")
    }
    return new.changed(
        family_size=draft.family_size,
        sampling=counts,
        chosen=[*chosen, *draft.left_open("hardware")],
    )


def _check_bases(task: CompiledTask) -> None:
    design, protocol = task.design, task.protocol
    if design.sampling.bases != "pauli" or not task.main[0].in_bases:
        return
    only_purities = all(q.is_purity for q in quantities(protocol.as_read()))
    least = min(3**design.read, 9 if only_purities else 3**design.read)
    if not protocol.spending(task.hybrid).pauli:
        reason = f"{protocol} needs random ones"
    elif design.read > pauli.MOST_QUBITS:
        reason = f"they read {pauli.MOST_QUBITS} qubits at most, not {design.read}. Try a window"
    elif design.sampling.settings < least or design.sampling.shots < pauli.BATCHES:
        reason = (
            f"these observables need {least} settings or more, of at least {pauli.BATCHES} shots"
        )
    else:
        return
    raise InputError(f"sampling.bases: Pauli bases will not do, because {reason}")


def check(task: CompiledTask, backend: Backend | None) -> int:
    """Refuses jobs that cannot run, and returns the memory that they need.

    The design gains what follows from the device, which changes if the device does. Without a
    backend the jobs will leave this machine.
    """
    design, protocol = task.design, task.protocol
    if design.needs_no_job:
        return 0
    records = 2 ** random_bits(protocol.window(task.hybrid)) if design.only_record is None else 1
    settings = (
        min(design.measured_records or design.sampling.records, records) * design.sampling.settings
    )
    what = f"keeping track of {settings:,} settings"
    memory.check(_BYTES_PER_SETTING * settings, what, "Use fewer records or settings")
    jobs = example_jobs(task)
    need = 0 if backend is None else max(map(backend.memory, jobs))
    _check_bases(task)
    design = task.design = design.changed(degrees=" ".join(map(str, choice.cluster_degrees(task))))
    if (compiled := task.main[1].compiled) is not None:
        from mipt_qsvt.backends import limits
        from mipt_qsvt.hardware.chip import MAX_NANOSECONDS
        from mipt_qsvt.hardware.chip_drawing import picture

        chip = compiled.layout.chip
        for job in jobs:
            limits.check(job, chip.device)
        infos = [task.job(request)[1] for request in protocol.examples()]
        places = infos[0].places
        # Shots that are in may still lack a calibration of the qubits that they were read on.
        others = {f"{q.row}_{q.col}" for q in chip.qubits}.intersection(design.places)
        if design.folded:
            others.update(*(info.flag_places + [at for _, at, _ in info.holders] for info in infos))
        task.design = design.changed(
            problem=design.problem or problem_of(task),
            gates=compiled.gates,
            layout=picture(task.outline(), task.main[0].program.outputs),
            points_per_job=min(design.points_per_job, limits.most_points(jobs[0])),
            places=places + sorted(others.difference(places)),
            rates=limits.rates(*limits.size_of(jobs[0].circuit)),
            needs_trial=backend is None and longest(task) > _TRIAL_FROM * MAX_NANOSECONDS,
        )
    return need


def example_jobs(task: CompiledTask) -> list[Job]:
    if task.target is None and task.design.amplification.degree != 1:
        task = task.at_degree(3)  # it has the width of any higher degree, and is quick to build
    # More shots than these are cut into several jobs.
    return [
        task.job(replace(one, shots=min(one.shots, 10**5)))[0] for one in task.protocol.examples()
    ]
