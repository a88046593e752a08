"""The paper's protocol: a shot's own record controls the amplification of further copies."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Preparation, Protocol, Spending
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.qsvt.options import NESTED
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit


class Coherent(Protocol):
    name = "coherent"
    per_record = False

    def refusal(self, observable: Observable) -> str:
        return (
            shared.NO_LOGARITHM
            if observable.is_logarithmic
            else shared.unreadable(self.design, observable)
        )

    def ignored(self) -> Iterator[Ignored]:
        yield shared.NO_DRAWS
        yield from shared.overridden_delta(self.design)

    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        from mipt_qsvt.algorithms.copies import coherent
        from mipt_qsvt.protocols import programs

        spending, run = self.spending(hybrid), programs.running(window := self.window(hybrid))
        assert spending.amplified is not None
        program = coherent(run, spending.amplified.program, 1 + spending.copies)
        return programs.read(self.design, window, program, 1 + spending.copies, run)

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        from mipt_qsvt.protocols.programs import amplification

        count = max(2, *(q.copies for q in quantities(self.observables(len(hybrid.qubits)))))
        return Spending(amplified=amplification(self.design, self.window(hybrid)), copies=count - 1)

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        if self.design.protocol.readout == "bell":
            return from_shots(self, stored, estimators.bell_tally, random_bases=False)
        return from_shots(self, stored, estimators.copies_tally)

    def bias(self, flag_rate: float) -> float:
        return 1 - flag_rate  # a failed flag discards its record

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        yield from shared.unresolved(summary, finished, "Raise shots")
        linear, design = shared.linear_rows(summary), self.design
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
