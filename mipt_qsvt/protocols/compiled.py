"""A task's circuits, each built once, and its requests as jobs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from mipt_qsvt import protocols
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.memo import kept
from mipt_qsvt.protocols import Preparation, Protocol, templates
from mipt_qsvt.protocols.templates import Template
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import JobInfo, Request
from mipt_qsvt.store.samples import CALIBRATE, DRAW, MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target


@dataclass(eq=False)
class CompiledTask:
    """Owns all that is expensive to build. `design` may change in what no circuit depends on."""

    design: Design
    hybrid: HybridCircuit
    target: "Target | None" = None

    @property
    def protocol(self) -> Protocol:
        return protocols.of(self.design)

    def at_degree(self, degree: int | None) -> "CompiledTask":
        return replace(self, design=self.design.changed(amplification={"degree": degree}))

    @property
    def main(self) -> tuple[Preparation, Template]:
        """The circuit that takes the data."""
        return self.circuit(MEASURE, 1)

    @kept
    def circuit(self, round_: int, lowering: float) -> tuple[Preparation, Template]:
        prepared = self.protocol.preparation(self.hybrid, Request(round_, (), 0, lowering))
        if (target := self.target) is None:
            return prepared, templates.logical(prepared)
        # Only here, because cirq-google takes a second to import.
        from mipt_qsvt.hardware.compiler.compile import compile_program

        if not prepared.flagged and len(target.chain) != len(prepared.program.outputs):
            target = replace(target, chain=())
        # A key of its own, so that no other task's results can pass for this one's.
        key = f"m{self.design.stamp}"
        return prepared, templates.native(prepared, compile_program(prepared.program, target), key)

    def job(self, request: Request) -> tuple[Job, JobInfo]:
        round_ = DRAW if request.round == DRAW else MEASURE
        prepared, template = self.circuit(round_, request.lowering)
        circuit, decoding, qubits = template.circuit, prepared.decoding, list(prepared.qubits)
        points = request.points or (("", 0),)
        bases = np.zeros((len(points), len(qubits), 2), np.float32)
        if request.round == CALIBRATE:
            on = tuple(cirq.GridQubit(*map(int, place.split("_"))) for place in self.design.places)
            turn = cirq.Moment(templates.rotation("x").on_each(on))
            circuit, decoding = JobCircuit((turn,), on, (), circuit.key), None
            parameters = {"x": np.array([setting % 2 for _, setting in points], np.float32)}
            qubits += [0] * (len(on) - len(qubits))  # those that earlier jobs were read on
            bases = np.multiply.outer(parameters["x"], [[1, 0]] * len(on))
        else:
            bases = self._bases(request, len(qubits)) if prepared.in_bases else bases
            records = {record: tuple(map(int, record)) for record, _ in points}
            parameters = template.parameters([records[record] for record, _ in points], bases)
        seed = self.design.seed_for("shots", request.round, *request.points[:1])
        job = Job(circuit, parameters, len(points), request.shots, seed, self.design.noise_scale)
        read: Any = circuit.data[: len(qubits)]
        return job, JobInfo(
            task=self.design.task,
            job=job.id,
            program=circuit.digest.hex()[:24],
            keys=circuit.keys,
            stamp=self.design.stamp,
            request=request,
            qubits=qubits,
            places=[f"{q.row}_{q.col}" for q in read] if self.target else [],
            data=len(circuit.data),
            flag=len(circuit.flag),
            symbols=list(parameters),
            values=np.array(list(parameters.values())).reshape(len(parameters), len(points)),
            bases=bases,
            decoding=np.zeros((0, 0), np.uint8) if decoding is None else decoding,
        )

    def _bases(self, request: Request, width: int) -> np.ndarray:
        """Measurement axes uniform on the sphere, in float32 as Quantum Engine carries them."""
        found = {}
        for record in {record for record, _ in request.points}:
            rng = np.random.default_rng(self.design.seed_for("bases", request.round, record))
            height, axis = rng.uniform(-1, 1, (2, self.design.sampling.settings, width))
            found[record] = np.stack([np.arccos(height) / np.pi, axis], axis=-1)
        return np.array([found[record][setting] for record, setting in request.points], np.float32)
