"""Which bit of an amplitude's index each qubit has at each step. It is the same for all shots.

That bit is the qubit's *place*. The lowest three number the lanes of a row, and no step acts on
them: a qubit there first changes places with the one that is not needed for longest.
"""

import numpy as np

from mipt_qsvt.backends.statevector.compiling import compiled, helper
from mipt_qsvt.backends.statevector.order import GATE, MEASURE
from mipt_qsvt.backends.statevector.rows import LANE_BITS

# A placed step is (kind, qubit, other, number, width, the qubit's place, the other's place).
WIDEN = 4  # the state gains a place
EXCHANGE = 5  # of the two places, of which the second is in the lanes
OUTSIDE = -1  # the place of a qubit that is in a basis state


@compiled
def placed(steps: np.ndarray, order: np.ndarray, qubits: int) -> tuple:
    """The placed steps; each qubit's last place; the last and the largest width; and the work.

    The work is the number of amplitudes that the steps pass over.
    """
    count = len(order)
    # When each step's qubits are next needed. At `qubits` stands a place that holds only 0.
    again, needed = np.empty((count, 2), np.intp), np.empty(qubits + 1, np.intp)
    place, holder = np.empty(qubits + 1, np.intp), np.empty(qubits + 2 * LANE_BITS, np.intp)
    for qubit in range(qubits + 1):
        needed[qubit], place[qubit] = count, OUTSIDE
    for lane in range(LANE_BITS):
        holder[lane] = qubits
    for time in range(count - 1, -1, -1):
        for side in range(_acted_on(steps[order[time]])):
            qubit = steps[order[time], 1 + side]
            again[time, side], needed[qubit] = needed[qubit], time

    found, size = np.empty((5 * count, 7), np.intp), 0
    width, widest, work = LANE_BITS, LANE_BITS, 0.0
    for time in range(count):
        step = steps[order[time]]
        sides = _acted_on(step)
        for side in range(sides):
            qubit = step[1 + side]
            lane = place[qubit]
            if lane >= LANE_BITS or (lane == OUTSIDE and step[0] == MEASURE):
                continue
            idlest, latest = OUTSIDE, time
            for at in range(LANE_BITS, width):
                if needed[holder[at]] > latest:
                    idlest, latest = at, needed[holder[at]]
            if lane == OUTSIDE:  # it can start from a lane that holds only 0
                for at in range(LANE_BITS):
                    lane = at if holder[at] == qubits else lane
            if lane == OUTSIDE or idlest == OUTSIDE:
                found[size, 0], found[size, 4], holder[width] = WIDEN, width, qubits
                idlest, width, size = width, width + 1, size + 1
            if lane != OUTSIDE:
                found[size, 0], found[size, 4] = EXCHANGE, width
                found[size, 5], found[size, 6], size = idlest, lane, size + 1
                holder[lane], place[holder[idlest]] = holder[idlest], lane
            holder[idlest], place[qubit] = qubit, idlest
        for column in range(4):
            found[size, column] = step[column]
        found[size, 5] = found[size, 6] = OUTSIDE
        found[size, 4], widest, work = width, max(widest, width), work + 2.0 ** min(width, 200)
        for side in range(sides):
            found[size, 5 + side] = place[step[1 + side]]
            needed[step[1 + side]] = again[time, side]
        size += 1
        if step[0] == MEASURE and place[step[1]] != OUTSIDE:
            width -= 1
            for at in range(place[step[1]], width):
                holder[at], place[holder[at + 1]] = holder[at + 1], at
            place[step[1]] = OUTSIDE
    return found[:size], place[:qubits], width, widest, work


@helper
def _acted_on(step: np.ndarray) -> int:
    """How many qubits it needs in the state. A flip only changes how the state is read."""
    if step[0] == GATE:
        return 2 if step[2] >= 0 else 1
    return 1 if step[0] == MEASURE else 0
