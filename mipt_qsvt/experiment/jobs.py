"""The protocol's requests as jobs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import cirq
import numpy as np

from mipt_qsvt.algorithms.amplify import Amplified, design
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.experiment import templates
from mipt_qsvt.experiment.protocol import CALIBRATE, DRAW, Request
from mipt_qsvt.experiment.spec import Spec
from mipt_qsvt.experiment.tasks import Task
from mipt_qsvt.experiment.templates import Template
from mipt_qsvt.experiment.tickets import Ticket
from mipt_qsvt.qsvt.program import Program

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target


@dataclass(frozen=True)
class Setup:
    """One task, with its degree settled, and the device that it is compiled for, if any."""

    spec: Spec
    task: Task
    hybrid: HybridCircuit
    target: "Target | None" = None
    stamp: str = ""

    @property
    def key(self) -> str:
        """A measurement key of its own, so that no other task's results can pass for this one's."""
        return f"m{self.stamp}"

    def amplified(self, lowering: float = 1) -> Amplified:
        options = self.spec.amplification.model_dump(exclude={"sequence"})
        return design(self.hybrid, **options, lowering=lowering)

    def preparation(self, lowering: float = 1) -> tuple[Template, list[int]]:
        """The circuit of round 2, and the hybrid circuit's qubits that it reads."""
        prepared = self.amplified(lowering)
        qubits, program = data_qubits(prepared), prepared.program
        data = tuple(program.outputs[i] for i in qubits)
        return _template(program, data, self.target, self.key, turned=True), qubits

    def order(self, request: Request) -> tuple[Job, Ticket]:
        points, decoding = max(1, len(request.points)), np.zeros((0, 0), np.uint8)
        qubits, bases = list[int](), np.zeros((points, 0, 2), np.float32)
        if request.round == DRAW:
            draw = drawing(self.hybrid)
            unpinned = self.target and replace(self.target, chain=())
            template = _template(
                draw.program, draw.program.outputs, unpinned, self.key, turned=False
            )
            circuit, decoding = template.circuit, draw.decoding
            parameters = template.parameters([()], bases)
        elif request.round == CALIBRATE:
            template, qubits = self.preparation()
            data = template.circuit.data
            circuit = JobCircuit(
                (cirq.Moment(templates.rotation("x").on_each(data)),), data, (), self.key
            )
            parameters = {"x": np.array([bit for _, bit in request.points], np.float32)}
            bases = np.zeros((points, len(data), 2), np.float32)
            bases[..., 0] = parameters["x"][:, None]
        else:
            template, qubits = self.preparation(request.lowering)
            circuit, bases = template.circuit, self._bases(request, len(qubits))
            records = {record: tuple(map(int, record)) for record, _ in request.points}
            parameters = template.parameters([records[r] for r, _ in request.points], bases)
        seed = self.task.seed(self.spec, "shots", request.round, *request.points[:1])
        job = Job(circuit, parameters, points, request.shots, seed)
        places = [f"{q.row}_{q.col}" for q in circuit.data] if self.target else []  # type: ignore[attr-defined]
        values = np.array(list(parameters.values())).reshape(len(parameters), points)
        widths = len(circuit.data), len(circuit.flag)
        return job, Ticket(
            job.id,
            circuit.digest.hex()[:24],
            circuit.key,
            self.stamp,
            request,
            qubits,
            places,
            *widths,
            list(parameters),
            values,
            bases,
            decoding,
        )

    def _bases(self, request: Request, width: int) -> np.ndarray:
        """Measurement axes uniform on the sphere, in float32 as Quantum Engine carries them."""
        found = {}
        for record in {record for record, _ in request.points}:
            rng = np.random.default_rng(self.task.seed(self.spec, "bases", request.round, record))
            height, axis = rng.uniform(-1, 1, (2, self.spec.sampling.settings, width))
            found[record] = np.stack([np.arccos(height) / np.pi, axis], axis=-1)
        return np.array([found[record][setting] for record, setting in request.points], np.float32)


def data_qubits(prepared: Amplified) -> list[int]:
    """The qubits to read. One that ends on a measurement is pure, and would only add noise."""
    wiring = prepared.wiring
    active = [wire for wire, i in enumerate(wiring.last) if not wiring.segments[i].idle]
    return active if active or prepared.program.flag else [0]


def _template(
    program: Program, data: tuple[cirq.Qid, ...], target: "Target | None", key: str, *, turned: bool
) -> Template:
    if target is None:
        return templates.logical(program, data, turned=turned)
    # Only here, because cirq-google takes a second to import.
    from mipt_qsvt.hardware.compiler import compile_program

    return templates.native(compile_program(program, target), data, key, turned=turned)
