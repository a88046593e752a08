"""The protocol's requests as jobs, and the jobs' bits as samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import cirq
import numpy as np
import sympy

from mipt_qsvt.algorithms.amplify import Amplified, design
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.circuits.hybrid import HybridCircuit, Record
from mipt_qsvt.circuits.segments import Bit
from mipt_qsvt.experiment.protocol import Request
from mipt_qsvt.experiment.samples import Samples, bit_strings
from mipt_qsvt.experiment.spec import AmplificationSection, Spec
from mipt_qsvt.experiment.tasks import Task
from mipt_qsvt.qsvt.program import Program


@dataclass(frozen=True)
class Template:
    """One circuit for every record and basis: both are values of its symbols."""

    circuit: JobCircuit
    switches: Mapping[str, Bit]

    def parameters(self, records: Sequence[Record], bases: np.ndarray) -> dict[str, np.ndarray]:
        """Each symbol's value at each point, for bases[point, data qubit] = (x, axis)."""
        number = {record: i for i, record in enumerate(dict.fromkeys(records))}
        rows = np.array([number[record] for record in records])
        values = {
            name: np.array([bit(record) for record in number], np.float32)[rows]
            for name, bit in self.switches.items()
        }
        for i in range(bases.shape[1]):
            values[f"x{i}"], values[f"a{i}"] = bases[:, i].T
        return values


@dataclass(frozen=True)
class Order:
    """A job, and what its bits will mean."""

    job: Job
    request: Request
    hybrid: HybridCircuit
    qubits: list[int]
    bases: np.ndarray

    def samples(self, bits: np.ndarray) -> Samples:
        bases = self.bases
        if self.request.round == 1:
            records = bit_strings(drawing(self.hybrid).records(bits[0]))
            settings, bases = [0] * len(records), np.zeros((len(records), 0, 2))
            bits = bits.swapaxes(0, 1)
        else:
            records, settings = map(list, zip(*self.request.points, strict=True))  # type: ignore[assignment]
        data, flag = np.split(bits, [len(self.job.circuit.data)], axis=-1)
        return Samples(
            self.job.id,
            self.request.round,
            records,
            np.array(settings),
            bases,
            self.qubits,
            data,
            flag,
        )


def order(spec: Spec, task: Task, hybrid: HybridCircuit, request: Request) -> Order:
    seed = task.seed(spec, "shots", request.round, *request.points[:1])
    if request.round == 1:
        job = Job(_draw_circuit(hybrid), {}, 1, request.shots, seed)
        return Order(job, request, hybrid, [], np.zeros((1, 0, 2)))
    prepared = amplified(hybrid, spec.amplification, request.lowering)
    qubits = data_qubits(prepared)
    shape = (spec.sampling.settings, len(qubits))
    records = {record: tuple(map(int, record)) for record, _ in request.points}
    random = {r: _random_bases(task.seed(spec, "bases", request.round, r), shape) for r in records}
    bases = np.array([random[record][setting] for record, setting in request.points])
    shared = template(prepared.program, tuple(qubits))
    parameters = shared.parameters([records[record] for record, _ in request.points], bases)
    job = Job(shared.circuit, parameters, len(bases), request.shots, seed)
    return Order(job, request, hybrid, qubits, bases)


def amplified(
    hybrid: HybridCircuit, options: AmplificationSection, lowering: float = 1
) -> Amplified:
    return design(hybrid, **options.model_dump(exclude={"sequence"}), lowering=lowering)


def data_qubits(prepared: Amplified) -> list[int]:
    """The qubits to read. One that ends on a measurement is pure, and would only add noise."""
    wiring = prepared.wiring
    active = [wire for wire, i in enumerate(wiring.last) if not wiring.segments[i].idle]
    return active if active or prepared.program.flag else [0]


@lru_cache(maxsize=8)
def template(program: Program, qubits: tuple[int, ...]) -> Template:
    switches: dict[str, Bit] = {}

    def switch(bit: Bit) -> cirq.Gate | None:
        if not bit.entries:
            return cirq.X if bit.constant else None
        name = "not_" * bit.constant + "_".join(f"m{entry}" for entry in sorted(bit.entries))
        switches[name] = bit
        return _rotation(sympy.Symbol(name), 0)

    data = tuple(program.outputs[i] for i in qubits)
    readout = [_rotation(*sympy.symbols(f"x{i} a{i}")).on(q) for i, q in enumerate(data)]
    # Success reads as all zeros for every record, and 0 is the value that hardware reads best.
    readout += [gate.on(q) for q, bit in program.flag.items() if (gate := switch(bit)) is not None]
    body = (*program.moments(switch), cirq.Moment(readout))
    return Template(JobCircuit(body, data, tuple(program.flag)), switches)


def _draw_circuit(hybrid: HybridCircuit) -> JobCircuit:
    program = drawing(hybrid).program
    body = program.moments(lambda bit: cirq.X if bit.constant else None)
    return JobCircuit(tuple(body), program.outputs, ())


def _rotation(x: sympy.Symbol, axis: sympy.Symbol | int) -> cirq.Gate:
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=0, axis_phase_exponent=axis)


def _random_bases(seed: int, shape: tuple[int, int]) -> np.ndarray:
    """Measurement axes uniform on the sphere, in float32 as Quantum Engine carries them."""
    height, axis = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    return np.stack([np.arccos(height) / np.pi, axis], axis=-1).astype(np.float32)
