"""Shots that are no new shots: a simulator that starts each job from one seed repeats itself."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtr

from mipt_qsvt.analysis.counts import distinct_rows, grouped
from mipt_qsvt.estimation.counting import CountedJob

_BY_CHANCE = 1e-7


def without_repeats(jobs: Sequence[CountedJob]) -> Iterator[CountedJob]:
    """Leaves out a job that tops up an earlier one, and whose counts agree with it far too well."""
    kept: list[CountedJob] = []
    for one in sorted(jobs, key=lambda one: one.job.first):
        earlier = (e for e in kept if e.job.first < one.job.first and e.job.round == one.job.round)
        if not any(_too_alike(other, one) for other in earlier if other.job.fold == one.job.fold):
            kept.append(one)
            yield one


def _too_alike(first: CountedJob, second: CountedJob) -> bool:
    """By the lower tail of Pearson's chi-squared between the two jobs, over the points in both."""
    names = [
        list(zip(j.job.records, j.job.settings.tolist(), strict=True)) for j in (first, second)
    ]
    if not (common := {name: i for i, name in enumerate(sorted(set(names[0]) & set(names[1])))}):
        return False
    sides = []
    for one, own in zip((first, second), names, strict=True):
        point, bits, count = one.as_read
        point = np.array([common.get(name, -1) for name in own])[point]
        sides.append((point[point >= 0], bits[point >= 0], count[point >= 0]))
    point, bits, count = (np.concatenate(both) for both in zip(*sides, strict=True))
    firsts, cell = grouped(point, distinct_rows(bits)[1])
    total = np.bincount(cell, count)
    ours = np.bincount(cell, count * (np.arange(len(cell)) < len(sides[0][0])))
    share = first.shots / (first.shots + second.shots)
    chi2 = ((ours - share * total) ** 2 / (share * (1 - share) * total)).sum()
    freedom = len(firsts) - len(common)
    # An exact tie is not rare with few cells, so the sum is given the width of one step.
    return freedom >= 8 and bool(chdtr(freedom, chi2 + 1 + freedom / 10) < _BY_CHANCE)
