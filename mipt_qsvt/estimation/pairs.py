"""How many pairs of a circuit's shots share a record, and how many shots would give enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from scipy.special import gammaincinv

from mipt_qsvt.analysis.collisions import Collisions
from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.store.design import Design

ERROR = 0.03  # for which `for_error` is


class Pairs(NamedTuple):
    """
    Attributes:
        plain, fewest: The pairs of the plain run, and the fewest at any level of noise.
        least: That a value needs.
        for_value, for_error: The shots that would give a value, and a precise one, for each of the
            `settings`. The second is 0 if that cannot be told.
    """

    plain: int
    fewest: int
    least: int
    for_value: int
    for_error: int
    settings: int

    @classmethod
    def of(cls, estimator: Collisions, runs: Sequence[Counts], qubits: int, design: Design) -> Self:
        """The pairs grow with the square of the shots. They are rarest if all records are equally
        likely, and that bounds their rate where too few were seen to tell.
        """
        entries, settings = design.facts.entries, design.budget.settings
        bits = design.facts.measurements if entries is None else len(entries)
        counts, rates = [estimator.pairs(run, run) for run in runs], []
        for run, count in zip(runs, counts, strict=True):
            among = run.shots.sum() ** 2 / 2 / settings**estimator.random_bases
            seen = gammaincinv(count, 0.025) if count else 0
            rates.append(max(seen, among * 2.0 ** -min(bits, 500)) / design.budget.shots**2)
        least = estimator.least_pairs(qubits) * bool(qubits)
        wanted = 2 * least, max(2 * least, estimator.square**qubits / ERROR**2)
        for_value, for_error = (math.ceil(math.sqrt(n / min(rates))) + 1 for n in wanted)
        for_error *= not estimator.random_bases  # whose scatter no shots can lower
        return cls(counts[0], min(counts), least, for_value, for_error, settings)

    @property
    def too_few(self) -> bool:
        return self.fewest < self.least
