"""A task's circuits, each built once, and its requests as jobs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.analysis import pauli
from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.engine_limits import SECONDS_PER_JOB
from mipt_qsvt.experiment import templates
from mipt_qsvt.experiment.rounds import calibration_bits
from mipt_qsvt.experiment.templates import Template
from mipt_qsvt.memo import kept
from mipt_qsvt.protocols import Protocol, Spending
from mipt_qsvt.states.programs import Preparation, draws
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import JobInfo, Request
from mipt_qsvt.store.samples import CALIBRATE, DRAW, MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target
    from mipt_qsvt.hardware.compiler.outline import Outline


@dataclass(eq=False)
class CompiledTask:
    """Owns all that is expensive to build. `design` may change in what no circuit depends on."""

    design: Design
    hybrid: HybridCircuit
    target: "Target | None" = None

    @property
    def protocol(self) -> Protocol:
        return protocols.of(self.design)

    @cached_property
    def spending(self) -> Spending:
        return self.protocol.spending(self.hybrid)

    @property
    def folds(self) -> tuple[int, ...]:
        return mitigations.of(self.design).folds

    def at_degree(self, degree: int | None, **more: Any) -> "CompiledTask":
        """`more` are other keys of [amplification]."""
        return replace(self, design=self.design.changed(amplification={"degree": degree} | more))

    @property
    def main(self) -> tuple[Preparation, Template]:
        """The circuit that takes the data."""
        return self.circuit(MEASURE, 1, 1)

    @kept
    def circuit(self, round_: int, lowering: float, fold: int) -> tuple[Preparation, Template]:
        if fold > 1:
            from mipt_qsvt.hardware.compiler.folding import folded

            prepared, plain = self.circuit(round_, lowering, 1)
            assert plain.compiled is not None
            rng = np.random.default_rng(self.design.seed_for("folding"))
            longer = folded(plain.compiled, rng, mitigations.of(self.design).gauge, fold)
            return prepared, templates.native(prepared, longer, self._key)
        prepared = self.prepared(round_, lowering)
        if self.target is None:
            return prepared, templates.logical(prepared)
        # Only here, because cirq-google takes a second to import.
        from mipt_qsvt.hardware.compiler.compile import compile_program

        compiled = compile_program(prepared.program, self._target_for(prepared))
        return prepared, templates.native(prepared, compiled, self._key)

    @kept
    def prepared(self, round_: int, lowering: float) -> Preparation:
        if round_ == DRAW:
            return draws(self.protocol.state.window(self.hybrid))
        return self.protocol.preparation(self.hybrid, lowering)

    def outline(self) -> "Outline":
        """Of the circuit that takes the data, on the device. Unlike `main` it unrolls nothing."""
        from mipt_qsvt.hardware.compiler.compile import outline_of

        prepared = self.prepared(MEASURE, 1)
        return outline_of(prepared.program, self._target_for(prepared))

    def _target_for(self, prepared: Preparation) -> "Target":
        assert self.target is not None
        partial = self.design.windowed or not prepared.flagged
        other_outputs = len(self.target.chain) != len(prepared.program.outputs)
        return replace(self.target, chain=()) if partial and other_outputs else self.target

    @property
    def _key(self) -> str:
        """A key of its own, so that no other task's results can pass for this one's."""
        return f"m{self.design.stamp}"

    def job(self, request: Request) -> tuple[Job, JobInfo]:
        design, points, decoding = self.design, request.points or (("", 0),), None
        if request.round == CALIBRATE:
            circuit, parameters, bases = self._calibration([setting for _, setting in points])
            qubits = [] if design.is_calibration else list(self.main[0].qubits)
            qubits += [-1] * (len(circuit.data) - len(qubits))
        else:
            round_ = DRAW if request.round == DRAW else MEASURE
            prepared, template = self.circuit(round_, request.lowering, request.fold)
            circuit, decoding, qubits = template.circuit, prepared.decoding, list(prepared.qubits)
            bases = np.zeros((len(points), len(qubits), 2), np.float32)
            bases = self._bases(request, len(qubits)) if prepared.in_bases else bases
            records = {record: tuple(map(int, record)) for record, _ in points}
            parameters = template.parameters([records[record] for record, _ in points], bases)
        later = (request.fold, request.first) if (request.fold, request.first) != (1, 0) else ()
        seed = design.seed_for("shots", request.round, *request.points[:1], *later)
        job = Job(circuit, parameters, len(points), request.shots, seed, design.noise_scale)
        read: Any = (*circuit.data, *circuit.flag) if self.target else ()
        places = [f"{qubit.row}_{qubit.col}" for qubit in read]
        decoding = np.zeros((0, 0), np.uint8) if decoding is None else decoding
        entries = [int(row.argmax()) for row in decoding[:-1]]
        return job, JobInfo(
            task=design.task,
            job=job.id,
            program=circuit.digest.hex()[:24],
            keys=circuit.keys,
            stamp=design.stamp,
            request=request,
            qubits=qubits,
            places=places[: len(qubits)],
            holders=[
                [e, at, int(decoding[-1, e])]
                for e, at in zip(entries, places[len(qubits) :], strict=False)
            ],
            flag_places=places[len(circuit.data) :],
            data=len(circuit.data),
            flag=len(circuit.flag),
            symbols=list(parameters),
            values=np.array(list(parameters.values())).reshape(len(parameters), len(points)),
            bases=bases,
            decoding=decoding,
            seconds=self.seconds(circuit, len(points), request.shots) if self.target else 0,
        )

    def _calibration(
        self, settings: list[int]
    ) -> tuple[JobCircuit, templates.Parameters, np.ndarray]:
        """One gate on each qubit prepares its bit. Like any last gate, it is stored as a basis."""
        on = [cirq.GridQubit(*map(int, place.split("_"))) for place in self.design.placement.places]
        bits = np.array([calibration_bits(len(on), setting) for setting in settings], np.float32)
        symbols = ["xy"[bit] for bit in calibration_bits(len(on), 0)]
        gates = cirq.Moment(templates.rotation(x).on(q) for x, q in zip(symbols, on, strict=True))
        parameters = {symbol: bits[:, symbols.index(symbol)] for symbol in sorted(set(symbols))}
        bases = np.stack([bits, 0 * bits], axis=-1)
        return JobCircuit((gates,), tuple(on), (), self._key), parameters, bases

    def seconds(self, circuit: JobCircuit, points: int, shots: int) -> float:
        """A job's time on the processor: Cirq's estimate, unless the spec has its own prices."""
        from mipt_qsvt.backends import limits

        if self._own_prices == (None, None, None):
            return limits.seconds(circuit, points, shots)
        job, setting, shot = self.prices(*limits.size_of(circuit))
        return job + points * (setting + shots * shot)

    def prices(self, width: int, moments: int) -> list[float]:
        """The seconds of a job, of a setting and of a shot."""
        from mipt_qsvt.backends import limits

        stock = SECONDS_PER_JOB, *limits.rates(width, moments)
        return [b if a is None else a for a, b in zip(self._own_prices, stock, strict=True)]

    @property
    def _own_prices(self) -> tuple[float | None, ...]:
        options = self.design.hardware
        return options.job_seconds, options.setting_seconds, options.shot_seconds

    def _bases(self, request: Request, width: int) -> np.ndarray:
        """In float32, as Quantum Engine carries them. Random axes are uniform on the sphere."""
        design, found = self.design, {}
        settings = range(design.budget.settings)
        for record in {record for record, _ in request.points}:
            if design.sampling.bases == "pauli":  # a retry repeats them, so that its shots add up
                rng = np.random.default_rng(design.seed_for("bases", record))
                found[record] = pauli.BASES[pauli.letters(width, settings, rng)]
                continue
            rng = np.random.default_rng(design.seed_for("bases", request.round, record))
            first = rng.uniform(-1, 1, (2, design.budget.first_settings or len(settings), width))
            later = rng.uniform(-1, 1, (max(0, len(settings) - first.shape[1]), 2, width))
            height, axis = np.concatenate([first, later.swapaxes(0, 1)], axis=1)
            found[record] = np.stack([np.arccos(height) / np.pi, axis], axis=-1)
        return np.array([found[record][setting] for record, setting in request.points], np.float32)
