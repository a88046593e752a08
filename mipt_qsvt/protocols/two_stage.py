"""Draw records first; then amplify each one that was drawn, and measure its state."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Preparation, Protocol
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import DRAW, MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.algorithms.amplify import Amplified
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
        from mipt_qsvt.algorithms.draw import drawing

        if request.round != DRAW:
            return self.measured(hybrid, request.lowering)
        draw = drawing(self.whole(hybrid))
        return Preparation(
            draw.program, draw.program.outputs, flagged=False, decoding=draw.decoding
        )

    def measured(self, hybrid: "HybridCircuit", lowering: float) -> Preparation:
        from mipt_qsvt.algorithms.copies import side_by_side
        from mipt_qsvt.protocols.programs import read

        program = self.state(hybrid, lowering)
        if self.design.protocol.readout == "bell":
            return read(self.design, self.whole(hybrid), side_by_side(program, program), 2)
        return read(self.design, self.whole(hybrid), program, 1)

    def state(self, hybrid: "HybridCircuit", lowering: float) -> "Program":
        """Prepares one copy."""
        from mipt_qsvt.protocols.programs import amplification

        return amplification(self.design, self.whole(hybrid), lowering).program

    def facts(self, hybrid: "HybridCircuit") -> dict[str, Any]:
        from mipt_qsvt.algorithms.draw import drawing

        draw = drawing(self.whole(hybrid))
        return {"only_record": None if draw.values else "".join(map(str, draw.decoding[0]))}

    def due(self, progress: Progress) -> list[Request]:
        design, examples = self.design, self.examples()
        # A higher degree would add noise on a device, and need another polynomial with inputs.
        deepen = design.amplification.degree is None and not (design.on_device or design.inputs)
        first = progress.trial(examples[0]) + ([] if progress.draws else examples[1:])
        return first or progress.measurements(sorted(progress.draws), deepen=deepen)

    def examples(self) -> list[Request]:
        design, sampling = self.design, self.design.sampling
        measure = Request(MEASURE, (("0" * design.measurements, 0),), sampling.shots)
        return [measure] + [Request(DRAW, (), sampling.records)] * (design.only_record is None)

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        if self.design.protocol.readout == "bell":
            return from_shots(self, stored, estimators.bell_tally, random_bases=False)
        return from_shots(self, stored, estimators.one_copy_tally)

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        remedy = "Lower p_star, or raise degree, shots or retries"
        yield from shared.unresolved(summary, finished, remedy)
        if self.design.mixed is None:
            yield from shared.noisy_entropies(summary)

    def amplified(self, hybrid: "HybridCircuit") -> "Amplified | None":
        from mipt_qsvt.protocols.programs import amplification

        plain = self.design.protocol.readout == "random" and not self.design.inputs
        return amplification(self.design, hybrid) if plain else None
