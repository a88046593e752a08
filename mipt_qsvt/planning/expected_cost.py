"""What a run says at its start about its cost."""

import math
from dataclasses import dataclass

from mipt_qsvt import mitigations
from mipt_qsvt.planning.forecast import CIRCUIT_SCATTER
from mipt_qsvt.spec.sections import MAX_TASKS
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.status import LOGGER
from mipt_qsvt.store.design import Design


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
        enough, every = math.ceil((CIRCUIT_SCATTER / error) ** 2), tasks(spec)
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


def _most_shots(design: Design) -> int:
    """Fewer are taken if the draws repeat a record."""
    budget, facts, mitigation = design.budget, design.facts, mitigations.of(design)
    each = budget.settings * sum(mitigation.shots(budget.shots, fold) for fold in mitigation.folds)
    if facts.only_record is not None:
        return each
    bits = facts.measurements if facts.entries is None else len(facts.entries)
    return budget.records + each * min(budget.measured_records or budget.records, 2**bits)
