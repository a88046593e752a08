"""Noiseless shots of a wide circuit from a narrow register: a measured qubit leaves the state.

Shots that have seen the same outcomes so far share a state, a *branch*. All branches go through
qsim together, as the leading qubits of one register.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.backends.simulation import reuse
from mipt_qsvt.backends.simulation.kernel import Register, Translated, Values

_AT_ONCE = 2**18  # amplitudes


@dataclass(frozen=True)
class Stage:
    """`entering` are in basis states, and join the state in front. Then one qubit is measured."""

    entering: list[int]
    qubits: list[int]
    gates: list[Translated]
    measurement: Translated


def stages(gates: Sequence[Translated]) -> list[Stage]:
    """Every qubit must end on a measurement."""
    return in_stages(reuse.cheapest_first(1 + max(q for g in gates for q in g.qubits), gates))


def in_stages(groups: Iterable[Sequence[Translated]]) -> list[Stage]:
    """Each group holds one measurement."""
    found, live = [], list[int]()
    for group in groups:
        entering = sorted({q for gate in group for q in gate.qubits}.difference(live))
        (measurement,) = (gate for gate in group if gate.measures)
        unitary = [gate for gate in group if not gate.measures]
        found.append(Stage(entering, entering + live, unitary, measurement))
        live = [qubit for qubit in entering + live if qubit != measurement.qubits[0]]
    return found


def width(order: Sequence[Stage]) -> int:
    return max((len(stage.qubits) for stage in order), default=0)


def work(order: Sequence[Stage]) -> int:
    return sum(1 << len(stage.qubits) for stage in order)


def sample(
    order: Sequence[Stage], values: Values, shots: int, rng: np.random.Generator, threads: int
) -> np.ndarray:
    """bits[stage, shot]"""
    bits, last = np.zeros((len(order), shots), np.uint8), dict[int, int]()
    sources = []  # for each stage's entering qubits, the stage that last measured them
    for i, stage in enumerate(order):
        sources.append([last.get(qubit) for qubit in stage.entering])
        last[stage.measurement.qubits[0]] = i
    # The next stage, some branches' states, the shots that are in them, and each shot's branch.
    stack = [(0, np.ones((1, 1), np.complex64), np.arange(shots), np.zeros(shots, np.intp))]
    while stack:
        i, states, some, branch = stack.pop()
        stage, count = order[i], len(states)
        if count > (most := max(1, _AT_ONCE >> len(stage.qubits))):
            for first in range(0, count, most):
                own = (branch >= first) & (branch < first + most)
                stack.append((i, states[first : first + most], some[own], branch[own] - first))
            continue
        start, lead = np.zeros(count, np.intp), (count - 1).bit_length()
        for place, source in enumerate(reversed(sources[i])):
            if source is not None:
                start[branch] |= bits[source, some].astype(np.intp) << place
        wider = np.zeros((2**lead, 2 ** len(stage.entering), states.shape[1]), np.complex64)
        wider[np.arange(count), start] = states
        register = Register([*range(-lead, 0), *stage.qubits], stage.gates, threads)
        before = 2 ** stage.qubits.index(stage.measurement.qubits[0])
        states = register.evolve(values, wider.ravel()).reshape(2**lead, before, 2, -1)[:count]
        weights = _weights(states)
        bits[i, some] = ones = rng.random(len(some)) * weights.sum(1)[branch] >= weights[branch, 0]
        if i + 1 < len(order):
            seen = np.zeros(2 * count, bool)
            seen[child := 2 * branch + ones] = True
            parent, bit = np.divmod(np.flatnonzero(seen), 2)
            states = states[parent, :, bit].reshape(len(parent), -1)
            if i % 16 == 15:  # often enough for single precision
                states /= np.sqrt(weights[parent, bit])[:, None]
            stack.append((i + 1, states, some, (np.cumsum(seen) - 1)[child]))
    return bits


def _weights(states: np.ndarray) -> np.ndarray:
    """[branch, outcome] from [branch, before, outcome, after]. Sums over short axes are slow."""
    count, before, _, after = states.shape
    parts = states.view(np.float32)
    if after >= 32:
        return np.einsum("abcd,abcd->ac", parts, parts)
    rows = np.square(parts).reshape(-1, 4 * after) @ np.eye(2, dtype=np.float32).repeat(
        2 * after, 0
    )
    return np.ones(before, np.float32) @ rows.reshape(count, before, 2)
