"""An order of a circuit's steps that keeps few qubits in the state.

A qubit is in a basis state before its first gate and after each measurement, so it can wait outside
the state until its next gate. Any causal order gives the same statistics.
"""

import numpy as np

from mipt_qsvt.backends.statevector.compiling import compiled

# A step is (kind, qubit, other, number).
GATE = 0  # on the qubit, and on `other` unless that is -1. `number` is that of its channel
MEASURE = 1  # into the record's entry `number`, which is inverted if `other` is 1
FLIP = 2  # an X if the record's entry `number` is 1; always, if `number` is -1
RESET = 3  # of a qubit that is outside the state

_NEVER = 2**62


@compiled
def ordered(steps: np.ndarray, qubits: int, entries: int, sweep: bool) -> np.ndarray:
    """Again and again, takes one measurement and all that must come before it.

    That is the measurement which brings the fewest qubits into the state. In a wide and shallow
    circuit that would leave qubits behind everywhere, so with `sweep` it is the next one of the
    qubit that has been in the state for longest.
    """
    count = len(steps)
    # Each step's predecessors, and the qubits that it brings in. Step `count` stands for none.
    before, entering = np.empty((count, 2), np.intp), np.empty(count, np.intp)
    latest, upcoming = np.empty(qubits, np.intp), np.empty(qubits, np.intp)
    since, writer = np.empty(qubits, np.intp), np.empty(entries, np.intp)
    following, seen = np.empty(count, np.intp), np.empty(count + 1, np.intp)
    for qubit in range(qubits):
        latest[qubit], upcoming[qubit], since[qubit] = count, count, _NEVER
    for entry in range(entries):  # in a replay, an entry may come from no step
        writer[entry] = count
    for i in range(count):
        kind, qubit, other, number = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3]
        before[i, 0], before[i, 1], entering[i], seen[i] = latest[qubit], count, 0, 0
        latest[qubit] = i
        if kind == GATE:
            entering[i], since[qubit] = since[qubit] == _NEVER, i
            if other >= 0:
                entering[i] += since[other] == _NEVER
                before[i, 1], latest[other], since[other] = latest[other], i, i
        elif kind == MEASURE:
            writer[number], since[qubit] = i, _NEVER
        elif kind == FLIP and number >= 0:
            before[i, 1] = writer[number]
    for i in range(count - 1, -1, -1):
        if steps[i, 0] == MEASURE:
            following[i], upcoming[steps[i, 1]] = upcoming[steps[i, 1]], i
    for qubit in range(qubits):
        since[qubit] = _NEVER

    # A step that is taken counts as seen by every later search.
    order, stack = np.empty(count, np.intp), np.empty(count, np.intp)
    taken, search = np.intp(0), np.intp(0)
    seen[count] = _NEVER
    while taken < count:
        best, least = count, _NEVER
        for qubit in range(qubits if sweep else 0):
            if upcoming[qubit] < count and since[qubit] < least:
                best, least = upcoming[qubit], since[qubit]
        for qubit in range(qubits if best == count else 0):
            if upcoming[qubit] == count:
                continue
            stack[0], size, cost, search = upcoming[qubit], 1, 0, search + 1
            while size and cost < least:
                size -= 1
                i = stack[size]
                cost += entering[i] * count + 1
                for side in range(2):
                    earlier = before[i, side]
                    if seen[earlier] < search:
                        seen[earlier], stack[size], size = search, earlier, size + 1
                        if steps[earlier, 0] == MEASURE:  # which is cheaper, then
                            cost = _NEVER
            if cost < least:
                best, least = upcoming[qubit], cost

        for last in range(best % count, min(best + 1, count)):  # without a measurement, all
            stack[0], size = last, int(seen[last] < _NEVER)
            while size:
                i = stack[size - 1]
                earlier = before[i, 0] if seen[before[i, 0]] < _NEVER else before[i, 1]
                if seen[earlier] < _NEVER:
                    stack[size], size = earlier, size + 1
                    continue
                order[taken], seen[i], taken, size = i, _NEVER, taken + 1, size - 1
                kind, qubit, other = steps[i, 0], steps[i, 1], steps[i, 2]
                if kind == MEASURE:
                    upcoming[qubit], since[qubit] = following[i], _NEVER
                elif kind == GATE:
                    since[qubit] = min(since[qubit], taken)
                    if other >= 0:
                        since[other] = min(since[other], taken)
    return order
