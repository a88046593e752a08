"""Folding for a correlation with the ideal circuit, of which only one copy is noisy.

A coherent error leaves a purity as it is, but lowers a correlation by its square. So the copies are
twirled, which makes that square triple. There is no overlap to stand for twice the noise either.
Where the noise is strong enough to bend the decay, a third job folds half of the gates.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mipt_qsvt.analysis import noise_model
from mipt_qsvt.analysis.levels import Average, Level
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.analysis.uncertain import Uncertain, covariance, propagated, weighted_sum
from mipt_qsvt.mitigations.base import Mitigated, Mitigation, Numbers
from mipt_qsvt.mitigations.folding import POOR_QUBIT, PairFolding, shortfall, three_levels
from mipt_qsvt.store.design import Design

_ADVICE = "Use fewer qubits or less depth, or more shots."


class TwoFolds(Mitigation):
    name, gauge = "correlation_two_folds", "twirled"
    folds: ClassVar[tuple[int, ...]] = 1, 3
    shares_calibration = corrects_records = True

    def measure(
        self, observable: Observable, levels: Mapping[int, Level], design: Design
    ) -> Mapping[str, Average | Uncertain]:
        if observable.first.by_pairs:  # which has two noisy copies, as any purity does
            return PairFolding().measure(observable, {k: levels[k] for k in (1, 3)}, design)
        read = sum(design.facts.known[qubit] is None for qubit in observable.first.qubits)
        found = {str(fold): level.average(observable).mean for fold, level in levels.items()}
        found["floor"] = Uncertain(2.0**-read)
        return found | {"shortfall": Uncertain(shortfall(math.sqrt(levels[1].contrast)))}

    def infer(
        self, observable: Observable, means: Numbers, circuits: Sequence[Numbers]
    ) -> Mitigated:
        if observable.first.by_pairs:
            return PairFolding().infer(observable, means, circuits)
        floor, room = means["floor"], 1 - means["floor"].value
        excess = [weighted_sum([(1, means[str(fold)]), (-1, floor)]) for fold in self.folds]
        values = np.array([one.value for one in excess])
        if np.isnan(values).any():
            return Mitigated.withheld("Some settings have too few shots to mitigate.")
        if not room:  # no qubit is read
            return Mitigated(means["1"], 1.0, 0.0)
        signal = math.sqrt(max(0, values[-1] / values[0])) if values[0] else math.nan
        if doubt := noise_model.doubt(*three_levels([excess[0], excess[-1]]), room):
            return Mitigated.withheld(f"{doubt} {_ADVICE}", signal)
        if values.min() <= 0:
            return Mitigated.withheld(f"The signal is too weak to mitigate. {_ADVICE}", signal)
        spread = covariance(excess)

        def value(floor: float, *levels: float) -> float:
            return floor + noise_model.zero_noise_correlation(np.array(levels), spread)[0]

        found, error = noise_model.zero_noise_correlation(values, spread)
        missed = means["shortfall"].value * (found - values[0])
        warning = POOR_QUBIT * bool(missed)
        return Mitigated(
            propagated(value, floor, *excess), signal, math.hypot(error, missed), warning
        )


class ThreeFolds(TwoFolds):
    name, folds = "correlation_three_folds", (1, 2, 3)
