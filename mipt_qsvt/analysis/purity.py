"""Purity from measurements in random local bases (Elben et al., arXiv:2203.11374)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mipt_qsvt.analysis.counts import AT_ONCE, Counts, as_integers, grouped, in_pieces, tallied
from mipt_qsvt.analysis.uncertain import Estimate, Uncertain
from mipt_qsvt.errors import InputError

KERNEL = np.array([[2.0, -1.0], [-1.0, 2.0]])


def randomized_purity(bits: ArrayLike) -> Estimate:
    """The unbiased purity of a state from bits[setting, shot, qubit].

    Each setting gives the mean of 2^n (-2)^-Hamming(s, s') over pairs of distinct shots. The
    standard error is from the scatter between settings, so it covers shot noise too.

    >>> found = randomized_purity([[[0], [0]], [[0], [1]]])
    >>> print(f"{found.value:g} ± {found.stderr:g}")
    0.5 ± 1.5
    """
    try:
        array = np.asarray(bits)
    except ValueError:
        raise InputError("bits must have the same number of shots in every setting") from None
    if array.ndim != 3 or array.shape[0] < 1 or array.shape[1] < 2:
        raise InputError(
            "bits must be an array [setting, shot, qubit] with at least one setting and two "
            f"shots, not of shape {array.shape}"
        )
    if array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise InputError("bits must hold only 0 and 1")
    settings, shots, width = array.shape
    flat = array.astype(np.uint8).reshape(settings * shots, width)
    row, rows, count = tallied(np.arange(settings).repeat(shots), flat)
    sums = pair_sums(row, settings, rows, count, None, np.broadcast_to(KERNEL, (width, 2, 2)))
    values = sums / (shots * (shots - 1))
    stderr = values.std(ddof=1) / settings**0.5 if settings > 1 else np.nan
    return Estimate(float(values.mean()), float(stderr))


def settings_needed(qubits: int) -> int:
    """Below this many settings their skew makes error bars too small: 5 times its square.

    The worst case is a pure product state, where one setting's estimate has second and third
    moments of 6/5 and 58/35 per qubit.
    """
    second, third = (6 / 5) ** qubits, (58 / 35) ** qubits
    return round(5 * (third - 3 * second + 2) ** 2 / (second - 1) ** 3) if qubits else 0


def purity(qubits: Sequence[int], counts: Counts) -> Uncertain:
    """Of each record, from the pairs of its shots within each point."""
    if "rows" not in counts.memo:
        counts.memo["rows"] = grouped(counts.record, counts.point)
    firsts, row = counts.memo["rows"]
    shots = np.bincount(row, counts.count, len(firsts))
    sums = _sums(
        qubits, counts, row, counts.layout[counts.point[firsts]], counts.bits, counts.count
    )
    # The number of flagged shots does not depend on the data, so weighing by it adds no bias.
    return counts.over_settings(firsts, sums / np.maximum(shots * (shots - 1), 1), shots - 1)


def overlap(qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
    """tr(rho_1 rho_2) of each record, from pairs of one shot of each run in the same bases."""
    cells, sums, ours, theirs = in_same_bases(qubits, first, second)
    return first.over_settings(cells, sums / (ours * theirs), ours * theirs / (ours + theirs))


def in_same_bases(
    qubits: Sequence[int], first: Counts, second: Counts | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each record and setting that both runs have: one of its cells in `first`, the sum over
    its pairs, and its shots in each run. Without `second`, the pairs are those within `first`, in
    either order.
    """
    both = [first] if second is None else [first, second]
    record = np.concatenate([counts.record for counts in both])
    label = np.concatenate([counts.label[counts.point] for counts in both])
    layout = np.concatenate([counts.layout[counts.point] for counts in both])
    firsts, row = grouped(record, label, layout)
    count = np.concatenate([counts.count for counts in both])
    left = count * (np.arange(len(count)) < len(first.count))
    right = None if second is None else count - left
    bits = np.concatenate([counts.bits for counts in both])
    sums = _sums(qubits, first, row, layout[firsts], bits, left, right)
    ours = np.bincount(row, left, len(firsts))
    theirs = ours if right is None else np.bincount(row, right, len(firsts))
    paired = ours * theirs > 0  # so that its first cell is one of `first`
    return firsts[paired], sums[paired], ours[paired], theirs[paired]


def _sums(
    qubits: Sequence[int],
    counts: Counts,
    row: np.ndarray,
    layouts: np.ndarray,
    bits: np.ndarray,
    left: np.ndarray,
    right: np.ndarray | None = None,
) -> np.ndarray:
    """`pair_sums` with the readout errors of each row's layout undone."""
    columns, sums = counts.columns(qubits), np.zeros(len(layouts))
    paired = np.bincount(row, left if right is None else left + right, len(layouts)) > 1
    for layout, undo in enumerate(counts.undo[:, columns]):
        rows = paired & (layouts == layout)
        cells, kernels = rows[row], undo.swapaxes(1, 2) @ KERNEL @ undo
        number, other = (np.cumsum(rows) - 1)[row[cells]], None if right is None else right[cells]
        own = bits[:, columns][cells]
        sums[rows] = pair_sums(number, int(rows.sum()), own, left[cells], other, kernels)
    return sums


def pair_sums(
    row: np.ndarray,
    rows: int,
    bits: np.ndarray,
    left: np.ndarray,
    right: np.ndarray | None,
    kernels: np.ndarray,
) -> np.ndarray:
    """For each row, the sum over pairs of shots of the product of kernels[qubit, bit, other bit].

    Each cell has a `row` and `bits`. A pair has one of the shots that are counted in `left` and one
    of those in `right`; or, if that is None, two different ones of `left`.
    """
    width, sums = len(kernels), np.zeros(rows)
    other = left if right is None else right
    # A row costs a Python call when it is done by pairs, which is worth 20,000 operations.
    by_histogram = width <= 22 and width * 2**width <= 4 * (len(row) / (rows or 1)) ** 2 + 20_000
    for some, cells in in_pieces(row, rows, AT_ONCE >> width if by_histogram else 1):
        if by_histogram:
            bins = as_integers(bits[cells], row[cells] - some.start)
            size = some.stop - some.start << width
            ours = np.bincount(bins, left[cells], size)
            image = ours if right is None else np.bincount(bins, right[cells], size)
            sums[some] = (ours * _applied(kernels, image)).reshape(-1, 1 << width).sum(axis=1)
        else:
            sums[some] = _by_pairs(bits[cells], left[cells], other[cells], kernels, right is None)
    if right is None and by_histogram:  # without each shot paired with itself
        itself = left.astype(float)
        for kernel, column in zip(kernels, bits.T, strict=True):
            itself *= np.diag(kernel)[column]
        sums -= np.bincount(row, itself, rows)
    return sums


def _applied(kernels: np.ndarray, histograms: np.ndarray) -> np.ndarray:
    """The kernel is a product over qubits, so it acts on a histogram one axis at a time."""
    for qubit, kernel in enumerate(kernels[::-1]):
        pair = histograms.reshape(-1, 2, 1 << qubit)
        histograms = np.diag(kernel)[:, None] * pair + kernel[0, 1] * pair[:, ::-1]
    return histograms.ravel()


def _by_pairs(
    bits: np.ndarray, left: np.ndarray, right: np.ndarray, kernels: np.ndarray, distinct: bool
) -> float:
    """The product's logarithm is bilinear in the two shots, and each unequal bit gives a sign."""
    cells, width = bits.shape
    logarithms = np.log(np.abs(kernels))[np.arange(width), bits].reshape(cells, 2 * width)
    chosen = np.eye(2)[bits].reshape(cells, 2 * width)
    signs = 1.0 - 2 * (bits.sum(axis=1) % 2)
    total, step = 0.0, max(1, AT_ONCE // max(1, cells))
    for some in (slice(i, i + step) for i in range(0, cells, step)):
        sizes = np.exp(logarithms[some] @ chosen.T)
        if distinct:  # a shot has one partner fewer in its own cell
            np.fill_diagonal(sizes[:, some], np.diag(sizes[:, some]) * (1 - 1 / left[some]))
        total += (signs * left)[some] @ sizes @ (signs * right)
    return float(total)
