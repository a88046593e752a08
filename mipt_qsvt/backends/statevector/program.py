"""A circuit as arrays, and the ways to run it: drawing records, or replaying given ones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from mipt_qsvt.backends.statevector.order import FLIP, GATE, MEASURE, RESET, ordered
from mipt_qsvt.backends.statevector.placing import OUTSIDE, placed
from mipt_qsvt.backends.statevector.walk import walk

_AT_ONCE = 2**20  # amplitudes in the final states of shots that run together
_IN_COPIES = 2**24  # amplitudes in the states at which shots wait
_MOST_COPIES = 14  # which serve 2^14 shots
_NARROW = 16  # with no more qubits than this, a second order is not worth trying
_UNALIGNED = 512  # up to this many numbers, aligning a state costs more than it saves
_ONE, _UNUSED, _NO_WEIGHTS = np.eye(2), np.zeros(0), np.zeros((0, 2))


class Channels(NamedTuple):
    """Channel i has the Kraus operators from starts[i] up to starts[i + 1]. A gate has one.

    Attributes:
        operators: [operator, 4, 4], each divided by the root of its mean weight, so that the
            state's norm stays near 1. A gate on one qubit is in the upper left corner.
        means, least: Each operator's mean and least chance over all states, unless all are gates.
    """

    starts: np.ndarray
    operators: np.ndarray
    means: np.ndarray
    least: np.ndarray

    @classmethod
    def of_gates(cls, unitaries: np.ndarray) -> Self:
        starts = np.arange(len(unitaries) + 1)
        return cls(starts, np.ascontiguousarray(unitaries, np.complex64), _UNUSED, _UNUSED)

    @classmethod
    def of_kraus(cls, channels: Sequence[np.ndarray]) -> Self:
        """From operators[operator, 4, 4] for each. The likeliest should come first."""
        operators = np.concatenate([np.zeros((0, 4, 4)), *channels])
        chances = np.linalg.eigvalsh(operators.conj().swapaxes(1, 2) @ operators).clip(0)
        means, starts = chances.mean(axis=1), np.cumsum([0, *map(len, channels)])
        scaled = (operators / np.sqrt(means)[:, None, None]).astype(np.complex64)
        return cls(starts, scaled, means, chances[:, 0].copy())


class Steps:
    """Collects a circuit of gates. One on a single qubit is merged into a neighbour."""

    def __init__(self, qubits: int) -> None:
        self._qubits, self._steps = qubits, list[tuple[int, int, int, int]]()
        self._matrices: list[np.ndarray] = []
        self._waiting: dict[int, np.ndarray] = {}  # for the qubit's next gate
        self._last: dict[int, tuple[int, int]] = {}  # the gate that a qubit ends on, and its side

    def gate(self, qubits: Sequence[int], matrix: np.ndarray) -> None:
        """On one or two qubits."""
        if len(qubits) == 2:
            if not self._waiting.keys().isdisjoint(qubits):
                matrix = matrix @ _pair(*(self._waiting.pop(qubit, _ONE) for qubit in qubits))
            self._last |= {qubit: (len(self._matrices), side) for side, qubit in enumerate(qubits)}
            self._add(qubits[0], qubits[1], matrix)
        elif qubits[0] in self._last:
            number, side = self._last[qubits[0]]
            after = _pair(_ONE, matrix) if side else _pair(matrix, _ONE)
            self._matrices[number] = after @ self._matrices[number]
        else:
            self._waiting[qubits[0]] = matrix @ self._waiting.get(qubits[0], _ONE)

    def measure(self, qubit: int, entry: int, inverted: int = 0) -> None:
        self._settle(qubit)
        self._steps.append((MEASURE, qubit, inverted, entry))

    def flip(self, qubit: int, entries: Sequence[int], constant: int = 0) -> None:
        """An X if these entries of the record and the constant have odd parity."""
        self._settle(qubit)
        self._steps += ((FLIP, qubit, -1, entry) for entry in [*entries, *[-1] * constant])

    def reset(self, qubit: int) -> None:
        """Of a qubit that has had no gate since it was measured."""
        self._steps.append((RESET, qubit, -1, -1))

    def program(self, entries: int) -> "Program":
        for qubit in list(self._waiting):
            self._settle(qubit)
        gates = Channels.of_gates(np.reshape(self._matrices, (-1, 4, 4)))
        steps = np.array(self._steps, np.intp).reshape(-1, 4)
        return Program(Schedule(self._qubits, entries, steps), gates)

    def _settle(self, qubit: int) -> None:
        self._last.pop(qubit, None)
        if qubit in self._waiting:
            self._add(qubit, -1, np.kron(_ONE, self._waiting.pop(qubit)))

    def _add(self, qubit: int, other: int, matrix: np.ndarray) -> None:
        self._steps.append((GATE, qubit, other, len(self._matrices)))
        self._matrices.append(matrix)


class Schedule:
    """The steps that `order` describes, in the order and at the places at which they run.

    Attributes:
        live: The qubits that are in the state at the end. The others are in basis states.
        width: The most qubits that are in the state at once.
        work: The amplitudes that one shot passes over, summed over the steps.
    """

    def __init__(self, qubits: int, entries: int, steps: np.ndarray) -> None:
        found = placed(steps, ordered(steps, qubits, entries, False), qubits)
        if qubits > _NARROW:
            swept = placed(steps, ordered(steps, qubits, entries, True), qubits)
            found = min(found, swept, key=lambda one: one[4])
        self.steps, self.places, self.last_width, self.width, self.work = found
        self.qubits, self.entries = qubits, entries

    @property
    def live(self) -> list[int]:
        return [qubit for qubit, place in enumerate(self.places.tolist()) if place != OUTSIDE]

    @property
    def widths(self) -> np.ndarray:
        return self.steps[:, 4]

    @property
    def first_measurement(self) -> int:
        return int(np.argmax(self.steps[:, 0] == MEASURE))

    @property
    def together(self) -> int:
        """The most shots that run together, as far as the copies of the state allow."""
        return max(1, 2 ** min(_MOST_COPIES, _IN_COPIES >> self.width) - 1)

    @property
    def bytes(self) -> int:
        return 8 * self.together.bit_length() << self.width


class Program:
    """A circuit that starts with every qubit in 0."""

    def __init__(self, schedule: Schedule, channels: Channels) -> None:
        self.schedule, self._channels = schedule, tuple(channels)

    def records(self, shots: int, seed: int) -> np.ndarray:
        """[shot, entry], drawn by the Born rule."""
        return np.concatenate([records for records, _ in self._run(shots, seed, None, None)])

    def drawn(self, shots: int, seed: int, qubits: Sequence[int]) -> Iterator[np.ndarray]:
        """For some shots at a time, their final states[shot, index].

        The states are of `qubits`, the first the most significant, which must include all that are
        live. The shots are those of `records` with the same seed.
        """
        return (states for _, states in self._run(shots, seed, None, qubits))

    def drawn_by_pairs(
        self, logarithms: np.ndarray, seed: int, qubits: Sequence[int]
    ) -> Iterator[np.ndarray]:
        """Like `drawn`, for a mean that weighs each record by the square of its probability.

        `logarithms` receives that of each shot's weight. Drawing each outcome by its squared chance
        comes close to that mean, but can miss a rare outcome that makes the later ones certain. So
        half of the shots follow the Born rule, and a weight is p^2 over the mean of both chances.
        """
        both = np.zeros((len(logarithms), 2))
        yield from (states for _, states in self._run(len(both), seed, None, qubits, both))
        logarithms[:] = 2 * both[:, 0] - np.logaddexp(*both.T)

    def replayed(self, records: np.ndarray, qubits: Sequence[int]) -> Iterator[np.ndarray]:
        """Like `drawn`, the states that these records leave. An impossible one leaves zeros."""
        return (states for _, states in self._run(len(records), 0, records, qubits))

    def _run(
        self,
        shots: int,
        seed: int,
        given: np.ndarray | None,
        qubits: Sequence[int] | None,
        logarithms: np.ndarray = _NO_WEIGHTS,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        plan, strides, size = self.schedule, [0] * self.schedule.qubits, 1
        for qubit in reversed(qubits or ()):
            strides[qubit], size = size, 2 * size
        together = max(1, min(shots, _AT_ONCE // size, plan.together))
        room, start = _aligned(together.bit_length(), 2 << plan.width), np.uint64(seed % 2**64)
        for first in range(0, shots, together):
            records = np.zeros((min(together, shots - first), plan.entries), np.uint8)
            if given is not None:
                records[:] = given[first : first + together]
            states = np.zeros((0 if qubits is None else len(records), size), np.complex64)
            ends = plan.last_width, plan.places, np.array(strides), states
            replay, own = given is not None, logarithms[first : first + together]
            walk(plan.steps, self._channels, room, start, first, records, replay, ends, own)
            yield records, states


def _aligned(states: int, floats: int) -> np.ndarray:
    """A row that straddled two lines of the processor's cache would be slower to load."""
    if floats <= _UNALIGNED:
        return np.empty((states, floats), np.float32)
    room = np.empty(states * floats + 16, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + states * floats].reshape(states, floats)


def _pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Their Kronecker product, in a tenth of the time of `np.kron`."""
    return (first[:, None, :, None] * second[:, None]).reshape(4, 4)
