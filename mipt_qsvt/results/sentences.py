"""A summary in sentences."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.results.parameters import in_words, swept


def headline(summary: pd.DataFrame, scaling: Scaling | None, x: str | None = None) -> str:
    """The first observable: its value, or the two ends of its last curve."""
    if scaling is not None:
        return describe(scaling)
    rows = summary[summary["observable"] == summary["observable"].iloc[0]]
    along, *others = swept(rows, x) or [""]
    last = rows.iloc[-1]
    rows = rows[(rows[others] == last[others]).all(axis=1)] if others else rows
    mitigated = "mitigated" in rows and bool(rows["mitigated"].notna().all())
    columns = ["mitigated", "mitigated_stderr"] if mitigated else ["estimate", "stderr"]
    name = "mitigated " * mitigated + in_words(last["observable"])
    name += " with the noise left in" * ("mitigated" in rows and not mitigated)
    if rows["subsystem"].nunique() == 1 and "subsystem" not in others:
        name += (
            " of the reference"
            if last["subsystem"] == "reference"
            else f" of subsystem {last['subsystem']}"
        )
    if len(rows) <= 1:
        exact = f", against the exact {last['exact']:.3f}" * pd.notna(last["exact"])
        return f"The {name} is {with_error(*last[columns])}{exact}."
    rows = rows.sort_values(along)
    ends = (
        f"{with_error(*rows.iloc[i][columns])} at {along} = {rows[along].iloc[i]}" for i in (0, -1)
    )
    where = ", ".join(f"{other} = {last[other]}" for other in others)
    return f"The {name} goes from {' to '.join(ends)}{f', for {where}' * bool(where)}."


def with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return "unknown"
    digits = 4 if 0 < error < 0.003 else 3
    return f"{value:.{digits}f}" + f" ± {error:.{digits}f}" * (not math.isnan(error))


def describe(scaling: Scaling) -> str:
    if not scaling._collapses:
        smaller, larger, rate, stderr = scaling._widest
        name = scaling._observable.replace("_", " ")
        return (
            f"The reference's {name} for {smaller:.0f} and for {larger:.0f} qubits crosses at a "
            f"rate of {with_error(rate, stderr)}. This is a crossing of small sizes, and not the "
            "critical rate."
        )
    p_c, nu = scaling.p_c, scaling.nu
    smaller, larger, rate, stderr = scaling.crossings.iloc[-1]
    crossing = "do not cross" if pd.isna(rate) else f"cross at {rate:.3f} ± {stderr:.3f}"
    return (
        f"The tripartite information collapses at p_c = {p_c.value:.3f} ± {p_c.stderr:.3f} with "
        f"nu = {nu.value:.2f} ± {nu.stderr:.2f} (chi² per degree of freedom {scaling.chi2:.1f}). "
        f"The largest sizes, {smaller:.0f} and {larger:.0f}, {crossing}."
    )


def caption(fixed: Mapping[str, Any]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in fixed.items() if pd.notna(value))


def why_no_exact(summary: pd.DataFrame) -> str:
    """Nothing if every row has one."""
    if summary["exact"].notna().all():
        return ""
    if (summary["backend"] == "exact").all():
        return "There is no separate exact value: these estimates are means of exact trajectories."
    if "theory" in summary and (summary["exact"].notna() | summary["theory"].notna()).all():
        return "A decoder has no exact value apart from its theory, which stands beside it."
    return (
        "An exact value is a classical sum over every record. It is left out where a circuit's "
        "qubits and measurements add up to more than 22, and for one such circuit in a family. "
        "The exact backend can estimate it from trajectories."
    )
