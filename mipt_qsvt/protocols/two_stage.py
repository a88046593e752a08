"""Draw records first; then amplify each one that was drawn, and measure its state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Preparation, Protocol, Spending
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import DRAW

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit
    from mipt_qsvt.qsvt.program import Program


class TwoStage(Protocol):
    name = "two_stage"

    def refusal(self, observable: Observable) -> str:
        design = self.design
        return shared.too_few_draws(design, observable) or shared.unreadable(design, observable)

    def ignored(self) -> Iterator[Ignored]:
        yield from super().ignored()
        yield from shared.overridden_delta(self.design)

    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        from mipt_qsvt.protocols.programs import draws

        if request.round == DRAW:
            return draws(self.window(hybrid))
        return self.measured(hybrid, request.lowering)

    def measured(self, hybrid: "HybridCircuit", lowering: float) -> Preparation:
        from mipt_qsvt.algorithms.copies import side_by_side
        from mipt_qsvt.protocols.programs import read

        program = self.state(hybrid, lowering)
        if self.design.protocol.readout == "bell":
            return read(self.design, self.window(hybrid), side_by_side(program, program), 2)
        return read(self.design, self.window(hybrid), program, 1)

    def state(self, hybrid: "HybridCircuit", lowering: float) -> "Program":
        """Prepares one copy."""
        from mipt_qsvt.protocols.programs import amplification

        return amplification(self.design, self.window(hybrid), lowering).program

    def facts(self, hybrid: "HybridCircuit") -> dict[str, Any]:
        decoding = self.preparation(hybrid, Request(DRAW, (), 0)).decoding
        assert decoding is not None
        return {"only_record": None if len(decoding) > 1 else "".join(map(str, decoding[0]))}

    def due(self, progress: Progress) -> list[Request]:
        if (design := self.design).needs_no_job:
            return []
        # A higher degree would add noise on a device, and need another polynomial with inputs.
        deepen = design.amplification.degree is None and not (design.on_device or design.inputs)
        first = progress.trial(self.examples()[0]) + progress.drawing()
        return first or progress.measurements(list(progress.sample()), deepen=deepen)

    def examples(self) -> list[Request]:
        design, (example,) = self.design, super().examples()
        draws = [Request(DRAW, (), design.sampling.records)] * (design.only_record is None)
        return [replace(example, points=(("0" * design.measurements, 0),)), *draws]

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        if self.design.protocol.readout == "bell":
            return from_shots(self, stored, estimators.bell_tally, random_bases=False)
        pauli = self.design.sampling.bases == "pauli"
        tally = partial(estimators.one_copy_tally, pauli=pauli)
        return from_shots(self, stored, tally, random_bases=not pauli)

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        remedy = "Lower p_star, or raise degree, shots or retries"
        yield from shared.unresolved(summary, finished, remedy)
        if self.design.mixed is None:
            yield from shared.noisy_entropies(summary)

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        from mipt_qsvt.protocols.programs import amplification, random_bits

        window, bell = self.window(hybrid), self.design.protocol.readout == "bell"
        amplified = None if self.design.inputs else amplification(self.design, window)
        return Spending(0, random_bits(window), amplified, 1 + bell, pauli=not bell)
