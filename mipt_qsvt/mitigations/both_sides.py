"""A purity without noise from the purities of both sides of the cut. It needs no further job.

Without noise the whole state is pure, and a subsystem A and the rest B have the same entropy S.
Local noise adds entropy to each side, and the sum of the two to the whole. So S is taken to be
(S_A + S_B - S_AB) / 2. That is exact for noise on either side of a product state. It gives too
little entropy, and so too high a purity, for an entangled state under strong noise.

At worst, as for a Bell pair, noise shows in the whole and on neither side, and S is too low by all
of S_AB / 2. The model's own error is such that the 95% interval reaches that far.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis.averages import mean_over
from mipt_qsvt.analysis.levels import Average, Level
from mipt_qsvt.analysis.observables import Observable, Quantity, impossible
from mipt_qsvt.analysis.uncertain import SIGMAS_95, Uncertain, weighted_sum
from mipt_qsvt.mitigations.base import BIT_ORDER, MITIGATED, Mitigated, Mitigation, Numbers
from mipt_qsvt.observables.moments import Moment
from mipt_qsvt.store.design import Design

_LEAST_SIGNAL, _TRUSTED_SIGNAL, _MOST_SIGNAL = 0.2, 0.7, 1.2
_MOST_RELATIVE_ERROR = 1 / 3


class BothSides(Mitigation):
    name = "both_sides"

    def measure(
        self, observable: Observable, levels: Mapping[int, Level], design: Design
    ) -> Mapping[str, Average | Uncertain]:
        if not (observable.first.is_purity and levels[1].true_purities):
            return {}
        found = {q: _purity(q, levels[1], design.facts.parts) for q, _ in observable.terms}
        average = replace(levels[1], values=lambda q: found[q][0]).average(observable)
        signal = min(signal for _, signal, _ in found.values())
        kept = np.array([share for _, _, share in found.values()])
        worst = -np.log2(kept) if observable.entropy else (1 - kept) * average.mean.value
        error = math.hypot(*worst) / SIGMAS_95
        return {MITIGATED: average, "signal": Uncertain(signal), "error": Uncertain(error)}

    def infer(
        self, observable: Observable, means: Numbers, circuits: Sequence[Numbers]
    ) -> Mitigated:
        if not means:
            return Mitigated.withheld(
                "With fixed counts only the purities of a prepared state are mitigated. Elsewhere "
                "the readout errors alone are undone, in readout_corrected. To mitigate the rest, "
                "run the spec with sampling.error in another folder."
            )
        signal = min(numbers["signal"].value for numbers in circuits)
        # Leaving out the noisiest circuits would bias the mean, so one weak signal voids it.
        if math.isnan(means[MITIGATED].value):
            if signal > _MOST_SIGNAL:
                return Mitigated.withheld(f"The signal is above 1. {BIT_ORDER}", signal)
            advice = "Use fewer qubits or a lower degree, or more settings and shots."
            return Mitigated.withheld(f"The signal is too weak to mitigate. {advice}", signal)
        doubt = (
            f"Below a signal of {_TRUSTED_SIGNAL} a mitigated purity is often 0.05 or more too "
            "high, which mitigation_error allows for and mitigated_stderr does not."
        )
        error = means["error"].value
        return Mitigated(means[MITIGATED], signal, error, doubt * (signal < _TRUSTED_SIGNAL))


def _purity(purity: Quantity, level: Level, parts: Sequence[int]) -> tuple[Uncertain, float, float]:
    """Each record's mitigated purity, NaN if the signal is unusable; the signal; and the share of
    that purity which is left in the worst case, sqrt(P_AB).

    The signal is the whole's purity, scaled to run from 0 for a random state to 1. Each record gets
    its term of the linearisation of sqrt(P_A P_B / P_AB), so that their mean is that value.
    """
    sides = _sides(purity, parts)
    each = [level.values(Moment(side)) for side in sides]
    a, b, both = means = [mean_over(values, *level.draws) for values in each]
    floor = 2.0 ** -len(sides[2])
    signal = (both.value - floor) / (1 - floor) if floor < 1 else both.value
    noisy = any(m.variance() > (_MOST_RELATIVE_ERROR * m.value) ** 2 for m in means)
    possible = all(m.value > 0 and not impossible(m.value, m.stderr) for m in means)
    if noisy or not possible or not signal > _LEAST_SIGNAL:
        return Uncertain(np.nan * each[0].value), signal, math.nan
    half = math.sqrt(a.value * b.value / both.value) / 2
    slopes = half / a.value, half / b.value, -half / both.value
    values = weighted_sum([*zip(slopes, each, strict=True), (half, Uncertain(1.0))])
    return values, signal, math.sqrt(min(1, both.value))


def _sides(purity: Quantity, parts: Sequence[int]) -> list[tuple[int, ...]]:
    """A, B and both, within the parts of the circuit that the subsystem cuts.

    A part that lies on one side is pure whatever its gates are, and would only bring its noise.
    """
    inside = set(purity.qubits)
    cut = {parts[q] for q in inside} & {part for q, part in enumerate(parts) if q not in inside}
    both = tuple(q for q, part in enumerate(parts) if part in cut)
    return [tuple(q for q in both if (q in inside) == side) for side in (True, False)] + [both]
