"""What a run says about its cost before it is spent."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mipt_qsvt import mitigations
from mipt_qsvt.engine_limits import SECONDS_PER_JOB
from mipt_qsvt.planning.forecast import circuit_scatter
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.tasks import PILOT_CIRCUITS, tasks
from mipt_qsvt.spec.values import MAX_TASKS
from mipt_qsvt.status import LOGGER
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.samples import MEASURE


@dataclass
class ExpectedCost:
    """The sum over a run's designs, without retries and calibration, whether begun or not."""

    circuits: int = 0
    shots: int = 0
    seconds: float = 0.0

    def add(self, design: Design) -> None:
        self.circuits += 1
        self.seconds += design.budget.forecast
        self.shots += 0 if design.facts.needs_no_job else _most_shots(design)

    def announce(self, spec: Spec) -> None:
        if not self.circuits:
            return
        time = f", about {self.seconds:,.0f} s of processor time" if self.seconds else ""
        text = f"Expected cost: up to {self.shots:,} shots for {self.circuits:,} circuit(s){time}."
        if (error := spec.sampling.error) is not None:
            text += f" {self._growth(spec, error)}"
        LOGGER.info(text)

    def _growth(self, spec: Spec, error: float) -> str:
        """An error can add circuits to a family, and shots to anything else."""
        enough, every = math.ceil((circuit_scatter(spec) / error) ** 2), tasks(spec)
        points = sum(task.realization == 0 for task in every)
        times = min(enough, MAX_TASKS) * points / self.circuits
        if every[0].family_size is not None or times < 1.5:
            return f"More follow if the error is still above {error:g}."
        text = f"An error of {error:g} typically needs about {enough:,} circuits at each point"
        if enough > MAX_TASKS:
            text += f", but a point stops at {MAX_TASKS:,}"
        cap = spec.sampling.max_seconds if self.seconds else None
        limit = f", unless max_seconds = {cap:g} ends it first" if cap else ""
        return f"{text}. So the whole run will take about {times:,.0f} times as much{limit}."


def whole_run(
    spec: Spec, designs: Iterable[Design], done: Sequence[JobInfo], due: Sequence[JobInfo]
) -> float:
    """The processor seconds of the jobs that are `done` and `due`, and of those still to come."""
    known = defaultdict[str, float](float)
    for info in (*done, *due):
        known[info.task] += info.seconds
    # Until a first error bar has sized a family, it has only the circuits of its pilot.
    error, sized = spec.sampling.error, any(info.request.round >= MEASURE for info in done)
    enough = (circuit_scatter(spec) / error) ** 2 if error and not sized else 0
    least, total, open_ = sum(known.values()), 0.0, {info.task for info in due}
    for design in designs:
        own = known.pop(design.task, 0)
        own = max(own, design.budget.forecast or _seconds(design)) if design.task in open_ else own
        total += own * (1 if design.family_size else max(1, enough / PILOT_CIRCUITS))
    cap = spec.sampling.max_seconds if error else None
    return max(least, min(total + sum(known.values()), cap or math.inf))


def _seconds(design: Design) -> float:
    """Of fixed counts, in a protocol that first draws records. Any other has only one round."""
    if design.facts.only_record is not None:
        return 0
    (setting, shot), mitigation = design.placement.rates, mitigations.of(design)
    job = SECONDS_PER_JOB if design.hardware.job_seconds is None else design.hardware.job_seconds
    calibrations = 1 - mitigation.shares_calibration
    points = len(mitigation.folds) * design.budget.settings * _most_records(design)
    shots = _most_shots(design) + calibrations * 2 * design.budget.calibration_shots
    return (1 + len(mitigation.folds) + calibrations) * job + points * setting + shots * shot


def _most_shots(design: Design) -> int:
    """Fewer are taken if the draws repeat a record."""
    budget, mitigation = design.budget, mitigations.of(design)
    each = budget.settings * sum(mitigation.shots(budget.shots, fold) for fold in mitigation.folds)
    if design.facts.only_record is not None:
        return each
    return budget.records + each * _most_records(design)


def _most_records(design: Design) -> int:
    budget, facts = design.budget, design.facts
    bits = facts.measurements if facts.entries is None else len(facts.entries)
    return min(budget.measured_records or budget.records, 2**bits)
