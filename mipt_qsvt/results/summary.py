"""The estimates of one parameter point as rows of the summary."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mipt_qsvt.analysis import ensemble
from mipt_qsvt.analysis.ensemble import CircuitEstimate
from mipt_qsvt.analysis.extrapolation import extrapolate
from mipt_qsvt.analysis.observables import ANNEALED, QUENCHED, Observable
from mipt_qsvt.protocols import Protocol
from mipt_qsvt.protocols.estimation import TaskEstimate
from mipt_qsvt.store.design import Design

_FRONT = "observable", "estimate", "stderr", "ci95_low", "ci95_high"


def summary_rows(
    protocol: Protocol,
    found: Sequence[TaskEstimate],
    alike: bool,
    shared_seconds: float,
    auto: bool,
) -> Iterator[dict[str, Any]]:
    """`alike` says that they are repeats of one circuit. `shared_seconds` is their part of the
    calibration, and `auto` whether the protocol was chosen.
    """
    rates = [rate for task in found if not math.isnan(rate := _flag_rate(task))]
    flag_rate = float(np.mean(rates)) if rates else math.nan
    options: dict[str, Any] = {"alike": alike, "bias": protocol.bias(flag_rate)}
    totals: dict[str, Any] = {
        "realizations": 1 if alike else len(found),
        "records": sum(task.draws for task in found),
        "shots": sum(int(task.counts["shots"].sum()) for task in found),
    }
    if found[0].design.on_device:
        totals["processor_seconds"] = sum(task.seconds for task in found) + shared_seconds
    first = found[0].design
    if first.backend != "exact" and (auto or first.sampling.error or first.windowed):
        totals |= choices([task.design for task in found])
    # A window reads other qubits of each circuit, so its observables match by their place.
    for i, observable in enumerate(protocol.observables(found[0].design.qubits)):
        rows = ensemble.summary_rows(
            observable, [list(task.raw.values())[i] for task in found], **options
        )
        extras = _mitigated(observable, i, found, options) or [{}] * len(rows)
        for row, extra in zip(rows, extras, strict=True):
            signal = {"signal": extra.pop("signal")} if extra else {}
            front = {name: row[name] for name in _FRONT}
            rest = {name: value for name, value in row.items() if name != "unresolved"}
            yield {
                "subsystem": observable.subsystem,
                "subsystem_size": len({q for one, _ in observable.terms for q in one.qubits}),
                **(front | extra | rest),
                **_known(protocol, observable, found, row["observable"] == ANNEALED),
                "flag_rate": flag_rate,
                "unresolved": row["unresolved"],
                **totals,
                **signal,
            }


def record_columns(found: TaskEstimate) -> dict[str, Any]:
    counts, first = found.counts, next(iter(found.raw))
    columns = dict(counts)
    if (labels := found.design.labels) is not None and counts["record"][0]:
        text = np.array(counts["record"], "S")[:, None].view(np.uint8)
        text[:, [i for i in range(found.design.measurements) if i not in labels]] = ord("-")
        columns["record"] = text.view(f"S{text.shape[1]}").ravel().astype(str)
    for observable, estimate in found.raw.items():
        name = "renyi2" if observable.name == QUENCHED else observable.name
        if name in columns:
            name = f"{name} {observable.subsystem}"
        columns |= {name: estimate.values, f"{name}_stderr": np.sqrt(estimate.variances)}
    columns |= {
        "weight": counts.get("weight", counts["draws"] / counts["draws"].sum()),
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
        np.average(
            counts["flagged"][run] / counts["shots"][run],
            weights=counts.get("weight", counts["draws"])[run],
        )
    )


def span(values: Iterable[Any]) -> str:
    """One value, or their range."""
    least, *more = sorted(set(values))
    if isinstance(least, str):
        return " or ".join([least, *more])
    return f"{least}" + (f" to {more[-1]}" if more else "")


def choices(designs: Sequence[Design]) -> dict[str, str]:
    run = [design for design in designs if not design.needs_no_job]
    if not run:
        return {"protocol": "none needed"}
    return {
        "protocol": span(design.protocol.name for design in run),
        "bases": span(
            "bell" if d.protocol.readout == "bell" else d.sampling.bases or "random" for d in run
        ),
        "degree": span(max(map(int, design.degrees.split()), default=1) for design in run),
        "qubits_read": span(design.read for design in run),
        "settings": span(design.sampling.settings for design in run),
    }


def _mitigated(
    observable: Observable, index: int, found: Sequence[TaskEstimate], options: dict[str, Any]
) -> list[dict[str, float]]:
    raw, doubt = [list(task.raw.values())[index] for task in found], {}
    if not all(task.levels or task.mitigated for task in found):
        return []
    # A run that gained an `error` later has folded circuits beside ones that read both sides.
    levels = [list(task.levels.values())[index] for task in found if task.levels]
    folded, signals = list[CircuitEstimate](), [t.signal for t in found if not t.levels]
    if levels:
        folded, signal, doubt["mitigation_error"] = extrapolate(levels)
        signals.append(signal)
    signal, terms = min(signals), iter(folded)
    estimates = [next(terms) if t.levels else list(t.mitigated.values())[index] for t in found]
    # Leaving out the noisiest circuits would bias the mean, so one weak signal voids it.
    weak = any(
        new.unresolved > old.unresolved + 1e-9 for new, old in zip(estimates, raw, strict=True)
    )
    weak |= any(math.isnan(one.mean.value) for one in estimates) and bool(doubt)
    scale, shared = min(1, observable.span), max(task.shared_error for task in found)
    estimates = [
        replace(one, mean=replace(one.mean, extra=task.shared_error * scale))
        for one, task in zip(estimates, found, strict=True)
    ]
    rows = ensemble.summary_rows(observable, estimates, **options)
    extras = []
    for row in rows:
        # The entropy of the mean purity has that purity's errors, times its slope.
        slope = 2.0 ** row["estimate"] / math.log(2) if row["observable"] == ANNEALED else 1
        common = shared * scale * slope * (bool(doubt) and len(found) > 1 and not options["alike"])
        values = {
            "mitigated": row["estimate"],
            "mitigated_stderr": math.hypot(row["stderr"], common),
        }
        values |= {name: error * slope for name, error in doubt.items()}
        extras.append({k: math.nan if weak else v for k, v in values.items()} | {"signal": signal})
    return extras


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
