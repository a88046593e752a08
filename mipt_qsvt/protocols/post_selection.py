"""Run the circuit as it is, and afterwards group the shots by their record."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.errors import InputError
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Preparation, Protocol, Spending
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit


class PostSelection(Protocol):
    name = "post_selection"

    def check(self, qubits: int) -> None:
        if self.design.protocol.readout == "bell":
            raise InputError(
                f"protocol: the Bell basis needs two copies of one record, and {self.name} makes "
                "only one"
            )
        super().check(qubits)

    def refusal(self, observable: Observable) -> str:
        return shared.unreadable(self.design, observable)

    def ignored(self) -> Iterator[Ignored]:
        yield from super().ignored()
        yield shared.NO_DRAWS
        yield "amplification", (), f"{self.name} amplifies nothing"
        yield "mixed", ("p_star", "delta", "headroom", "degree"), f"{self.name} needs no polynomial"

    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        from mipt_qsvt.protocols.programs import read, running

        run = running(window := self.window(hybrid))
        return replace(read(self.design, window, run.program, 1, run), flagged=False)

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        pauli = self.design.sampling.bases == "pauli"
        tally = partial(estimators.one_copy_tally, pauli=pauli, pooled=True)
        return from_shots(self, stored, tally, pooled=True, random_bases=not pauli)

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        from mipt_qsvt.protocols.programs import random_bits

        return Spending(pooled=random_bits(self.window(hybrid)), pauli=True)

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        yield from shared.unresolved(summary, finished, "Raise shots")
        yield from shared.noisy_entropies(summary)
