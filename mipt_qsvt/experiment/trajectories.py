"""The exact backend: no jobs, but each quantity's value on trajectories drawn by the Born rule."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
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

BACKEND = "exact"
_BYTES_PER_AMPLITUDE = 48
_STACKED_UP_TO = 10  # qubits; up to here a call to numpy costs more than a narrower state saves
_AT_ONCE = 2**15  # amplitudes, which then stay in the processor's cache
_BUILT_AT_ONCE = 32  # circuits
# A batch should be worth a file and a message to a worker, and be little to lose.
_BATCH_SECONDS, _SECONDS_PER_CIRCUIT, _SECONDS_PER_AMPLITUDE = 0.1, 2e-4, 1e-10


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
        if reason := few or ("" if one.first.is_spectral else too_large(one)):
            raise InputError(f"observable: the exact backend cannot give {one.name}: {reason}")
    if hybrid is None:
        late.brickwork.realization(**draft.point, seed=0)
    elif draft.teleportation:  # refuses a decoder that cannot be built
        protocols.of(draft.changed(amplification={"degree": 1})).preparation(hybrid, 1)
    need = _BYTES_PER_AMPLITUDE << size.qubits - max(0, size.probes - 1) + len(draft.inputs)
    return late.memory.check(need, f"{draft.task} cannot run: its state", "Use fewer qubits")


def batches(tasks: Iterable[tuple[Draft, str | None]]) -> Iterator[tuple[list[Draft], str | None]]:
    """Small circuits of one family are computed and stored together. Any other is alone."""
    for (point, text), group in groupby(tasks, lambda task: (task[0].point, task[1])):
        drafts = (draft for draft, _ in group)
        for first in drafts:
            size = 1
            if _is_plain(first, text, needed=bool(first.inputs)):
                steps = first.sampling.records * point["qubits"] * point["depth"] / 2
                each = _SECONDS_PER_AMPLITUDE * steps * 2 ** max(10, point["qubits"])
                size = max(1, int(_BATCH_SECONDS / (_SECONDS_PER_CIRCUIT + each)))
            yield [first, *islice(drafts, size - 1)], text


def values(drafts: Sequence[Draft], circuit: str | None, on_qsim: bool) -> dict[str, Any]:
    """By task, for one batch: `qubits`, `probes`, and each quantity's `values` on the trajectories.

    With `on_qsim` they are drawn as they were in run folders of formats 1 and 2.
    """
    first = drafts[0]
    hybrid, size = _circuit(first, circuit, needed=bool(first.inputs))
    state, wanted = protocols.of(first).state, quantities(asked_of(first, size))
    if hybrid and state.decoded:
        # The polynomial needs each record's probability, which a collapsed state has forgotten.
        rng, draws = np.random.default_rng(first.seed_for("trajectories")), first.sampling.records
        branches = (late.reference.trajectory(state.whole(hybrid), rng) for _ in range(draws))
        fidelities = [state.expected(hybrid, branch, 1)[2] for branch in branches]
        return {first.task: size._asdict() | {"values": {q.key: fidelities for q in wanted}}}
    needed = {qubit for one in wanted if not one.is_spectral for qubit in one.qubits}
    if not hybrid and size.qubits <= _STACKED_UP_TO:
        needed = set(range(size.qubits))
    whole, born = hybrid and state.whole(hybrid), [one for one in wanted if not one.by_pairs]
    columns = _born_values(drafts, born, _states(drafts, whole, needed, on_qsim)) if born else {}
    if by_pairs := [one for one in wanted if one.by_pairs]:
        pairs = zip(drafts, _programs(drafts, whole), strict=True)
        each = [_weighted_values(draft, whole, program, by_pairs) for draft, program in pairs]
        columns |= {one.key: [own[i] for own in each] for i, one in enumerate(by_pairs)}
    about = size._asdict()
    return {
        draft.task: about | {"values": dict(zip(columns, own, strict=True))}
        for draft, *own in zip(drafts, *columns.values(), strict=True)
    }


def _born_values(
    drafts: Sequence[Draft], wanted: Sequence[Quantity], stacks: Iterable[np.ndarray]
) -> dict[str, list[Any]]:
    """By each quantity's key, a list for each task."""
    found, columns = [list[np.ndarray]() for _ in wanted], {}
    for states in _stacked(stacks):
        for quantity, each in zip(wanted, found, strict=True):
            each.append(quantity.of_states(states))
    for quantity, each in zip(wanted, found, strict=True):
        table = np.concatenate(each)
        by_task = table.reshape(len(drafts), -1, *table.shape[1:])
        columns[quantity.key] = [quantity.of_draws(own).tolist() for own in by_task]
    return columns


