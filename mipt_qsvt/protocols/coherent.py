"""The paper's protocol: a shot's own record controls the amplification of further copies."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import pandas as pd

from mipt_qsvt import late
from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import quantities
from mipt_qsvt.protocols.base import Protocol, Spending
from mipt_qsvt.qsvt.options import NESTED
from mipt_qsvt.states.base import Ignored
from mipt_qsvt.states.programs import Preparation, read, running, size_of


class Coherent(Protocol):
    name, sections = "coherent", ("circuit",)
    per_record, amplifies = False, True

    def preparation(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        copies, run = 1 + self.spending(hybrid).copies, running(window := self.state.window(hybrid))
        program = late.copies.coherent(run, self.state.one_copy(hybrid, 1), copies)
        return read(self.design, window, program, copies, run)

    def estimator(self, circuit: Callable[[], str]) -> estimators.Estimator:
        bell = self.design.protocol.readout == "bell"
        return estimators.BellBasis() if bell else estimators.CopiesInAShot()

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        wanted = quantities(self.state.observables(size_of(hybrid)))
        further = max(2, *(quantity.copies for quantity in wanted)) - 1
        return Spending(amplified=self.state.amplification(hybrid), copies=further)

    def ignored(self) -> Iterator[Ignored]:
        yield from ()

    def bias(self, flag_rate: float) -> float:
        return 1 - flag_rate  # a failed flag discards its record

    def notes(self, linear: pd.DataFrame) -> Iterator[str]:
        design = self.design
        failure, bound = 1 - linear["flag_rate"].min(), linear["bias_bound"].max()
        text = f"Up to {failure:.1%} of the flags failed, which can bias a value by {bound:.2g}"
        if not bound > (target := design.protocol.target_error):
            yield f"{text}: within the target error of {target:g}."
            return
        delta, p_star = design.amplification.delta, design.amplification.p_star
        advice = f"Set delta to {min(delta, target / 8):.2g}"
        if design.amplification.degree is not None:
            advice = f"Remove degree. {advice}"
        if failure > 2 * delta:
            lower = (
                f"{p_star * target / bound:.2g}"
                if p_star
                else f"{target / bound:.2g} times 2^-k, for k measurements"
            )
            if design.amplification.split == NESTED:  # which takes no p_star
                advice += ", split to true"
            advice += f", and p_star to about {lower}: some records lie below the threshold"
        noise = (
            " Noise also fails flags, and no setting cures that." if "mitigated" in linear else ""
        )
        yield f"{text}: above the target error of {target:g}. {advice}.{noise}"
