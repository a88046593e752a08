"""The exact backend: no jobs, but each quantity's value on trajectories drawn by the Born rule."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mipt_qsvt import late, protocols
from mipt_qsvt.analysis.observables import Quantity, quantities
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.combinations import asked_of, too_few_draws, too_large
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.states.base import Ignored
from mipt_qsvt.states.programs import hybrid_of, size_of
from mipt_qsvt.store.design import Draft

BACKEND, FOLDER = "exact", "trajectories"
_BYTES_PER_AMPLITUDE = 48


def ignored(draft: Draft) -> Iterator[Ignored]:
    state = protocols.of(draft).state
    yield from (one for one in state.ignored() if one[0] == state.section)
    for section in ("protocol", "amplification"):
        yield section, (), "the exact backend runs no protocol"
    keys = "settings", "shots", "retries", "error", "bases", "max_seconds"
    yield "sampling", keys, "the exact backend takes no shots"
    yield "observable", ("window",), "the exact backend runs the whole circuit"


def check(draft: Draft, circuit: str | None) -> int:
    """Raises InputError if the task cannot run, and returns the bytes that it needs."""
    hybrid, size = _circuit(draft, circuit, needed=bool(draft.teleportation))
    for one in asked_of(draft, size):
        few = too_few_draws(one.first) * (draft.sampling.records < one.first.least_draws)
        if not one.first.is_spectral and (reason := too_large(one) or few):
            raise InputError(f"observable: the exact backend cannot give {one.name}: {reason}")
    if hybrid is None:
        next(late.brickwork.layers(**draft.point, seed=0))
    elif draft.teleportation:  # refuses a decoder that cannot be built
        protocols.of(draft.changed(amplification={"degree": 1})).preparation(hybrid, 1)
    need = _BYTES_PER_AMPLITUDE << size.qubits - max(0, size.probes - 1) + len(draft.inputs)
    return late.memory.check(need, f"{draft.task} cannot run: its state", "Use fewer qubits")


def values(draft: Draft, circuit: str | None) -> dict[str, Any]:
    """The circuit's `qubits` and `probes`, and each quantity's `values` on its trajectories."""
    hybrid, size = _circuit(draft, circuit, needed=bool(draft.inputs))
    state, draws = protocols.of(draft).state, range(draft.sampling.records)
    rng = np.random.default_rng(draft.seed_for("trajectories"))
    found: dict[Quantity, list[Any]] = {q: [] for q in quantities(asked_of(draft, size))}
    if hybrid and state.decoded:
        # The polynomial needs each record's probability, which a collapsed state has forgotten.
        branches = (late.reference.trajectory(state.whole(hybrid), rng) for _ in draws)
        fidelities = [state.expected(hybrid, branch, 1)[2] for branch in branches]
        return size._asdict() | {"values": {quantity.key: fidelities for quantity in found}}
    if hybrid:
        source = late.trajectories.Trajectories.from_hybrid(state.whole(hybrid))
    else:
        layers = late.brickwork.layers(**draft.point, seed=draft.seed_for("circuit"))
        source = late.trajectories.Trajectories.from_layers(size.qubits, layers)
    only_spectra = all(quantity.is_spectral for quantity in found)
    for drawn in (source.sample(rng) for _ in draws):
        amplitudes = drawn.amplitudes if only_spectra else drawn.whole()
        for quantity, each in found.items():
            each.append(quantity.of_states(amplitudes[None])[0])
    columns = {q.key: q.of_draws(np.array(each)).tolist() for q, each in found.items()}
    return size._asdict() | {"values": columns}


def _circuit(
    draft: Draft, text: str | None, needed: bool
) -> tuple[late.hybrid.HybridCircuit | None, Size]:
    """A plain family runs from its layers, without a circuit."""
    point = draft.point
    if not (text or needed or "strength" in point or point["bricks"] == "u1"):
        return None, Size(point["qubits"])
    return (hybrid := hybrid_of(draft, text)), size_of(hybrid)
