"""From a draft to a first design, which has the facts of its circuit and no choice made yet."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.experiment import combinations
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.qsvt.options import NESTED
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.states.programs import draws, hybrid_of, size_of
from mipt_qsvt.store.design import Budget, Design, Draft, Facts

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target

# Keys that are left out of a stamp unless they are given, so that older specs keep their stamps.
_LATER_KEYS = {
    "observable": ("window",),
    "sampling": ("error", "bases", "max_seconds"),
    "amplification": ("largest_group",),
    "hardware": ("noise_scale", "job_seconds", "setting_seconds", "shot_seconds"),
}


def first_tasks(
    spec: Spec, base: Path, count: int, target: "Target | None"
) -> Iterator[CompiledTask]:
    """Up to `count` circuits at each parameter point."""
    text, _ = circuit_file(spec.circuit.file, base)
    for task in (task for task in tasks(spec) if task.realization < count):
        draft = Draft.of(spec, task)
        yield described(draft, hybrid_of(draft, task.own.text if task.own else text), target, None)


def described(
    draft: Draft, hybrid: HybridCircuit, target: "Target | None", text: str | None
) -> CompiledTask:
    """Raises InputError if the choices do not go together. `text` is that of the circuit's file."""
    draft = Draft.model_construct(**{name: getattr(draft, name) for name in Draft.model_fields})
    combinations.check(draft, size_of(hybrid))
    if draft.left_open("amplification") and not draft.amplification.refusal(NESTED):
        draft = draft.changed(amplification={"split": NESTED})
    design = Design.model_construct(
        **dict(draft),
        stamp=_stamp(draft, text, target),
        facts=_facts(draft, hybrid),
        budget=Budget.asked(draft),
        mitigation=_mitigation(draft, target),
        problem=protocols.of(draft).state.problem(hybrid),
    )
    combinations.check(design, design.facts.size)
    return CompiledTask(design, hybrid, target)


def under(task: CompiledTask, **sections: Any) -> CompiledTask:
    """The same task under another protocol or amplification."""
    design = task.design.changed(**sections)
    facts = {"only_record": _only_record(design, task.hybrid)}
    mitigation = _mitigation(design, task.target)
    return replace(task, design=design.changed(facts=facts, mitigation=mitigation))


def _mitigation(draft: Draft, target: "Target | None") -> str:
    if target is None:
        return ""
    name = mitigations.chosen_for(draft)
    if not protocols.of(draft).simulates:
        return name
    gate_error = min(filter(None, map(target.chip.typical, target.chip.pairs)), default=0)
    return mitigations.for_correlation(name, draft.noise_scale * gate_error)


def _stamp(draft: Draft, text: str | None, target: "Target | None") -> str:
    options = draft.model_dump(include=set(Options.model_fields))
    for section, keys in _LATER_KEYS.items():
        options[section] = {
            k: v for k, v in options[section].items() if k not in keys or v is not None
        }
    content = json.loads(text) if text else draft.task
    identity = json.dumps([content, options, target and target.chip.name], sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


def _facts(draft: Draft, hybrid: HybridCircuit) -> Facts:
    window = protocols.of(draft).state.window(hybrid)
    wiring = cut(window.hybrid)
    ends = (wiring.segments[i] for i in wiring.last)
    return Facts.model_construct(
        **size_of(hybrid)._asdict(),
        measurements=hybrid.num_measurements,
        only_record=_only_record(draft, hybrid),
        known=[[e.start.constant, *sorted(e.start.entries)] if e.idle else None for e in ends],
        parts=wiring.parts(),
        entries=None if window.labels is None else list(window.labels),
        sides=[[list(region), list(side)] for region, side in window.sides.items()],
        read=len(window.read),
    )


def _only_record(draft: Draft, hybrid: HybridCircuit) -> str | None:
    if not (protocol := protocols.of(draft)).draws_first:
        return ""
    decoding = draws(protocol.state.window(hybrid)).decoding
    assert decoding is not None
    return None if len(decoding) > 1 else "".join(map(str, decoding[0]))
