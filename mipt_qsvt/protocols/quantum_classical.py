"""Run the circuit as it is, and correlate each shot with a simulation of the record it drew.

It is the one protocol that needs a simulation in order to be analysed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from mipt_qsvt import late
from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.protocols.base import Spending
from mipt_qsvt.protocols.post_selection import PostSelection

_MOST_SIMULATED = 8


class QuantumClassical(PostSelection):
    name, per_record = "quantum_classical", False

    def refusal(self, observable: Observable) -> str:
        if not observable.first.is_purity:
            return "a correlation with one simulated copy gives only the purity"
        if (size := len(observable.first.qubits)) > _MOST_SIMULATED:
            return f"it is limited to {_MOST_SIMULATED} qubits, and has {size}"
        return super().refusal(observable)

    def estimator(self, circuit: Callable[[], str]) -> estimators.Estimator:
        @cache
        def window() -> late.window.Window:
            return self.state.window(late.files.from_json(circuit(), "the stored circuit"))

        @lru_cache(maxsize=4)  # each way in which the calibration can be off asks again
        def states(content: bytes, count: int, qubits: tuple[int, ...]) -> np.ndarray:
            records = np.frombuffer(content, np.uint8).reshape(count, len(content) // count)
            return late.replay.reduced_states(window(), records, qubits)

        def simulated(records: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
            return states(records.astype(np.uint8).tobytes(), len(records), qubits)

        return estimators.Correlation(simulated)

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        return Spending()
