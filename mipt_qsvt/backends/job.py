"""What every backend runs."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import cirq
import numpy as np

from mipt_qsvt.qsvt.program import Binder, Program


@dataclass(frozen=True, eq=False)
class JobCircuit:
    """A circuit that many jobs share. Its last moment measures `data`, then `flag`.

    A shot is flagged when every flag qubit reads 0. A circuit that is not compiled keeps its
    `source`: the program, what its flips became, and the last turns of the data qubits.
    """

    body: tuple[cirq.Moment, ...]
    data: tuple[cirq.Qid, ...]
    flag: tuple[cirq.Qid, ...]
    key: str = "m"
    source: tuple[Program, Binder, Sequence[cirq.Operation]] | None = None

    @property
    def keys(self) -> list[str]:
        """One for each qubit: Quantum Engine promises no order of the qubits within a key."""
        width = len(self.data) + len(self.flag)
        return [f"{self.key}_{i:03}" for i in range(width)] if width > 1 else [self.key]

    @cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        moments = {id(moment): moment for moment in self.body}.values()
        return frozenset((*self.data, *self.flag)).union(*(moment.qubits for moment in moments))

    def to_cirq(self) -> cirq.Circuit:
        read = zip((*self.data, *self.flag), self.keys, strict=True)
        last = cirq.Moment(cirq.measure(qubit, key=key) for qubit, key in read)
        return cirq.Circuit.from_moments(*self.body, last)

    @cached_property
    def digest(self) -> bytes:
        known: dict[int, bytes] = {}
        total = hashlib.sha256(repr((self.data, self.flag, *self.keys)).encode())
        for moment in self.body:
            if id(moment) not in known:
                known[id(moment)] = hashlib.sha256(b"".join(map(_content, moment))).digest()
            total.update(known[id(moment)])
        return total.digest()


@dataclass(frozen=True, eq=False)
class Job:
    """A circuit, the values of its symbols at each point of a sweep, and shots per point.

    `seed` drives a simulator, and keeps apart jobs that are otherwise the same. `noise_scale` is
    for a virtual processor.
    """

    circuit: JobCircuit
    parameters: Mapping[str, np.ndarray]
    points: int
    repetitions: int
    seed: int
    noise_scale: float = 1.0

    @property
    def sweep(self) -> cirq.Sweep:
        columns = [cirq.Points(name, values.tolist()) for name, values in self.parameters.items()]
        return cirq.Zip(*columns) if columns else cirq.UnitSweep

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `Sampler.run_sweep`, and the id."""
        circuit, sweep = self.circuit.to_cirq(), self.sweep
        return {"id": self.id, "circuit": circuit, "sweep": sweep, "repetitions": self.repetitions}

    def groups(self, symbols: Sequence[str]) -> list[list[int]]:
        """The points, grouped by their values of `symbols`."""
        table = np.array([self.parameters[name] for name in symbols]).reshape(-1, self.points)
        found: dict[bytes, list[int]] = {}
        for i, values in enumerate(table.T):
            found.setdefault(values.tobytes(), []).append(i)
        return list(found.values())

    @cached_property
    def id(self) -> str:
        total = hashlib.sha256(self.circuit.digest)
        total.update(repr((self.points, self.repetitions, self.seed)).encode())
        for name in sorted(self.parameters):
            total.update(name.encode() + self.parameters[name].astype("<f4").tobytes())
        return total.hexdigest()[:32]


class Backend(Protocol):
    def memory(self, job: Job) -> int:
        """Checks that the job can run, and returns the bytes that it takes on this machine.

        Raises:
            InputError: If it cannot, with what to change.
        """

    def run(self, job: Job) -> np.ndarray:
        """Returns bits[point, shot, qubit], the data qubits before the flag qubits."""


def _content(op: cirq.Operation) -> bytes:
    if isinstance(op.gate, cirq.MatrixGate):  # printing a matrix is slow
        return repr(op.qubits).encode() + cirq.unitary(op).astype("<c8").tobytes()
    return repr((op.gate, op.qubits)).encode()
