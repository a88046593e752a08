"""What the spec left open is chosen, and a stored design grows under a spec that asks for more."""

import math
from dataclasses import replace

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.planning import choice
from mipt_qsvt.planning.forecast import Forecast, suits_pauli
from mipt_qsvt.spec.sections import ProtocolSection
from mipt_qsvt.spec.values import MOST_SHOTS
from mipt_qsvt.store.design import Budget, Design, Draft

MARGIN = 0.9  # the first round aims a little lower, because a second costs its jobs again
_COUNTS = "records", "settings", "shots", "calibration_shots"


def settled(task: CompiledTask, allowance: float = math.inf) -> CompiledTask:
    """With all that was left open chosen. Its first round may take `allowance` seconds."""
    design, error = task.design, task.design.sampling.error
    if error is not None:
        return sized(choice.chosen(task, MARGIN * error, design.family_size), allowance)
    if design.protocol.name == "auto":
        task = choice.chosen(task, choice.DEFAULT_ERROR, 1).task
    elif design.amplification.degree == "auto":
        task = _with_fewest_shots(task) if task.target else task.at_degree(None)
    if design.sampling.bases is None and design.reads_little:
        task = _in_pauli_bases(task)
    design = task.design.changed(budget={"first_settings": task.design.budget.settings})
    if design.sampling.bases == "pauli":
        design = design.changed(budget=_within_pauli(design, design.budget))
    return replace(task, design=design)


def _in_pauli_bases(task: CompiledTask) -> CompiledTask:
    """If they suit it. The default number of settings rises to a complete set."""
    design = task.design
    least = 0 if "settings" in design.sampling.model_fields_set else 3**design.facts.read
    budget = {"settings": max(least, design.budget.settings)}
    trial = replace(task, design=design.changed(sampling={"bases": "pauli"}, budget=budget))
    return trial if suits_pauli(trial) else task


def _with_fewest_shots(task: CompiledTask) -> CompiledTask:
    """With fixed counts the seconds are fixed too, so the degree is priced by shots alone."""
    free = task.design.changed(
        protocol=ProtocolSection(),
        sampling={"bases": "random"},
        hardware={"job_seconds": 0, "setting_seconds": 0, "shot_seconds": 1},
        budget={"free": ["records", "settings", "shots"]},
    )
    options = choice.contenders(replace(task, design=free), choice.DEFAULT_ERROR, 1)
    if (found := choice.best(options)) is None:
        raise InputError(f'degree = "auto": {choice.why_nothing(options[0])}')
    return replace(task, design=task.design.changed(amplification=found.task.design.amplification))


def sized(found: Forecast, allowance: float) -> CompiledTask:
    """With the counts of its first round, the pilot, which may take `allowance` seconds."""
    given = found.task.design.budget
    shrinks = "shots" in given.free and found.task.target is not None
    while shrinks and found.cost > allowance and found.counts and found.counts.shots > 64:
        found = found.with_shots(int(0.8 * found.counts.shots))
    design, model = found.task.design, found.model
    counts, error = found.counts, design.sampling.error
    assert model is not None and counts is not None and error is not None
    budget = {
        "records": found.draws or 1,
        "settings": max(2, counts.settings),
        "shots": min(design.most_shots, max(2, counts.shots)),
        "first_settings": counts.settings,
        "forecast": found.cost if design.on_device else 0.0,
    }
    if found.draws and "records" in given.free:
        budget["measured_records"] = max(8, counts.records)
    if "calibration_shots" in given.free:
        budget["calibration_shots"] = min(20_000, max(1000, round(error**-2)))
    # Shots that were chosen allow for the 3^n settings already.
    if {"settings", "shots"}.isdisjoint(given.free) and model.readout == "pauli":
        budget |= _within_pauli(design, given)
    bases = "pauli" if model.readout == "pauli" else "random"
    return replace(found.task, design=design.changed(sampling={"bases": bases}, budget=budget))


def _within_pauli(design: Design, asked: Budget) -> dict[str, int]:
    """There are only 3^n settings, so those beyond become further shots."""
    fewer = min(asked.settings, max(2, 3**design.facts.read))
    return {"settings": fewer, "shots": min(MOST_SHOTS, -(-asked.settings * asked.shots // fewer))}


def topped_up(design: Design, draft: Draft) -> Design:
    """A stored design under a spec that may ask for more. Its budget never shrinks."""
    asked, old = Budget.asked(draft), design.budget
    counts = asked.model_dump()
    if design.sampling.bases == "pauli" and "settings" not in asked.free:
        counts |= _within_pauli(design, asked)
    budget = {k: max(getattr(old, k), counts[k]) for k in _COUNTS if k not in asked.free}
    budget |= {"free": asked.free, "first_settings": old.first_settings or old.settings}
    sampling = draft.sampling.model_dump(include={"retries", "error", "max_seconds"})
    new = design.changed(sampling=sampling, budget=budget, family_size=draft.family_size)
    if new.windowed != design.windowed:  # the stored shots are of the circuit that was run
        new = new.changed(observable={"window": design.windowed})
    return new
