"""The estimates of one parameter point as rows of the summary."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mipt_qsvt.analysis import ensemble
from mipt_qsvt.analysis.observables import ANNEALED, QUENCHED, Observable
from mipt_qsvt.protocols import Protocol
from mipt_qsvt.protocols.estimation import TaskEstimate


def summary_rows(
    protocol: Protocol, found: Sequence[TaskEstimate], alike: bool
) -> Iterator[dict[str, Any]]:
    """`alike` says that they are repeats of one circuit."""
    rates = [rate for task in found if not math.isnan(rate := _flag_rate(task))]
    flag_rate = float(np.mean(rates)) if rates else math.nan
    options: dict[str, Any] = {"alike": alike, "bias": protocol.bias(flag_rate)}
    totals = {
        "realizations": 1 if alike else len(found),
        "records": sum(task.draws for task in found),
        "shots": sum(int(task.counts["shots"].sum()) for task in found),
    }
    for observable in found[0].raw:
        rows = ensemble.summary_rows(
            observable, [task.raw[observable] for task in found], **options
        )
        extras = _mitigated(observable, found, options) if found[0].mitigated else [{}] * len(rows)
        for row, extra in zip(rows, extras, strict=True):
            front = {name: row[name] for name in ("observable", "estimate", "stderr")}
            rest = {name: value for name, value in row.items() if name != "unresolved"}
            yield {
                "subsystem": observable.subsystem,
                **(front | extra | rest),
                **_known(protocol, observable, found, row["observable"] == ANNEALED),
                "flag_rate": flag_rate,
                "unresolved": row["unresolved"],
                **totals,
                **({"signal": min(task.signal for task in found)} if extra else {}),
            }


def record_columns(found: TaskEstimate) -> dict[str, Any]:
    counts, first = found.counts, next(iter(found.raw))
    columns = dict(counts)
    for observable, estimate in found.raw.items():
        name = "renyi2" if observable.name == QUENCHED else observable.name
        if name in columns:
            name = f"{name} {observable.subsystem}"
        columns |= {name: estimate.values, f"{name}_stderr": np.sqrt(estimate.variances)}
    columns |= {
        "weight": counts["draws"] / counts["draws"].sum(),
        "flag_rate": counts["flagged"] / np.where(counts["shots"], counts["shots"], np.nan),
        "resolved": ~np.isnan(found.raw[first].values),
    }
    if mitigated := found.mitigated.get(first):
        columns |= {"mitigated": mitigated.values, "mitigated_stderr": np.sqrt(mitigated.variances)}
    return columns


def _flag_rate(found: TaskEstimate) -> float:
    counts = found.counts
    if not (run := counts["shots"] > 0).any():
        return math.nan
    return float(
        np.average(counts["flagged"][run] / counts["shots"][run], weights=counts["draws"][run])
    )


def _mitigated(
    observable: Observable, found: Sequence[TaskEstimate], options: dict[str, Any]
) -> list[dict[str, float]]:
    # Leaving out the noisiest circuits would bias the mean, so one weak signal voids it.
    weak = any(
        t.mitigated[observable].unresolved > t.raw[observable].unresolved + 1e-9 for t in found
    )
    rows = ensemble.summary_rows(
        observable, [task.mitigated[observable] for task in found], **options
    )
    names = {"mitigated": "estimate", "mitigated_stderr": "stderr"}
    return [{new: math.nan if weak else row[old] for new, old in names.items()} for row in rows]


def _known(
    protocol: Protocol, observable: Observable, found: Sequence[TaskEstimate], annealed: bool
) -> dict[str, float]:
    means = {
        column: float(
            np.mean([t.known.get(column, {}).get(observable.key, math.nan) for t in found])
        )
        for column in protocol.columns
    }
    return {column: -math.log2(v) + 0.0 if annealed else v for column, v in means.items()}
