"""From settings to records, from records to circuits, and from circuits to one summary row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mipt_qsvt.analysis.means import (
    SIGMAS_95,
    Mean,
    independent,
    over_draws,
    over_sample,
    pooled,
    weighted,
)
from mipt_qsvt.analysis.observables import ANNEALED, PURITY, VON_NEUMANN, Observable, Quantity
from mipt_qsvt.analysis.tally import ByRecord, Estimates

# Past this relative error in a purity, its logarithm's bias is not known well enough to remove.
_MAX_RELATIVE_ERROR = 0.3
_NONE = Estimates(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Drawn:
    """A circuit's records.

    Attributes:
        certain: No other record is possible, or each estimate is already a mean over records.
        exact: A record's one estimate has no error.
        shared: All records were read in the same bases, so their errors are correlated.
        chances: Each record's chance to be measured, if only a sample was.
    """

    records: Sequence[str]
    draws: np.ndarray
    certain: bool = False
    exact: bool = False
    shared: bool = False
    chances: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        weights = self.draws if self.chances is None else self.draws / self.chances
        return weights / weights.sum()


@dataclass(frozen=True)
class CircuitEstimate:
    """An observable of one circuit.

    Attributes:
        values, variances: Of each record; NaN if it is unresolved.
        doubtful: The most that the mean can be biased, as a share of the observable's range.
        noise: The part of the mean's variance that comes from shots and settings.
    """

    mean: Mean
    values: np.ndarray
    variances: np.ndarray
    doubtful: float
    unresolved: float
    noise: float = 0.0


class _Values(NamedTuple):
    """Of records with equally many estimates. `sharp` is true where the value is unbiased.

    `errors[record, estimate]` are each estimate's part in the error, with the label `labels`.
    """

    values: np.ndarray
    variances: np.ndarray
    freedoms: np.ndarray
    sharp: np.ndarray
    errors: np.ndarray
    labels: np.ndarray


def circuit_estimate(
    observable: Observable, by_record: Mapping[Quantity, ByRecord], drawn: Drawn
) -> CircuitEstimate:
    """Weighs each record by its draws."""
    first = observable.terms[0][0]
    own = [by_record[first].get(record, _NONE) for record in drawn.records]
    sizes = np.array([len(estimates.weights) for estimates in own])
    values, variances, freedoms = np.full((3, len(own)), np.nan)
    sharp, errors, labels = np.zeros(len(own), bool), [_NONE.values], [_NONE.labels]
    for size in np.unique(sizes[sizes >= 2 - drawn.exact]):
        rows = np.flatnonzero(sizes == size)
        found = _records(
            observable, by_record, [drawn.records[i] for i in rows.tolist()], drawn.exact
        )
        values[rows], variances[rows], freedoms[rows], sharp[rows] = found[:4]
        errors.append(np.nan_to_num(drawn.draws[rows, None] * found.errors).ravel())
        labels.append(found.labels.ravel())
    kept, weights = ~np.isnan(values), drawn.weights
    if drawn.certain and kept.all():
        mean = Mean(values[0], variances[0], freedoms[0])
    elif drawn.chances is not None:
        columns = drawn.draws, drawn.chances, values, variances, freedoms
        mean = over_sample(*(column[kept] for column in columns))
    else:
        # The records' estimates with one label may be correlated.
        by_label = np.bincount(np.concatenate(labels).astype(int), np.concatenate(errors))
        joint = float(by_label @ by_label) if drawn.shared else None
        mean = over_draws(drawn.draws[kept], values[kept], variances[kept], freedoms[kept], joint)
        mean = mean.allowing_for_unseen(observable.span, drawn.draws[kept].sum(), kept.sum())
    if first.kind == "pauli" and any(one.batched for one in compress(own, kept)):
        mean = mean.allowing_for_skew(first.copies)
    noise = float(weights[kept] ** 2 @ variances[kept]) / (weights[kept].sum() ** 2 or 1)
    doubtful, unresolved = weights[~sharp].sum(), weights[~kept].sum()
    for quantity, factor in observable.terms if first.kind == VON_NEUMANN else ():
        biases = [by_record[quantity].get(record, _NONE).bias for record in drawn.records]
        doubtful += abs(factor) * (weights * sharp) @ biases / observable.span
    return CircuitEstimate(mean, values, variances, doubtful, unresolved, noise)


def _records(
    observable: Observable,
    by_record: Mapping[Quantity, ByRecord],
    records: Sequence[str],
    exact: bool,
) -> _Values:
    own = [by_record[observable.terms[0][0]][record] for record in records]
    weights, labels = np.array([one.weights for one in own]), np.array([one.labels for one in own])
    share, missing = (
        weights / weights.sum(axis=1, keepdims=True),
        Estimates(*[np.nan * weights[0]] * 3),
    )
    total, slopes, sharp = np.zeros(len(own)), np.zeros(share.shape), np.ones(len(own), bool)
    for quantity, factor in observable.terms:
        terms = np.array([by_record[quantity].get(record, missing).values for record in records])
        value, errors = weighted(terms, share)
        if observable.entropy and exact:
            value = -np.log2(value)
        elif observable.entropy:
            value, purity, unbiased = _entropy(value, (errors**2).sum(axis=1), len(quantity.qubits))
            errors, sharp = errors / (purity[:, None] * math.log(2)), sharp & unbiased
        total, slopes = total + factor * value, slopes + factor * errors
    variances, known = (slopes**2).sum(axis=1), ~np.isnan(total)
    if observable.entropy:
        capped = np.minimum(variances, observable.span**2 / 4)
        slopes, variances = (
            slopes * np.sqrt(capped / np.maximum(variances, 1e-300))[:, None],
            capped,
        )
    freedoms = np.full(len(own), np.inf) if exact else np.maximum(1, 1 / (share**2).sum(axis=1) - 1)
    variances, freedoms = (np.where(known, column, np.nan) for column in (variances, freedoms))
    return _Values(total + 0.0, variances, freedoms, sharp & known, slopes, labels)


def summary_rows(
    observable: Observable, circuits: Sequence[CircuitEstimate], *, alike: bool, bias: float
) -> list[dict[str, Any]]:
    """For the circuits of one parameter point. A purity also gives the entropy of its mean.

    Args:
        alike: They are repeats of one circuit, so their scatter is not needed.
        bias: What the protocol adds to the bias bound, as a share of the observable's range.
    """
    means = [circuit.mean for circuit in circuits if not math.isnan(circuit.mean.value)]
    if len(circuits) == 1 or (alike and means):
        mean = pooled(means or [Mean()])
    else:
        # The scatter between circuits holds every lower level's noise as well.
        mean = independent(np.array([one.value for one in means]))
        mean = mean.allowing_for_unseen(observable.span, len(means), len(means))
    bound = (
        min(1, float(np.mean([circuit.doubtful for circuit in circuits])) + bias) * observable.span
    )
    rows = [_row(observable.name, mean, bound)]
    if observable.terms[0][0].kind == VON_NEUMANN:  # whose bias is rarely negligible
        rows[0]["ci95_low"] -= bound
        rows[0]["ci95_high"] += bound
    if observable.name == PURITY:
        bits = len(observable.terms[0][0].qubits)
        value, purity, sharp = map(float, _entropy(mean.value, mean.variance, bits))
        slope = 1 / (purity * math.log(2))
        annealed = Mean(
            value,
            min(mean.variance * slope**2, bits**2 / 4),
            mean.freedom,
            mean.floor * slope,
            mean.extra * slope,
        )
        lowest = max(mean.value - bound, 2.0**-bits)
        rows.append(
            _row(ANNEALED, annealed, math.log2(1 + bound / lowest) if sharp else float(bits))
        )
    unresolved = float(np.mean([circuit.unresolved for circuit in circuits]))
    return [row | {"unresolved": unresolved} for row in rows]


def _row(name: str, mean: Mean, bound: float) -> dict[str, Any]:
    return {
        "observable": name,
        "estimate": mean.value,
        "stderr": mean.stderr,
        "ci95_low": mean.value - SIGMAS_95 * mean.stderr,
        "ci95_high": mean.value + SIGMAS_95 * mean.stderr,
        "bias_bound": bound,
    }


def _entropy(purity: Any, variance: Any, bits: int) -> tuple[Any, Any, Any]:
    """The entropy, the purity that it stands for, and whether it is free of bias.

    The logarithm's second-order bias is taken off. A purity that is too noisy for that is held to
    its physical range instead.
    """
    sharp = (purity > 0) & ~np.greater(variance, (_MAX_RELATIVE_ERROR * purity) ** 2)
    held = np.where(sharp, purity, np.clip(purity, 2.0**-bits, 1))
    bias = np.where(sharp, np.nan_to_num(variance), 0) / held**2 / (2 * math.log(2))
    return -np.log2(held) - bias + 0.0, held, sharp
