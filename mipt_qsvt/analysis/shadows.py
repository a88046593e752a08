"""Classical shadows: unbiased estimates of a density matrix (Huang et al., arXiv:2002.08953)."""

from collections.abc import Iterator, Sequence
from functools import cache, reduce
from itertools import combinations

import numpy as np

from mipt_qsvt.analysis.counts import AT_ONCE, Counts, Factor, as_integers, grouped, in_pieces

BATCHES = 12


def shadow_sums(
    factors: Sequence[Factor], points: np.ndarray, row: np.ndarray, count: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows at a time, and for each the sum over its shots of the factors' tensor product.

    Each cell has a `row` and a `count`, and each row belongs to one of `points`.
    """
    width = len(factors)
    bits = np.reshape([bits for bits, _ in factors], (width, len(row))).T.astype(np.uint8)
    for rows, cells in in_pieces(row, len(points), AT_ONCE >> 2 * width):
        length = rows.stop - rows.start
        bins = as_integers(bits[cells], row[cells] - rows.start)
        total = np.bincount(bins, count[cells], length << width).reshape(length, 1, 1, -1)
        for _, shadows in factors:
            size, split = 2 * total.shape[1], total.reshape(*total.shape[:3], 2, -1)
            product = np.einsum("rxybz,rbac->rxaycz", split, shadows[points[rows]])
            total = product.reshape(length, size, size, -1)
        yield rows, total[..., 0]


def batch_shadows(
    counts: Counts, factors: Sequence[Factor], *, dealt: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean shadow of each batch of each record's shots: its record, its batch, its matrix.

    Batches are independent. In random bases a batch is every twelfth setting. In Pauli bases it
    needs all settings, so there the shots are `dealt` into the batches.
    """
    if dealt:
        cells, batch, count = _dealt(counts)
    else:
        cells, count = np.arange(len(counts.count)), counts.count
        batch = counts.setting[counts.point] % BATCHES
    point, record = counts.point[cells], counts.record[cells]
    (firsts, row), (heads, group) = grouped(record, batch, point), grouped(record, batch)
    sums = np.zeros((len(heads), *(2 ** len(factors),) * 2), complex)
    own = [(bits[cells], shadows) for bits, shadows in factors]
    for rows, totals in shadow_sums(own, point[firsts], row, count):
        groups, starts = np.unique(group[firsts[rows]], return_index=True)
        sums[groups] += np.add.reduceat(totals, starts)
    return record[heads], batch[heads], sums / np.bincount(group, count)[:, None, None]


def _dealt(counts: Counts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell split among the batches at random: cells, batches and counts.

    Shots that were not flagged are dealt too. Otherwise all batches would have the same excess of
    some settings, and would not be independent.
    """
    if "dealt" not in counts.memo:
        points, cells = len(counts.shots), len(counts.count)
        others = counts.shots - np.bincount(counts.point, counts.count, points).astype(int)
        cell = np.repeat(np.arange(cells + points), np.concatenate([counts.count, others]))
        cell = np.random.default_rng([counts.seed, counts.fold]).permutation(cell)
        point = np.concatenate([counts.point, np.arange(points)])[cell]
        cell = cell[np.argsort(point, kind="stable")]
        rank = np.arange(len(cell)) - np.repeat(
            np.cumsum(counts.shots) - counts.shots, counts.shots
        )
        keys, count = np.unique((cell * BATCHES + rank % BATCHES)[cell < cells], return_counts=True)
        counts.memo["dealt"] = *np.divmod(keys, BATCHES), count
    return counts.memo["dealt"]


def pseudo_values(kernel: np.ndarray) -> np.ndarray:
    """From kernel[i, j, ...], a quantity with batches i, j, ... as its copies.

    The mean over all choices of distinct batches is unbiased. Its jackknife pseudo-values have that
    mean, and stand in for independent estimates. There are none if the batches are too few.
    """
    batches, copies = len(kernel), kernel.ndim
    if batches <= copies:
        return np.zeros(0)
    kept = _distinct(batches, copies)
    terms, count = kernel * kept, kept.sum()
    with_each = sum(
        np.moveaxis(terms, axis, 0).reshape(batches, -1).sum(axis=1) for axis in range(copies)
    )
    without = (terms.sum() - with_each) / (count * (1 - copies / batches))
    return batches * terms.sum() / count - (batches - 1) * without


@cache
def _distinct(batches: int, copies: int) -> np.ndarray:
    indices = np.indices((batches,) * copies)
    return reduce(np.logical_and, (a != b for a, b in combinations(indices, 2)), indices[0] >= 0)
