"""Runs placed steps for many shots, which share a state until their outcomes differ.

Where they differ, at most half of them go on with a copy of the state, and the others wait. So n
shots need no more than log2(n) copies. A shot's random numbers follow from the seed, the shot and
the step, and so it does not matter which shots run together.

An X gate moves no amplitude: each qubit has a bit that says whether it is flipped, and for a qubit
outside the state that bit is its value.
"""

import math

import numpy as np

from mipt_qsvt.backends.statevector import amplitudes
from mipt_qsvt.backends.statevector.compiling import compiled, helper
from mipt_qsvt.backends.statevector.order import FLIP, GATE, MEASURE, RESET
from mipt_qsvt.backends.statevector.placing import EXCHANGE, OUTSIDE, WIDEN
from mipt_qsvt.backends.statevector.rows import FLOATS, LANE_BITS, LANES

_IMPOSSIBLE = 1e-11  # below this an outcome's chance is the rounding of single precision


@compiled
def walk(
    steps: np.ndarray,
    channels: tuple,
    states: np.ndarray,
    seed: np.uint64,
    first_shot: int,
    records: np.ndarray,
    replay: bool,
    ends: tuple,
    logarithms: np.ndarray,
) -> None:
    """
    Args:
        channels: Where each one's operators start; and the operators, their mean weights and their
            least chances, as `Channels` has them.
        states: Room for the state and its copies.
        records: [shot, entry]. They are filled in, or with `replay` they give the outcomes.
        ends: The last width; each qubit's last place, and its power of two in a final state's
            index; and zeros for the final states[shot, index], if they are wanted.
            The state of a record that is impossible stays zero.
        logarithms: [shot, 2]. If it is not empty, every other shot draws each outcome by the square
            of its chance. It gets the logarithms of each record's chance under both rules.
    """
    starts, operators, means, least = channels
    last_width, places, strides, finals = ends
    count, qubits = len(records), len(places)
    shots, choices = np.empty(count, np.intp), np.empty(count, np.intp)
    flips, beyond = np.empty((len(states), qubits), np.intp), np.empty(16)
    waiting = np.empty((len(states), 2), np.intp)  # with each state: the step, and the shots' end
    for shot in range(count):
        shots[shot] = shot
    for qubit in range(qubits):
        flips[0, qubit] = 0
    for lane in range(FLOATS):
        states[0, lane] = lane == 0

    depth, begin, waiting[0, 0], waiting[0, 1] = 0, 0, 0, count
    while depth >= 0:
        state, flipped, end, alive = states[depth], flips[depth], waiting[depth, 1], True
        for time in range(waiting[depth, 0], len(steps)):
            kind, qubit, other = steps[time, 0], steps[time, 1], steps[time, 2]
            number, rows = steps[time, 3], _bit(steps[time, 4])
            if kind == WIDEN:
                amplitudes.widen(state, rows)
                continue
            if kind == EXCHANGE:
                amplitudes.exchange(state, rows, _bit(steps[time, 5]), steps[time, 6])
                continue
            if kind == RESET:
                flipped[qubit] = 0
                continue

            # Each shot chooses an outcome, one of a channel's operators, or whether to flip.
            first, second, pending, choice, zero, one = _bit(steps[time, 5]), 0, 0, 0, 1.0, 0.0
            if kind == GATE:
                pending = first * flipped[qubit]
                if other >= 0:
                    second = _bit(steps[time, 6])
                    pending += second * flipped[other]
            elif kind == MEASURE and steps[time, 5] != OUTSIDE:
                zero, one = amplitudes.weights(state, rows, first)
            if kind != GATE or starts[number + 1] - starts[number] > 1:
                weighed = False
                for i in range(begin, end):
                    uniform = _uniform(seed, (first_shot + shots[i]) * len(steps) + time)
                    if kind == FLIP:
                        choices[i] = 1 if number < 0 else records[shots[i], number]
                    elif kind == MEASURE and replay:
                        choices[i] = records[shots[i], number] ^ other ^ flipped[qubit]
                    elif kind == MEASURE and len(logarithms) and (first_shot + shots[i]) & 1:
                        choices[i] = uniform * (zero * zero + one * one) >= zero * zero
                    elif kind == MEASURE:
                        choices[i] = uniform * (zero + one) >= zero
                    else:
                        # Most random numbers fall within the chances that hold for any state.
                        start, stop = starts[number], starts[number + 1]
                        choices[i], uniform = _chosen(least[start:stop], uniform)
                        if uniform >= 0 and not weighed:
                            own = operators[start:stop], means[start:stop], least[start:stop]
                            _weigh(state, rows, first, second, pending, own, beyond)
                            weighed = True
                        if uniform >= 0:
                            choices[i] = _chosen(beyond[: stop - start], uniform)[0]
                while end - begin > 1:
                    middle = _parted(shots[begin:end], choices[begin:end]) + begin
                    if middle == end:
                        break
                    waiting[depth, 0], waiting[depth, 1], depth, end = time, end, depth + 1, middle
                    amplitudes.copy(state, rows, states[depth])
                    for each in range(qubits):
                        flips[depth, each] = flipped[each]
                    state, flipped = states[depth], flips[depth]
                choice = choices[begin]

            if kind == FLIP:
                flipped[qubit] ^= choice
                continue
            if kind == GATE:
                matrix, flipped[qubit] = operators[starts[number] + choice], 0
                if other >= 0:
                    amplitudes.apply_two(state, rows, first, second, pending, matrix)
                    flipped[other] = 0
                else:
                    amplitudes.apply_one(state, rows, first, pending, matrix)
                continue
            weight = one if choice else zero
            if replay and weight < _IMPOSSIBLE * (zero + one):
                alive = False
                break
            if steps[time, 5] != OUTSIDE:
                amplitudes.collapse(state, rows, first, choice, 1 / math.sqrt(weight))
            flipped[qubit] ^= choice
            for i in range(begin, end):
                records[shots[i], number] = flipped[qubit] ^ other
                if len(logarithms):
                    logarithms[shots[i], 0] += math.log(weight / (zero + one))
                    logarithms[shots[i], 1] += math.log(weight**2 / (zero * zero + one * one))

        for i in range(begin, end if alive and len(finals) else begin):
            _write(state, last_width, places, strides, flipped, finals[shots[i]])
        depth, begin = depth - 1, end


