"""Run the circuit as it is, and correlate each shot with a simulation of the record it drew."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from mipt_qsvt.analysis import estimators, pure_states
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.tally import Tally
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Spending
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.protocols.post_selection import PostSelection
from mipt_qsvt.store.merging import StoredTask

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit

_MOST_SIMULATED = 8


class QuantumClassical(PostSelection):
    name = "quantum_classical"
    per_record = False

    def refusal(self, observable: Observable) -> str:
        quantity = observable.terms[0][0]
        if observable.is_logarithmic:
            return shared.NO_LOGARITHM
        if not quantity.is_purity:
            return "a correlation with one simulated copy gives only the purity"
        if (size := len(quantity.qubits)) > _MOST_SIMULATED:
            return f"it is limited to {_MOST_SIMULATED} qubits, and has {size}"
        return ""

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        """The one protocol that needs a simulation in order to be analysed."""
        from mipt_qsvt.circuits import files, reference

        window = cache(lambda: self.window(files.from_json(stored.circuit(), "the stored circuit")))

        @lru_cache(maxsize=4096)
        def simulated(record: str, qubits: tuple[int, ...]) -> np.ndarray:
            (rho,) = pure_states.reduced(
                *reference.behind(window(), tuple(map(int, record)), qubits)
            )
            # Noise can draw a record that has no state.
            return (
                rho / np.trace(rho) if np.trace(rho).real > 1e-24 else np.eye(len(rho)) / len(rho)
            )

        def tally(some: Sequence[Quantity]) -> Tally:
            estimator = partial(estimators.against_simulation, simulated=simulated)
            return Tally(some, dict.fromkeys(some, estimator))

        return from_shots(self, stored, tally, true_purities=False)

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        return Spending()
