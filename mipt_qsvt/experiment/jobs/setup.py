"""The protocol's requests as jobs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import cirq
import numpy as np

from mipt_qsvt.algorithms.amplify import Amplified
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.experiment.jobs import programs, templates
from mipt_qsvt.experiment.jobs.programs import Reading
from mipt_qsvt.experiment.jobs.templates import Template
from mipt_qsvt.experiment.jobs.tickets import Ticket
from mipt_qsvt.experiment.protocol import CALIBRATE, DRAW, Request
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import Task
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

    @property
    def whole(self) -> HybridCircuit:
        return programs.purified(self.spec, self.hybrid)

    def amplified(self) -> Amplified:
        return programs.amplified(self.spec, self.hybrid)

    def reading(self, lowering: float = 1) -> Reading:
        return programs.reading(self.spec, self.hybrid, lowering)

    def preparation(self, lowering: float = 1) -> tuple[Template, Reading]:
        """The circuit of round 2."""
        reading = self.reading(lowering)
        flagged = self.spec.protocol.name in ("two_stage", "coherent")
        turned = len(reading.qubits) if reading.turned else 0
        return self._template(reading.program, reading.data, turned, flagged), reading

    def _template(
        self, program: Program, data: tuple[cirq.Qid, ...], turned: int, flagged: bool
    ) -> Template:
        if (target := self.target) is None:
            return templates.logical(program, data, turned)
        # Only here, because cirq-google takes a second to import.
        from mipt_qsvt.hardware.compiler import compile_program

        if not flagged and len(target.chain) != len(program.outputs):
            target = replace(target, chain=())
        return templates.native(
            compile_program(program, target), data, turned, self.key, flagged=flagged
        )

    def order(self, request: Request) -> tuple[Job, Ticket]:
        points, decoding = max(1, len(request.points)), np.zeros((0, 0), np.uint8)
        if request.round == DRAW:
            draw, qubits, bases = drawing(self.whole), list[int](), np.zeros((1, 0, 2), np.float32)
            template = self._template(draw.program, draw.program.outputs, 0, False)
            circuit, decoding = template.circuit, draw.decoding
            parameters = template.parameters([()], bases)
        else:
            template, reading = self.preparation(request.lowering)
            qubits = reading.qubits
            bases = np.zeros((points, len(qubits), 2), np.float32)
        if request.round == CALIBRATE:
            data = template.circuit.data[: len(qubits)]
            turn = cirq.Moment(templates.rotation("x").on_each(data))
            circuit = JobCircuit((turn,), data, (), self.key)
            parameters = {"x": np.array([setting % 2 for _, setting in request.points], np.float32)}
            bases[..., 0] = parameters["x"][:, None]
        elif request.round != DRAW:
            circuit, decoding = template.circuit, reading.decoding
            bases = self._bases(request, len(qubits)) if reading.turned else bases
            records = {record: tuple(map(int, record)) for record, _ in request.points}
            parameters = template.parameters([records[r] for r, _ in request.points], bases)
        seed = self.task.seed(self.spec, "shots", request.round, *request.points[:1])
        job = Job(circuit, parameters, points, request.shots, seed)
        read = cast(tuple[cirq.GridQubit, ...], circuit.data[: len(qubits)])
        return job, Ticket(
            job=job.id,
            program=circuit.digest.hex()[:24],
            keys=circuit.keys,
            stamp=self.stamp,
            request=request,
            qubits=qubits,
            places=[f"{q.row}_{q.col}" for q in read] if self.target else [],
            data=len(circuit.data),
            flag=len(circuit.flag),
            symbols=list(parameters),
            values=np.array(list(parameters.values())).reshape(len(parameters), points),
            bases=bases,
            decoding=decoding,
        )

    def _bases(self, request: Request, width: int) -> np.ndarray:
        """Measurement axes uniform on the sphere, in float32 as Quantum Engine carries them."""
        found = {}
        for record in {record for record, _ in request.points}:
            rng = np.random.default_rng(self.task.seed(self.spec, "bases", request.round, record))
            height, axis = rng.uniform(-1, 1, (2, self.spec.sampling.settings, width))
            found[record] = np.stack([np.arccos(height) / np.pi, axis], axis=-1)
        return np.array([found[record][setting] for record, setting in request.points], np.float32)
