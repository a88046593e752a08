"""From settings to records, from records to circuits, and from circuits to one summary row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis.estimate import SIGMAS_95, Mean, entropy, independent, over_draws

PURITY = "purity"
ANNEALED = "renyi2_of_mean_purity"
QUENCHED = "mean_renyi2"

# Past this relative error in a purity, its logarithm's bias is not known well enough to remove.
_MAX_RELATIVE_ERROR = 0.3


@dataclass(frozen=True)
class CircuitEstimate:
    """One circuit's observables, and for each the share of draws that it cannot vouch for."""

    means: Mapping[str, Mean]
    doubtful: Mapping[str, float]
    flag_rate: float
    draws: int
    shots: int


def record_table(draws: Mapping[str, int], settings: pd.DataFrame, bits: int) -> pd.DataFrame:
    """One row per record drawn.

    Args:
        draws: How often round one gave each record.
        settings: One row per setting: its record, shots, flagged shots and purity.
        bits: The most entropy that the subsystem can have.
    """
    groups = settings.groupby("record").indices
    shots, flagged, purity = (settings[name].to_numpy() for name in ("shots", "flagged", "purity"))
    rows = []
    for record in sorted(draws):
        mine = groups.get(record, np.zeros(0, int))
        usable = mine[flagged[mine] > 1]
        # Flag counts do not depend on the data, so weighing by them adds no bias.
        mean = independent(purity[usable], flagged[usable] - 1.0) if len(usable) > 1 else Mean()
        counts = (len(usable), int(shots[mine].sum()), int(flagged[mine].sum()))
        rows.append((record, draws[record], *counts, mean.value, mean.variance**0.5, mean.freedom))
    names = [
        "record",
        "draws",
        "settings",
        "shots",
        "flagged",
        "purity",
        "purity_stderr",
        "freedom",
    ]
    table = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    value, variance, _ = _entropy(table["purity"], table["purity_stderr"] ** 2, bits)
    return pd.DataFrame(
        table
        | {
            "renyi2": value,
            "renyi2_stderr": np.sqrt(variance),
            "weight": table["draws"] / table["draws"].sum(),
            "flag_rate": table["flagged"] / np.where(table["shots"], table["shots"], np.nan),
            "resolved": table["settings"] > 1,
        }
    )


def circuit_estimate(records: pd.DataFrame, bits: int, *, certain: bool) -> CircuitEstimate:
    """Weighs each record by its draws. `certain` says that no other record is possible."""
    table = {name: records[name].to_numpy() for name in records.columns if name != "record"}
    kept, weight = table["resolved"], table["weight"]
    means = {}
    for name, column in ((PURITY, "purity"), (QUENCHED, "renyi2")):
        values, variances = table[column][kept], table[f"{column}_stderr"][kept] ** 2
        if certain and kept.all():
            means[name] = Mean(values[0], variances[0], table["freedom"][0])
        else:
            draws = table["draws"][kept]
            mean = over_draws(draws, values, variances, table["freedom"][kept])
            means[name] = mean.allowing_for_unseen(_span(name, bits), draws.sum(), len(draws))
    _, _, sharp = _entropy(table["purity"], table["purity_stderr"] ** 2, bits)
    doubtful = {PURITY: float(weight[~kept].sum()), QUENCHED: float(weight[~sharp].sum())}
    run = table["shots"] > 0
    flag_rate = np.average(table["flag_rate"][run], weights=weight[run]) if run.any() else math.nan
    return CircuitEstimate(
        means, doubtful, float(flag_rate), int(table["draws"].sum()), int(table["shots"].sum())
    )


def mean_of(draws: Mapping[str, int], settings: pd.DataFrame, *, certain: bool) -> Mean:
    """Of any quantity in the settings' column `purity`."""
    return circuit_estimate(record_table(draws, settings, 1), 1, certain=certain).means[PURITY]


def summary_rows(
    circuits: Sequence[CircuitEstimate], bits: int, exact: Mapping[str, float]
) -> list[dict[str, Any]]:
    """One row per observable for the circuits of one parameter point."""
    means = {
        name: over_circuits([c.means[name] for c in circuits], _span(name, bits))
        for name in (PURITY, QUENCHED)
    }
    doubtful = {
        name: float(np.mean([c.doubtful[name] for c in circuits])) if circuits else 1.0
        for name in means
    }
    bounds = {name: share * _span(name, bits) for name, share in doubtful.items()}

    purity = means[PURITY]
    value, variance, sharp = _entropy(np.array(purity.value), np.array(purity.variance), bits)
    floor = purity.floor / max(purity.value, 2.0**-bits) / math.log(2)
    means[ANNEALED] = Mean(float(value), float(variance), purity.freedom, floor)
    lowest = max(purity.value - bounds[PURITY], 2.0**-bits)
    bounds[ANNEALED] = math.log2(1 + bounds[PURITY] / lowest) if sharp else float(bits)
    if PURITY in exact:
        exact = {**exact, ANNEALED: -math.log2(exact[PURITY])}

    rates = [c.flag_rate for c in circuits if c.shots]
    return [
        {
            "observable": name,
            "estimate": means[name].value,
            "stderr": means[name].stderr,
            "ci95_low": means[name].value - SIGMAS_95 * means[name].stderr,
            "ci95_high": means[name].value + SIGMAS_95 * means[name].stderr,
            "bias_bound": bounds[name],
            "exact": exact.get(name, math.nan),
            "flag_rate": float(np.mean(rates)) if rates else math.nan,
            "unresolved": doubtful[PURITY],
            "realizations": len(circuits),
            "records": sum(c.draws for c in circuits),
            "shots": sum(c.shots for c in circuits),
        }
        for name in (PURITY, ANNEALED, QUENCHED)
    ]


def _span(observable: str, bits: int) -> float:
    return 1 - 2.0**-bits if observable == PURITY else bits


def over_circuits(means: list[Mean], span: float) -> Mean:
    """The scatter between circuits holds every lower level's noise as well."""
    if len(means) == 1:
        return means[0]
    values = np.array([mean.value for mean in means if not math.isnan(mean.value)])
    return independent(values).allowing_for_unseen(span, len(values), len(values))


def _entropy(
    purity: np.ndarray, variance: np.ndarray, bits: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Entropies, their variances, and which of them are free of bias.

    A purity that is too noisy for a logarithm is held to its physical range, and not corrected.
    """
    sharp = (purity > 0) & ~(variance > (_MAX_RELATIVE_ERROR * purity) ** 2)
    value, spread = entropy(np.where(sharp, purity, np.clip(purity, 2.0**-bits, 1)), variance)
    held = -np.log2(np.clip(purity, 2.0**-bits, 1))
    return np.where(sharp, value, held) + 0.0, np.minimum(spread, bits**2 / 4), sharp