@helper
def _bit(place: int) -> int:
    """In the number of a row."""
    return 1 << max(0, place - LANE_BITS)


@helper
def _uniform(seed: np.uint64, position: int) -> float:
    """A number of the stream of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    x = seed + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.intp((x ^ x >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53


@helper
def _chosen(chances: np.ndarray, uniform: float) -> tuple[int, float]:
    """The choice, and a negative number; or the first choice and what the chances leave over."""
    for k in range(len(chances)):
        uniform -= chances[k]
        if uniform < 0:
            return k, uniform
    return 0, uniform


@helper
def _weigh(
    state: np.ndarray,
    rows: int,
    first: int,
    second: int,
    pending: int,
    channel: tuple,
    chances: np.ndarray,
) -> None:
    """By how much each operator's chance <K^dagger K> is above its least."""
    (operators, means, least), norm = channel, 0.0
    for k in range(len(means)):
        chances[k] = 0
    for i in range(4):
        for j in range(i, 4):
            bra, ket = first * (i >> 1) + second * (i & 1), first * (j >> 1) + second * (j & 1)
            overlap = amplitudes.overlap(state, rows, first, second, bra ^ pending, ket ^ pending)
            norm += overlap.real * (i == j)
            for k in range(len(means)):
                for row in range(4):
                    entry = operators[k, row, i].conjugate() * operators[k, row, j]
                    chances[k] += (entry * overlap).real * (1 if i == j else 2)
    for k in range(len(means)):
        chances[k] = chances[k] * means[k] / norm - least[k]


@helper
def _parted(shots: np.ndarray, choices: np.ndarray) -> int:
    """If the choices differ, moves at most half of the shots to the front. Returns their number."""
    choice, alike, front = choices[0], 0, 0
    for i in range(len(shots)):
        alike += choices[i] == choice
    if alike == len(shots):
        return alike
    for i in range(len(shots)):
        if (choices[i] == choice) == (2 * alike <= len(shots)):
            shots[i], shots[front] = shots[front], shots[i]
            choices[i], choices[front], front = choices[front], choices[i], front + 1
    return front


@helper
def _write(
    state: np.ndarray,
    width: int,
    places: np.ndarray,
    strides: np.ndarray,
    flipped: np.ndarray,
    final: np.ndarray,
) -> None:
    # What each bit of the state's index adds to the final one; and the same for each lane.
    moves, lanes, index = np.empty(width + 1, np.intp), np.empty(LANES, np.intp), 0
    for place in range(width + 1):
        moves[place] = 0
    for qubit in range(len(places)):
        index += strides[qubit] * flipped[qubit]
        if places[qubit] != OUTSIDE:
            moves[places[qubit]] = strides[qubit]
    for lane in range(LANES):
        lanes[lane] = moves[0] * (lane & 1) + moves[1] * (lane >> 1 & 1) + moves[2] * (lane >> 2)
    for row in range(_bit(width)):
        for lane in range(LANES):  # a lane that holds no qubit adds 0
            real, imaginary = state[row * FLOATS + lane], state[row * FLOATS + LANES + lane]
            final[index ^ lanes[lane]] += np.complex64(complex(real, imaginary))
        changed, place = row ^ (row + 1), LANE_BITS
        while changed:
            index, changed, place = index ^ moves[place], changed >> 1, place + 1
