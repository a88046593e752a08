"""A second tally of a device's shots, with its noise mitigated."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis import mitigation
from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.experiment.protocol import CALIBRATE, Progress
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
        # A pass of its own, because a calibration may be stored after the jobs that need it.
        counts: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
        every = (job for job in member.samples(circuit) if job.round == CALIBRATE)
        for job in Progress(member.spec, circuit).new(every):
            for setting, bits in zip(job.settings, job.data, strict=True):
                for place, read in zip(job.places, bits.T, strict=True):
                    counts[place][setting % 2] += np.bincount(read, minlength=2)
        found = {place: mitigation.readout(n) for place, n in counts.items() if n.any(axis=1).all()}
        self._undo = {place: undo for place, (undo, _) in found.items()}
        self._variances = {place: variance for place, (_, variance) in found.items()}
        self._shared_error = 0.0  # the calibration's own, which no number of settings reduces

    def add(self, shots: Shots, samples: Samples) -> None:
        """Shots on qubits that were never calibrated count towards the raw estimate only."""
        if self._undo.keys() >= set(samples.places):
            undo = np.reshape([self._undo[place] for place in samples.places], (-1, 2, 2))
        elif self._undo:
            return
        else:
            undo = np.full((len(samples.places), 2, 2), np.nan)
        error = math.sqrt(sum(self._variances.get(place, 0) for place in samples.places))
        self._shared_error = max(self._shared_error, error)
        self._tally.add(replace(shots, undo=undo), samples.round)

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
