"""Run the circuit as it is, and correlate each shot with a simulation of the record it drew.

It is the one protocol that needs a simulation in order to be analysed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from mipt_qsvt import late
from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.correlation import (
    ENTROPY_BOUND,
    PURITY_BOUND,
    Correlation,
    PauliCorrelation,
)
from mipt_qsvt.analysis.observables import PURITY, Observable
from mipt_qsvt.protocols.base import Spending
from mipt_qsvt.protocols.post_selection import PostSelection

_MOST_SIMULATED = 8


class QuantumClassical(PostSelection):
    name, per_record, simulates = "quantum_classical", False, True

    def refusal(self, observable: Observable) -> str:
        if not observable.first.is_purity:
            return "a correlation with one simulated copy gives only the purity"
        size = len(observable.first.qubits)
        if size > _MOST_SIMULATED and not observable.first.by_pairs:
            return f"it is limited to {_MOST_SIMULATED} qubits, and has {size}"
        return super().refusal(observable)

    def estimator(self, circuit: Callable[[], str]) -> estimators.Estimator:
        @cache
        def window() -> late.window.Window:
            return self.state.window(late.files.from_json(circuit(), "the stored circuit"))

        def simulated(records: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
            return late.replay.reduced_states(window(), records, qubits)

        pauli = self.design.sampling.bases == "pauli"
        return (PauliCorrelation if pauli else Correlation)(simulated)

    def check(self, hybrid: late.hybrid.HybridCircuit) -> None:
        window = self.state.window(hybrid)
        record = np.zeros((1, window.hybrid.num_measurements), np.uint8)
        late.replay.reduced_states(window, record, window.read[:1])

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        return super().spending(hybrid) if self.design.collides else Spending(pauli=True)

    def notes(self, linear: pd.DataFrame) -> Iterator[str]:
        if len(linear) and (linear["observable"] != PURITY).all():
            return
        subject = "These values" if linear["observable"].nunique() <= 1 else "The rows of purity"
        yield (
            f"{subject} lean on a simulation: each is the shots' correlation with the ideal "
            "circuit, which is the purity only without noise. The state on the chip itself obeys "
            f"{PURITY_BOUND} and {ENTROPY_BOUND}."
        )
