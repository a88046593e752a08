"""The purity in the average that pairs of shots with the same record give.

Two shots both have the record m with the chance p_m^2, so that average is

    sum_m p_m^2 tr(rho_m^2) / sum_m p_m^2.

It favours likely records, and is not the Born mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.observables.moments import Moment
from mipt_qsvt.observables.question import Question, label


@dataclass(frozen=True)
class CollisionPurity(Moment):
    kind, by_pairs, least_draws = "collision", True, 16

    def exact_mean(self, values: np.ndarray, weights: np.ndarray) -> float:
        return float(np.average(values, weights=weights**2))


def purities(name: str, asked: Question) -> Iterator[Observable]:
    for region in asked.regions:
        purity = CollisionPurity(region)
        yield Observable(name, label(region), ((purity, 1),), 1 - purity.floor(len(region)))
