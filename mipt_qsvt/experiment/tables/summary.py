"""The estimates of one parameter point as rows of the summary, and what to say about them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis import ensemble
from mipt_qsvt.analysis.mitigation import TRUSTED_SIGNAL
from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED, Observable
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.tables.estimation import TaskEstimate


def summary_rows(
    spec: Spec, found: Sequence[TaskEstimate], exact: bool
) -> Iterator[dict[str, Any]]:
    rates = [rate for task in found if not math.isnan(rate := _flag_rate(task))]
    flag_rate = float(np.mean(rates)) if rates else math.nan
    options: dict[str, Any] = {"alike": spec.circuit.file is not None, "bias": 0.0}
    if spec.protocol.name == "coherent":
        options["bias"] = 1 - flag_rate  # a failed flag discards its record
    elif spec.mixed and not spec.mixed.purified and spec.mixed.degree is None and not exact:
        options["bias"] = 2 * spec.mixed.delta
    totals = {
        "realizations": 1 if options["alike"] else len(found),
        "records": sum(int(t.counts["draws" if spec.per_record else "shots"].sum()) for t in found),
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
                **_known(spec, observable, found, row["observable"] == ANNEALED),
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
    spec: Spec, observable: Observable, found: Sequence[TaskEstimate], annealed: bool
) -> dict[str, float]:
    columns = ["exact"] + ["theory"] * bool(spec.inputs) + ["uhlmann"] * bool(spec.teleportation)
    means = {
        column: float(
            np.mean([t.known.get(column, {}).get(observable.key, math.nan) for t in found])
        )
        for column in columns
    }
    return {column: -math.log2(v) + 0.0 if annealed else v for column, v in means.items()}


def notes(spec: Spec, summary: pd.DataFrame, unfinished: int, skewed: int) -> Iterator[str]:
    if exact := summary["backend"].iloc[0] == "exact":
        yield "These values are from exact classical trajectories. No protocol was run."
    if unfinished:
        yield f"The run is unfinished for {unfinished} circuit(s). Run it again to resume."
    elif summary["unresolved"].any() and not exact:
        staged = spec.protocol.name == "two_stage"
        remedy = "Lower p_star, or raise degree, shots or retries" if staged else "Raise shots"
        yield (
            f"Up to {summary['unresolved'].max():.1%} of the draws had too few flagged shots, "
            f"which bias_bound allows for. {remedy}."
        )
    linear = summary[~summary["observable"].str.contains("renyi2|information")]
    entropies = summary.drop(linear.index).query("unresolved == 0")
    if spec.protocol.name == "coherent":
        yield from _coherent(spec, linear)
    elif spec.mixed is None and (entropies["bias_bound"] > entropies["stderr"]).any():
        yield (
            "Some purities are too noisy to take a logarithm of, so an entropy has a bias_bound "
            "above its error. Raise settings or shots."
        )
    if spec.mixed and not spec.mixed.purified and spec.mixed.degree != 1 and not exact:
        shift = (linear["theory"] - linear["exact"]).abs()
        if not (shift <= linear["bias_bound"]).all():
            found = f"and here the polynomial moves a value by {shift.max():.2g}. Raise p_star"
            yield (
                "bias_bound holds only if no input gives a record with a probability above "
                f"mixed.p_star, {found if shift.notna().any() else 'which is too costly to check'}."
            )
    if "mitigated" in summary:
        yield from _noise(summary)
    if skewed:
        yield (
            "Estimates from random bases are skewed on a subsystem this large, and an error bar "
            f"from fewer than {skewed:,} settings in all can be too small. Raise settings."
        )
    if summary["stderr"].isna().any():
        yield "An error bar is missing: it needs at least two resolved records or circuits."
    if spec.circuit.file is None and (summary["realizations"] == 1).any():
        yield "With one realization, the error bar is for that circuit alone, not for its family."


def _coherent(spec: Spec, linear: pd.DataFrame) -> Iterator[str]:
    failure, bound = 1 - linear["flag_rate"].min(), linear["bias_bound"].max()
    text = f"Up to {failure:.1%} of the flags failed, which can bias a value by {bound:.2g}"
    if not bound > (target := spec.protocol.target_error):
        yield f"{text}: within the target error of {target:g}."
        return
    delta, p_star = spec.amplification.delta, spec.amplification.p_star
    advice = f"Set delta to {min(delta, target / 8):.2g}"
    if spec.amplification.degree is not None:
        advice = f"Remove degree. {advice}"
    if failure > 2 * delta:
        lower = (
            f"{p_star * target / bound:.2g}"
            if p_star
            else f"{target / bound:.2g} times 2^-k, for k measurements"
        )
        advice += f", and p_star to about {lower}: some records lie below the threshold"
    noise = " Noise also fails flags, and no setting cures that." * ("mitigated" in linear)
    yield f"{text}: above the target error of {target:g}. {advice}.{noise}"


def _noise(summary: pd.DataFrame) -> Iterator[str]:
    if (summary["mitigated"].isna() & summary["estimate"].notna()).any():
        yield (
            "Warning: the signal is too weak to mitigate, or the readout is not calibrated yet, so "
            "only the raw estimate is given, and it includes the noise. Use fewer qubits or a "
            "lower degree, or more settings and shots."
        )
    given = summary[summary["mitigated"].notna() & summary["observable"].isin([PURITY, QUENCHED])]
    if (given["signal"] < TRUSTED_SIGNAL).any():
        yield (
            f"Warning: the signal is as low as {given['signal'].min():.2f}. Below {TRUSTED_SIGNAL} "
            "a mitigated purity is often 0.05 or more too high, which its error bar does not show."
        )
