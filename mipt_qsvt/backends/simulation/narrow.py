"""A noisy part by one trajectory a shot, in which a qubit is measured as soon as it is done.

Each shot draws its own errors, so all are independent. They share their work until they differ.
"""

from typing import TYPE_CHECKING

import numpy as np

from mipt_qsvt.backends.simulation.channels import (
    Columns,
    Part,
    kraus_operators,
    misread,
    readout_bases,
)
from mipt_qsvt.memo import kept

if TYPE_CHECKING:
    from mipt_qsvt.backends.statevector.program import Schedule

_SECONDS_PER_AMPLITUDE, _SECONDS_PER_STEP, _SECONDS_PER_SETTING = 4e-10, 3e-8, 3e-4


def cost(part: Part, points: int, shots: int) -> tuple[float, int]:
    """Seconds and bytes."""
    schedule = _schedule(part)
    each = 2.0 ** schedule.widths.clip(max=200) * _SECONDS_PER_AMPLITUDE + _SECONDS_PER_STEP
    # Up to the first measurement, the shots without an error are as one. A unitary channel's
    # superoperator has squared norm 16, and errors take from that.
    early, late = (float(some.sum()) for some in np.split(each, [schedule.first_measurement]))
    clean = float(np.prod([np.linalg.norm(step.matrix) / 4 for step in part.steps]))
    apart = min(shots, shots * max(0, 1 - clean) + -(-shots // schedule.together))
    return points * (apart * early + shots * late + _SECONDS_PER_SETTING), schedule.bytes


def sample(
    part: Part, point: Columns, effects: np.ndarray, shots: int, rng: np.random.Generator, _: int
) -> np.ndarray:
    from mipt_qsvt.backends.statevector.program import Channels, Program

    (turns, zero_chance), count = readout_bases(effects), len(part.qubits)
    kraus = [kraus_operators(step.at(point)) for step in part.steps] or [np.eye(4)[None]]
    channels = Channels.of_kraus(kraus)
    # A qubit's turn to its readout's basis goes into the operators of its last step.
    last = {
        qubit: (i, side) for i, pair in enumerate(_pairs(part)) for side, qubit in enumerate(pair)
    }
    sides = np.full((len(kraus), 2), count)
    for qubit in range(count):
        sides[last[qubit]] = qubit
    sides = sides.repeat(np.diff(channels.starts), axis=0)
    turned = np.flatnonzero((sides < count).any(axis=1))
    bits = np.zeros((len(effects), shots, count), np.uint8)
    for row, own, seed in zip(
        bits, turns, rng.integers(2**63, size=len(bits)).tolist(), strict=True
    ):
        first, second = np.concatenate([own, np.eye(2, dtype=own.dtype)[None]])[sides[turned].T]
        both = (first[:, :, None, :, None] * second[:, None, :, None, :]).reshape(-1, 4, 4)
        operators = channels.operators.copy()
        operators[turned] = both @ operators[turned]
        row[:] = Program(_schedule(part), channels._replace(operators=operators)).records(
            shots, seed
        )
    return misread(bits, zero_chance, rng)


def _pairs(part: Part) -> list[tuple[int, ...]]:
    """A lone qubit gets a partner, and a step that does nothing."""
    return [step.qubits for step in part.steps] or [(0, 1)]


@kept
def _schedule(part: Part) -> "Schedule":
    # Only here, because a small job never needs the compiled code.
    from mipt_qsvt.backends.statevector.order import GATE, MEASURE
    from mipt_qsvt.backends.statevector.program import Schedule

    count, steps = len(part.qubits), [(GATE, *pair, i) for i, pair in enumerate(_pairs(part))]
    steps += ((MEASURE, qubit, 0, qubit) for qubit in range(count))
    return Schedule(max(2, count), count, np.array(steps, np.intp))
