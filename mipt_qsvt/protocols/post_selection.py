"""Run the circuit as it is, and afterwards group the shots by their record."""

from __future__ import annotations

from dataclasses import replace

from mipt_qsvt import late
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.protocols.base import Protocol, Spending
from mipt_qsvt.states.programs import Preparation, random_bits, read, running


class PostSelection(Protocol):
    name, collides = "post_selection", True

    def refusal(self, observable: Observable) -> str:
        if self.design.protocol.readout == "bell":
            return f"the Bell basis needs two copies of one record, and {self.name} makes only one"
        return ""

    def preparation(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        run = running(window := self.state.window(hybrid))
        return replace(read(self.design, window, run.program, 1, run), flagged=False)

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        return Spending(pooled=random_bits(self.state.window(hybrid)), pauli=True)
