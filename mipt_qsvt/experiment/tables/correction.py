"""A second tally of a device's shots, with its noise mitigated."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis import mitigation
from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.experiment.protocol import CALIBRATE
from mipt_qsvt.experiment.specs.tasks import StoredCircuit
from mipt_qsvt.experiment.store.merging import Member
from mipt_qsvt.experiment.store.samples import Samples
from mipt_qsvt.experiment.tables.tallies import tally_for


class Correction:
    def __init__(
        self, member: Member, circuit: StoredCircuit, quantities: Sequence[Quantity]
    ) -> None:
        true_purities = member.spec.protocol.name != "quantum_classical"
        purities = [quantity for quantity in quantities if quantity.is_purity and true_purities]
        self._handles = {q: mitigation.handles(q, circuit.parts) for q in purities}
        helpers = dict.fromkeys(q for three in self._handles.values() for q in three)
        rest = [quantity for quantity in quantities if quantity not in purities]
        self._tally = tally_for(member.spec, circuit, [*rest, *helpers])
        self._undo: dict[str, np.ndarray] = {}
        self._shared_error = 0.0  # the calibration's own, which no number of settings reduces
        # A pass of its own, because the calibration may be stored after the jobs that need it.
        if found := next((s for s in member.samples(circuit) if s.round == CALIBRATE), None):
            inverses, variances = mitigation.readout(found.data)
            self._undo = dict(zip(found.places, inverses, strict=True))
            self._shared_error = math.sqrt(sum(variances))

    def add(self, shots: Shots, samples: Samples) -> None:
        undo = [self._undo.get(place, np.full((2, 2), np.nan)) for place in samples.places]
        self._tally.add(replace(shots, undo=np.reshape(undo, (-1, 2, 2))), samples.round)

    def estimates(
        self, observables: Sequence[Observable], draws: Counter[str], drawn: Drawn
    ) -> tuple[dict[Observable, CircuitEstimate], float]:
        """Each observable's, and the weakest signal that any of them rests on."""
        units = self._tally.units(draws)
        found = {q: mitigation.mitigate(three, units, drawn) for q, three in self._handles.items()}
        units |= {quantity: corrected for quantity, (corrected, _) in found.items()}
        estimates = {}
        for observable in observables:
            estimate = circuit_estimate(observable, units, drawn)
            mean = replace(estimate.mean, extra=self._shared_error * min(1, observable.span))
            estimates[observable] = replace(estimate, mean=mean)
        return estimates, min((signal for _, signal in found.values()), default=math.nan)
