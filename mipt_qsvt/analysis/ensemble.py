"""From settings to records, from records to circuits, and from circuits to one summary row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mipt_qsvt.analysis.means import (
    SIGMAS_95,
    Mean,
    entropy,
    independent,
    over_draws,
    over_sample,
    pooled,
    residuals,
)
from mipt_qsvt.analysis.observables import ANNEALED, PURITY, Observable, Quantity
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
        doubtful: The share of draws that the mean cannot vouch for.
        noise: The part of the mean's variance that comes from shots and settings.
    """

    mean: Mean
    values: np.ndarray
    variances: np.ndarray
    doubtful: float
    unresolved: float
    noise: float = 0.0


class _Value(NamedTuple):
    """Of one record. It is `sharp` if unbiased, and `linear` has the terms that give its error."""

    value: float
    variance: float
    freedom: float
    sharp: bool
    linear: Estimates = _NONE


def circuit_estimate(
    observable: Observable, by_record: Mapping[Quantity, ByRecord], drawn: Drawn
) -> CircuitEstimate:
    """Weighs each record by its draws."""
    rows = [_record(observable, by_record, record, drawn.exact) for record in drawn.records]
    values, variances, freedoms, sharp = map(np.array, zip(*(row[:4] for row in rows), strict=True))
    kept, weights = ~np.isnan(values), drawn.weights
    if drawn.certain and kept.all():
        mean = Mean(values[0], variances[0], freedoms[0])
    elif drawn.chances is not None:
        columns = drawn.draws, drawn.chances, values, variances, freedoms
        mean = over_sample(*(column[kept] for column in columns))
    else:
        joint = _joint_variance(rows, drawn.draws) if drawn.shared else None
        mean = over_draws(drawn.draws[kept], values[kept], variances[kept], freedoms[kept], joint)
        mean = mean.allowing_for_unseen(observable.span, drawn.draws[kept].sum(), kept.sum())
    first = observable.terms[0][0]
    if first.kind == "pauli" and any(row.linear.batched for row in rows):
        mean = mean.allowing_for_skew(first.copies)
    noise = float(weights[kept] ** 2 @ variances[kept]) / (weights[kept].sum() ** 2 or 1)
    doubtful, unresolved = weights[~sharp].sum(), weights[~kept].sum()
    return CircuitEstimate(mean, values, variances, doubtful, unresolved, noise)


def _record(
    observable: Observable, by_record: Mapping[Quantity, ByRecord], record: str, exact: bool
) -> _Value:
    parts = [(q, factor, by_record[q].get(record, _NONE).values) for q, factor in observable.terms]
    first = by_record[parts[0][0]].get(record, _NONE)
    weights = first.weights
    if len(weights) < 2 - exact or any(np.isnan(values).any() for *_, values in parts):
        return _Value(math.nan, math.nan, math.nan, False)
    if exact:
        logs = ((-math.log2(v[0]) if observable.entropy else v[0]) * c for _, c, v in parts)
        return _Value(sum(logs) + 0.0, 0.0, math.inf, True)
    if not observable.entropy:
        terms = np.sum([factor * values for _, factor, values in parts], axis=0)
        mean = independent(terms, weights)
        return _Value(mean.value, mean.variance, mean.freedom, True, first._replace(values=terms))
    total, slopes, sharp = 0.0, np.zeros(len(weights)), True
    for quantity, factor, values in parts:
        value, purity, unbiased = _entropy(independent(values, weights), len(quantity.qubits))
        total, sharp = total + factor * value, sharp and unbiased
        slopes += factor * values / (purity * math.log(2))
    spread = independent(slopes, weights)
    variance = min(spread.variance, observable.span**2 / 4)
    return _Value(total, variance, spread.freedom, sharp, first._replace(values=slopes))


def _joint_variance(rows: Sequence[_Value], draws: np.ndarray) -> float:
    """Of the sum over draws, where the records' estimates with one label may be correlated."""
    labels, errors = [_NONE.labels], [_NONE.values]
    for row, count in zip(rows, draws, strict=True):
        if row.variance > 0:
            weights, values, *_ = row.linear
            share = weights / weights.sum()
            parts = residuals(values - share @ values, share)
            # An entropy's variance may have been capped.
            errors.append(count * parts * math.sqrt(row.variance / (parts @ parts)))
            labels.append(row.linear.labels)
    return float(
        (np.bincount(np.concatenate(labels).astype(int), np.concatenate(errors)) ** 2).sum()
    )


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
    if observable.name == PURITY:
        bits = len(observable.terms[0][0].qubits)
        value, purity, sharp = _entropy(mean, bits)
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


def _entropy(purity: Mean, bits: int) -> tuple[float, float, bool]:
    """The entropy, the purity that it stands for, and whether it is free of bias.

    A purity that is too noisy for a logarithm is held to its physical range, and not corrected.
    """
    if purity.value > 0 and not purity.variance > (_MAX_RELATIVE_ERROR * purity.value) ** 2:
        return entropy(purity.value, purity.variance) + 0.0, purity.value, True
    held = float(np.clip(purity.value, 2.0**-bits, 1))
    return -math.log2(held) + 0.0, held, False
