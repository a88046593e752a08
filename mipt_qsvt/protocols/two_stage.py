"""Draw records first; then amplify each one that was drawn, and measure its state."""

from __future__ import annotations

from mipt_qsvt import late
from mipt_qsvt.protocols.base import Protocol, Spending
from mipt_qsvt.states.programs import Preparation, random_bits, read


class TwoStage(Protocol):
    name, sections = "two_stage", ("circuit", "mixed", "teleportation")
    draws_first = amplifies = True
    remedy = "Lower p_star, or raise degree, shots or retries"

    def preparation(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        if self.state.decoded:
            return self.state.with_decoder(hybrid, lowering)
        program, window = self.state.one_copy(hybrid, lowering), self.state.window(hybrid)
        if self.design.protocol.readout == "bell":
            return read(self.design, window, late.copies.side_by_side(program, program), 2)
        return read(self.design, window, program, 1)

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        state, bell = self.state, self.design.protocol.readout == "bell"
        return Spending(
            chosen=random_bits(state.window(hybrid)),
            amplified=state.amplification(hybrid) if state.fixed_point else None,
            copies=1 + bell,
            pauli=not (bell or state.decoded),
        )