def _weighted_values(
    draft: Draft, hybrid: late.hybrid.HybridCircuit | None, program: Any, wanted: Sequence[Quantity]
) -> list[list[list[float]]]:
    """For each quantity and trajectory: its value, and the logarithm of its weight."""
    seed, logarithms = draft.seed_for("pairs"), np.zeros(draft.sampling.records)

    def by_the_born_rule() -> Iterator[np.ndarray]:
        assert hybrid is not None
        rng = np.random.default_rng(seed)
        for i in range(len(logarithms)):
            norm = np.linalg.norm(branch := late.reference.trajectory(hybrid, rng))
            logarithms[i] = 2 * np.log(norm)
            yield branch[None] / norm

    drawn = late.trajectories.drawn_by_pairs
    stacks = drawn(program, logarithms, seed) if program else by_the_born_rule()
    table = np.hstack([[one.of_states(states) for one in wanted] for states in stacks])
    return [np.stack([row, logarithms], axis=1).tolist() for row in table]


def _programs(drafts: Sequence[Draft], hybrid: late.hybrid.HybridCircuit | None) -> Iterable[Any]:
    """For the compiled simulator; None for a circuit that it cannot run."""
    if hybrid:
        return [late.trajectories.of_hybrid(hybrid)]
    circuits = [draft.seed_for("circuit") for draft in drafts]
    groups = (circuits[i : i + _BUILT_AT_ONCE] for i in range(0, len(drafts), _BUILT_AT_ONCE))
    return (p for some in groups for p in late.trajectories.of_family(drafts[0].point, some))


def _states(
    drafts: Sequence[Draft],
    hybrid: late.hybrid.HybridCircuit | None,
    needed: set[int],
    on_qsim: bool,
) -> Iterator[np.ndarray]:
    """As `trajectories.drawn` gives them, for one task after another."""
    seeds, count = [draft.seed_for("trajectories") for draft in drafts], drafts[0].sampling.records
    programs = [None] * len(drafts) if on_qsim else _programs(drafts, hybrid)
    for draft, seed, program in zip(drafts, seeds, programs, strict=True):
        if program:
            yield from late.trajectories.drawn(program, count, seed, needed)
            continue
        if hybrid:
            source = late.qsim_trajectories.QsimTrajectories.from_hybrid(hybrid)
        else:
            bricks = late.brickwork.realization(**draft.point, seed=draft.seed_for("circuit"))
            source = late.qsim_trajectories.QsimTrajectories.from_brickwork(bricks)
        rng = np.random.default_rng(seed)
        drawn = (source.sample(rng) for _ in range(count))
        yield from ((one.whole() if needed else one.amplitudes)[None] for one in drawn)


def _stacked(stacks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The same states in the same order, with small stacks of one shape joined."""
    for _, group in groupby(stacks, lambda states: states.shape[1:]):
        alike = iter(group)
        for first in alike:
            more = list(islice(alike, _AT_ONCE // first.size))
            yield np.concatenate([first, *more]) if more else first


def _is_plain(draft: Draft, text: str | None, needed: bool) -> bool:
    """A plain family runs from its arrays, without a circuit."""
    special = draft.point.keys() & {"strength", "reset"}
    return not (text or needed or special or draft.point["bricks"] == "u1")


def _circuit(
    draft: Draft, text: str | None, needed: bool
) -> tuple[late.hybrid.HybridCircuit | None, Size]:
    if _is_plain(draft, text, needed):
        return None, Size(draft.point["qubits"])
    return (hybrid := hybrid_of(draft, text)), size_of(hybrid)
