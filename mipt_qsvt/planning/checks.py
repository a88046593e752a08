"""Whether a design's jobs can run, and where on the device they do."""

from dataclasses import replace

from mipt_qsvt import mitigations
from mipt_qsvt.analysis import pauli
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend, Job
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.experiment.rounds import examples
from mipt_qsvt.planning.choice import cluster_degrees, rivals
from mipt_qsvt.planning.forecast import fidelity_of, longest, problem_of, subset_will_do
from mipt_qsvt.states.programs import random_bits
from mipt_qsvt.store.design import Placement

_BYTES_PER_SETTING = 600
_SLOW_TO_SETTLE = 64  # measurements
_TRIAL_FROM = 0.8  # of the longest circuit: the server's limit and its clock are known only roughly


def check(task: CompiledTask, backend: Backend | None, *, begun: bool) -> int:
    """Refuses jobs that cannot run, and returns the memory that they need.

    The task's design gains its placement. Without a backend the jobs will leave this machine.
    """
    design, budget = task.design, task.design.budget
    if design.facts.needs_no_job:
        return 0
    random = design.facts.only_record is None
    records = 2 ** random_bits(task.protocol.state.window(task.hybrid)) if random else 1
    settings = min(budget.measured_records or budget.records, records) * budget.settings
    what = f"keeping track of {settings:,} settings"
    memory.check(_BYTES_PER_SETTING * settings, what, "Use fewer records or settings")
    _check_bases(task)  # first, because no job can be built in bases that will not do
    task.protocol.check(task.hybrid)
    jobs = example_jobs(task)
    need = 0 if backend is None else max(map(backend.memory, jobs))
    task.design = design.changed(degrees=" ".join(map(str, cluster_degrees(task))))
    if task.target is not None:
        placement = _placement(task, jobs, leaves=backend is None, begun=begun)
        problem = design.problem or problem_of(task, placement.fidelity)
        task.design = task.design.changed(placement=placement, problem=problem)
    return need


def check_simplest(task: CompiledTask, backend: Backend | None) -> None:
    """Refuses a task that cannot run even without amplification, before the degrees are chosen.

    With hundreds of measurements, choosing them would take minutes.
    """
    facts, refusals = task.design.facts, []
    if (facts.measurements if facts.entries is None else len(facts.entries)) < _SLOW_TO_SETTLE:
        return
    for way in rivals(task) if task.design.protocol.name == "auto" else [task]:
        try:
            for job in example_jobs(way.at_degree(1)):
                if backend is not None:
                    backend.memory(job)
            return
        except InputError as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]


def example_jobs(task: CompiledTask) -> list[Job]:
    if task.target is None and task.design.amplification.degree != 1:
        task = task.at_degree(3)  # it has the width of any higher degree, and is quick to build
    # More shots than these are cut into several jobs.
    return [task.job(replace(one, shots=min(one.shots, 10**5)))[0] for one in examples(task.design)]


def _check_bases(task: CompiledTask) -> None:
    read, budget = task.design.facts.read, task.design.budget
    if task.design.sampling.bases != "pauli" or not task.main[0].in_bases:
        return
    least = min(3**read, 9) if subset_will_do(task) else 3**read
    if not task.spending.pauli:
        reason = f"{task.protocol} needs random ones"
    elif read > pauli.MOST_QUBITS:
        reason = f"they read {pauli.MOST_QUBITS} qubits at most, not {read}. Try a window"
    elif budget.settings < least or budget.shots < pauli.LEAST_SHOTS:
        reason = (
            f"these observables need {least} settings or more, of {pauli.LEAST_SHOTS} shots or more"
        )
    else:
        return
    raise InputError(f"sampling.bases: Pauli bases will not do, because {reason}")


def _placement(task: CompiledTask, jobs: list[Job], leaves: bool, begun: bool) -> Placement:
    from mipt_qsvt.backends import limits
    from mipt_qsvt.hardware.chip import MAX_NANOSECONDS
    from mipt_qsvt.hardware.chip_drawing import picture
    from mipt_qsvt.hardware.entanglers import CZ

    compiled, old = task.main[1].compiled, task.design.placement
    assert compiled is not None
    for job in jobs:
        limits.check(job, compiled.layout.chip.device)
    infos = [task.job(request)[1] for request in examples(task.design)]
    # Shots that are in may still lack a calibration of the qubits that they were read on.
    others = {f"{q.row}_{q.col}" for q in compiled.layout.chip.qubits}.intersection(old.places)
    # A task that has begun is not charged another calibration only to check these.
    moved = not others.issuperset(infos[0].places)
    if mitigations.of(task.design).corrects_records or moved or not begun:
        others.update(*(info.flag_places + [at for _, at, _ in info.holders] for info in infos))
    return Placement(
        places=infos[0].places + sorted(others.difference(infos[0].places)),
        rates=limits.rates(*limits.size_of(jobs[0].circuit)),
        points_per_job=min(old.points_per_job, limits.most_points(jobs[0])),
        needs_trial=leaves and longest(task) > _TRIAL_FROM * MAX_NANOSECONDS,
        gates=compiled.gates,
        fidelity=fidelity_of(task),
        folds_partly=compiled.layout.entangler != CZ,
        layout=picture(task.outline(), task.main[0].program.outputs),
    )
