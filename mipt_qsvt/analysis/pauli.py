"""Purities from measurements in products of X, Y and Z.

The purity of n qubits is 2^-n times the sum of <P>^2 over Pauli strings P. Shots are dealt into
batches, and products of two different batches' means estimate each square without bias.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.analysis.shots import Shots, distinct_records
from mipt_qsvt.analysis.tally import ByRecord, Estimates, Tally

MOST_QUBITS, BATCHES = 8, 16
BASES = np.array([[0, 0], [0.5, -0.5], [0.5, 0]], np.float32)  # Z, X, Y as (x, axis)
_SURE = 20  # expected shots of a string, from which it has two batches for certain
_AT_ONCE = 2**22
# The first 9 settings hold every pair of letters on any two of the first four qubits.
_COLUMNS = [[1], [1, 1], [1, 2, 1], [0, 1, 1, 1]]


def letters(qubits: int, settings: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """[setting, qubit]. The 3^n settings come in a fixed order, shifted at random on each qubit.

    So in any first few, all strings on the same qubits have the same, known chance to be covered.
    """
    code = np.triu(np.random.default_rng(0).integers(3, size=(MOST_QUBITS,) * 2), 1)
    code += np.eye(MOST_QUBITS, dtype=int)
    for j, column in enumerate(_COLUMNS):
        code[: j + 1, j] = column
    digits = np.array(settings)[:, None] // 3 ** np.arange(qubits) % 3
    return (digits @ code[:qubits, :qubits] + rng.integers(3, size=qubits)) % 3


class PauliTally(Tally):
    """Other quantities than purities need all 3^n settings, with batches of shots as their own."""

    def __init__(self, quantities: Sequence[Quantity], *, pooled: bool) -> None:
        self._purities = [quantity for quantity in quantities if quantity.is_purity]
        super().__init__([q for q in quantities if not q.is_purity], {}, pooled=pooled)
        # For the records that share their settings: each row's letters, and its shots.
        self._groups: defaultdict[str, list[tuple[Shots, int]]] = defaultdict(list)
        self._usable: dict[str, int] = {}

    def add(self, shots: Shots, round_: int) -> None:
        for row, record in enumerate(shots.records):
            self._groups[record].append((shots, row))
        if self._batched:
            for batch in range(min(12, shots.flagged.shape[1])):
                some = shots.some(slice(batch, None, 12))
                super().add(replace(some, settings=np.full_like(shots.settings, batch)), round_)

    def usable(self) -> dict[str, int]:
        return self._usable

    def by_record(self, draws: Mapping[str, int]) -> dict[Quantity, ByRecord]:
        found = super().by_record(draws)
        found.update((quantity, {}) for quantity in self._purities)
        for _, rows in sorted(self._groups.items()):
            rows.sort(key=lambda pair: (pair[0].settings[pair[1]], pair[0].data[pair[1]].tobytes()))
            names, counts = self._histogram(rows)
            for quantity in self._purities:
                values, choice = _purities(rows, quantity, names, counts)
                found[quantity] |= values
                self.common_variance[quantity] = choice * self._pooled
        return found

    def _histogram(self, rows: list[tuple[Shots, int]]) -> tuple[list[str], sparse.csr_array]:
        """The records, and the flagged shots by [record and batch, row and outcome]."""
        width, texts, batches, cells = len(rows[0][0].qubits), [], [], []
        for i, (shots, row) in enumerate(rows):
            kept = np.flatnonzero(shots.flagged[row])
            texts.append(shots.record_texts(row)[kept])
            batches.append(kept % BATCHES)
            cells.append((i << width) + shots.data[row, kept] @ (1 << np.arange(width)[::-1]))
        (records, codes), cell = distinct_records(np.concatenate(texts)), np.concatenate(cells)
        _, setting = np.unique([shots.settings[row] for shots, row in rows], return_inverse=True)
        seen = sparse.csr_array(
            (np.ones(len(cell)), (codes, setting[cell >> width])), (len(records), len(rows))
        )
        self._usable.update(zip(records, np.diff(seen.indptr).tolist(), strict=True))
        where = codes * BATCHES + np.concatenate(batches), cell
        shape = len(records) * BATCHES, len(rows) << width
        return records, sparse.csr_array((np.ones(len(cell)), where), shape)


def _purities(
    rows: list[tuple[Shots, int]], quantity: Quantity, records: list[str], counts: sparse.csr_array
) -> tuple[ByRecord, float]:
    """Each record's estimates, and the variance of their mean from the choice of settings."""
    columns, width = rows[0][0].columns(quantity.qubits), len(rows[0][0].qubits)
    n, labels = len(columns), np.arange(BATCHES)
    if not n or not records:
        return {r: Estimates(np.ones(2), np.ones(2), labels[:2]) for r in records}, 0.0
    bases = np.array([shots.bases[row, columns] for shots, row in rows])
    spelt = 1 + np.abs(bases[:, :, None] - BASES).sum(axis=-1).argmin(axis=-1)
    supports = np.arange(1, 2**n)[:, None] >> np.arange(n)[::-1] & 1
    strings, string = np.unique((spelt * 4 ** np.arange(n)) @ supports.T, return_inverse=True)
    string = string.reshape(len(rows), -1)  # [row, support]
    distinct = np.array([len(set(column)) for column in string.T.tolist()])
    chance = distinct / 3.0 ** supports.sum(axis=1)
    weights = np.zeros(len(strings))
    weights[string] = 1 / chance / 2**n

    def signs(shots: Shots) -> np.ndarray:
        """[outcome, support], with the readout errors undone."""
        tables = (
            np.stack([np.ones(2), [1, -1] @ shots.undo[c]], axis=1)
            if c in columns
            else np.ones((2, 1))
            for c in range(width)
        )
        return reduce(np.kron, tables)[:, 1:]

    tables = {id(shots): signs(shots) for shots in {id(s): s for s, _ in rows}.values()}
    where = np.arange(len(rows) << width).repeat(2**n - 1), string.repeat(2**width, axis=0).ravel()
    signed = sparse.csr_array((np.ravel([tables[id(shots)] for shots, _ in rows]), where))
    fitting = sparse.csr_array((np.ones(len(where[0])), where))
    run = np.array(
        [np.bincount(np.arange(s.flagged.shape[1]) % BATCHES, minlength=BATCHES) for s, _ in rows]
    ).T
    run_for = run @ fitting[:: 2**width]  # [batch, string]
    used = (run_for > 0).all(axis=1)

    parts = []
    step = max(1, _AT_ONCE // BATCHES // len(strings)) * BATCHES
    for first in range(0, counts.shape[0], step):
        some = counts[first : first + step]
        sums, fits = (
            (some @ m).toarray().reshape(-1, BATCHES, len(strings))[:, used]
            for m in (signed, fitting)
        )
        own = some.sum(axis=1).reshape(-1, BATCHES)[:, used]
        squares, *rest = _squares(sums, fits, own, run_for[used], run.sum(axis=1)[used], weights)
        terms = (squares * weights)[:, string]
        parts.append(
            (2.0**-n + squares @ weights, *rest, own.sum(axis=1), _spread(terms, string, chance))
        )
    values, variances, floors, slopes, shots, spreads = map(
        np.concatenate, zip(*parts, strict=True)
    )
    resolved = ~np.isnan(values)
    share = shots * resolved / max(1, shots @ resolved)
    # An unbiased variance can fall below its floor. Those rise, and the others make up for it.
    excess, floors, spreads = map(np.nan_to_num, (variances - floors, floors, spreads))
    positive = np.maximum(excess, 0)
    positive *= np.clip(share**2 @ excess / (share**2 @ positive or 1), 0, 1)
    positive += floors
    positive = np.maximum(positive, (spreads**2).sum(axis=1))
    slopes -= slopes.mean(axis=1, keepdims=True)
    count = slopes.shape[1]
    slopes[~slopes.any(axis=1), :2] = 1, -1
    slopes *= np.sqrt(positive * count * (count - 1) / (slopes**2).sum(axis=1))[:, None]
    ones, pseudo = np.ones(count), values[:, None] + slopes
    labels = labels[:count]
    found = {
        records[i]: Estimates(ones, pseudo[i], labels) for i in np.flatnonzero(resolved).tolist()
    }
    return found, float(
        max(0, ((share @ spreads) ** 2).sum() - share**2 @ (spreads**2).sum(axis=1))
    )


def _squares(
    sums: np.ndarray,
    fits: np.ndarray,
    own: np.ndarray,
    run_for: np.ndarray,
    run: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """<P>^2 by [record, string]; the variance of their weighted sum, and its floor; and each
    batch's part in it. The floor is the variance that is left when every <P> is 0.

    A string's sum is divided by the shots that it has only if there are sure to be enough.
    Otherwise it is divided by those that it should have, so a string without shots does no harm.
    """
    count, batches = own.sum(axis=1), len(run)
    sure = count[:, None] * run_for.sum(axis=0) >= _SURE * run.sum()
    means, norms = sums / run_for, np.where(sure[:, None], fits / run_for, (own / run)[..., None])
    products, pairs = (x.sum(axis=1) ** 2 - (x**2).sum(axis=1) for x in (means, norms))
    pairs[(own > 0).sum(axis=1) < 2] = np.nan
    squares = products / np.where(pairs > 0, pairs, np.nan)
    scale, centre = np.nan_to_num(weights / pairs), np.nan_to_num(squares) * (count >= 16)[:, None]
    kernel = (means * scale[:, None]) @ means.swapaxes(1, 2)
    kernel -= (norms * (scale * centre)[:, None]) @ norms.swapaxes(1, 2)
    kernel *= 1 - np.eye(batches)
    rows = kernel.sum(axis=2)
    # The unbiased variance of a sum over pairs (Hoeffding).
    shared = (
        (4 * (rows**2).sum(axis=1) - 2 * (kernel**2).sum(axis=(1, 2))) * batches * (batches - 1)
    )
    variances = (shared - (4 * batches - 6) * rows.sum(axis=1) ** 2) / (
        (batches - 2) * (batches - 3)
    )
    centred = (kernel**2).sum(axis=(1, 2)) - 2 * (rows**2).sum(axis=1) / (batches - 2)
    centred += rows.sum(axis=1) ** 2 / ((batches - 1) * (batches - 2))
    return squares, variances, np.maximum(0, 2 * centred * (batches - 1) / (batches - 3)), rows


def _spread(terms: np.ndarray, string: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """[record, row], whose squares sum to the variance from the strings that were left out."""
    repeats, distinct = (
        np.bincount(string.ravel())[string],
        np.array([len(set(c)) for c in string.T.tolist()]),
    )
    mean = (terms / repeats).sum(axis=1, keepdims=True) / distinct
    factor = np.sqrt((1 - chance) * distinct / np.maximum(distinct - 1, 1) / repeats)
    return ((terms - mean) * factor).sum(axis=2)
