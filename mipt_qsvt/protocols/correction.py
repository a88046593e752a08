"""A second tally of a device's shots, with its noise mitigated."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis import mitigation
from mipt_qsvt.analysis.ensemble import CircuitEstimate, Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.analysis.tally import Tally
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import CALIBRATE, Samples


class Correction:
    def __init__(
        self,
        stored: StoredTask,
        design: Design,
        tally_for: Callable[[Sequence[Quantity]], Tally],
        quantities: Sequence[Quantity],
        true_purities: bool,
    ) -> None:
        purities = [quantity for quantity in quantities if quantity.is_purity and true_purities]
        self._threes = {q: mitigation.three_purities(q, design.parts) for q in purities}
        helpers = dict.fromkeys(q for three in self._threes.values() for q in three)
        self._tally = tally_for([*(q for q in quantities if q not in purities), *helpers])
        # A pass of its own, because a calibration may be stored after the jobs that need it.
        counts: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
        every = (job for job in stored.samples(design) if job.round == CALIBRATE)
        for job in filter(Progress(design).add, every):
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
        by_record = self._tally.by_record(draws)
        found = {
            q: mitigation.mitigate(three, by_record, drawn) for q, three in self._threes.items()
        }
        by_record |= {quantity: corrected for quantity, (corrected, _) in found.items()}
        estimates = {}
        for observable in observables:
            estimate = circuit_estimate(observable, by_record, drawn)
            mean = replace(estimate.mean, extra=self._shared_error * min(1, observable.span))
            estimates[observable] = replace(estimate, mean=mean)
        return estimates, min((signal for _, signal in found.values()), default=math.nan)
