"""The cheapest numbers of records, settings and shots that should reach an error.

The variances are those of a purity in a typical state. They only size the first round: the error
bar that it gives decides whether more is needed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from mipt_qsvt.engine_limits import MOST_JOB_SHOTS
from mipt_qsvt.experiment.rounds import JOB_SECONDS

_RECORD_SCATTER = 0.13  # of a purity
_LADDER = sorted({round(1.3**i) for i in range(8, 130)})


@dataclass(frozen=True)
class Problem:
    """
    Attributes:
        read: The qubits of the largest subsystem that is read.
        readout: "pauli", "random" or "bell".
        pooled, chosen: The number of records, if it gets them all at once, or pays for each.
        signal: The share of the signal that survives the noise.
        prices: For each level of noise, the cost of a job, of a setting and of a shot.
        each_record: The flagged shots that a record needs, whatever the variance.
        shares: For each level of noise, its shots over those of the first.
        linear: Whether each shot is compared with a simulation, and needs no second of its record.
        pooled_shots: That each record needs on average, so that few are seen only once.
    """

    read: int
    readout: str
    pooled: float
    chosen: float
    flag_rate: float
    signal: float
    prices: Sequence[Sequence[float]]
    each_record: float = 0
    shares: Sequence[float] = (1, 0.5)
    linear: bool = False
    pooled_shots: float = 10


@dataclass(frozen=True)
class Counts:
    records: int
    settings: int
    shots: int
    cost: float
    error: float


def pooled_shots(error: float) -> float:
    """With n shots to a record, those that are alone leave a bias bound of about 0.1 / n."""
    return min(10, max(4, 0.2 / error))


def cheapest(
    problem: Problem, error: float, settings: Sequence[int], shots: int | None, records: int | None
) -> Counts:
    """Among these settings. If what is fixed cannot reach the error, the nearest."""
    every = list(_reaching(problem, error, settings, shots, records))
    nearest = max(error, 1.05 * min(counts.error for counts in every))
    return min((counts for counts in every if counts.error <= nearest), key=lambda c: c.cost)


def _reaching(
    problem: Problem, error: float, settings: Sequence[int], shots: int | None, records: int | None
) -> Iterator[Counts]:
    least = math.ceil((_RECORD_SCATTER / error) ** 2)
    sizes = [records] if records else [max(8, math.ceil(least * x)) for x in (1.3, 2, 4)]
    for size, count in product({int(min(size, problem.chosen)) for size in sizes}, settings):
        # Pairs of shots of one record must be common: within a setting, unless the bases are Pauli.
        together = count if problem.readout == "pauli" else 1
        each = max(problem.pooled_shots / together, problem.each_record / count)
        fewest = each * problem.pooled / max(problem.flag_rate, 1e-12)
        ladder = (
            [shots]
            if shots
            else [n for n in _LADDER if n >= max(32, fewest)] or [math.ceil(fewest)]
        )
        limit = math.sqrt(_variance(problem, size, count, math.inf))  # which no shots can lower
        for each in ladder:
            reached = math.sqrt(_variance(problem, size, count, each))
            if reached <= max(error, 1.1 * limit) or each == ladder[-1]:
                yield Counts(size, count, int(each), cost(problem, size * count, each), reached)
                break


def cost(problem: Problem, points: int, shots: float) -> float:
    total = 0.0
    for share, (job, setting, shot) in zip(problem.shares, problem.prices, strict=False):
        variable = max(5, points) * setting + points * shots * share * shot
        total += variable + job * math.ceil(
            max(variable / JOB_SECONDS, points * shots / MOST_JOB_SHOTS, 1)
        )
    return total


def _variance(problem: Problem, records: int, settings: int, shots: float) -> float:
    n, signal = max(1, problem.read), max(problem.signal, 1e-6)

    def level(flagged: float) -> float:
        if problem.linear:
            bases = (1.2**n - 1) / 2 * (problem.readout == "random")
            return (bases + 1.5**n / 2 / flagged) / settings
        if problem.readout == "bell":
            return 1 / (settings * flagged)
        if problem.readout == "pauli":
            total = settings * flagged
            return 2 * 1.4 ** (n - 1) / total + 2 * 7.0**n * problem.pooled / total**2
        first, second = 4 * (1.5**n - 1.2**n), 2 * 3.0**n * problem.pooled
        return ((1.2**n - 1) / 2 + first / flagged + second / flagged**2) / settings

    flagged = shots * max(problem.flag_rate, 1e-100)
    noise = level(flagged) / signal**2
    if len(problem.prices) == 2:  # the slopes of the extrapolation
        noise = 2.25 * noise + 0.25 * level(flagged * problem.shares[1]) / signal**6
    elif len(problem.prices) == 3:
        noise *= 9 + 9 / signal**2 + 1 / signal**4
    if problem.readout == "pauli":  # strings that are left out; their part shrinks with the signal
        noise += 0.1 * max(0, 1 / settings - 3.0**-n)
    if problem.chosen == 1:
        return noise
    # Records have unequal weights, so the noise does not average down in full.
    return 1.5 * noise / records + _RECORD_SCATTER**2 * (1 / records - 1 / problem.chosen)
