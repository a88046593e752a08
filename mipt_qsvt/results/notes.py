"""What a reader should know before quoting a summary."""

import math
from collections.abc import Iterator

import pandas as pd

from mipt_qsvt.analysis.mitigation import HIGHEST_PURITY, TRUSTED_SIGNAL, impossible
from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED, TRIPARTITE
from mipt_qsvt.analysis.scaling import NotASweep, Scaling, finite_size_scaling
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.spec import Spec

_MISSED = 1.2  # times the error asked for
_POOR_FIT = 2  # chi^2 per degree of freedom
_BIT_ORDER = "If the results were ingested, check the order of their bits."


def fitted(summary: pd.DataFrame) -> tuple[Scaling | None, list[str]]:
    """The scaling fit, if the sweep allows one, and what is wrong with it."""
    names = [name for name in summary["observable"].unique() if name.endswith(TRIPARTITE)]
    try:
        scaling = finite_size_scaling(summary, observable=[*names, TRIPARTITE][0])
    except NotASweep:
        return None, []
    except InputError as error:
        return None, [f"{str(error).capitalize()}."]
    poor = (
        "The collapse is a poor fit: the sizes drift, and the errors of p_c and nu leave that out. "
        "Compare the crossings, and trust those of the largest sizes."
    )
    if "ending" in summary and (summary["ending"] == "measured").any():
        poor += ' With ending = "bulk" in [circuit] they drift less.'
    return scaling, [poor] if scaling.chi2 > _POOR_FIT else []


def asked(spec: Spec, summary: pd.DataFrame) -> pd.DataFrame:
    """The rows that `error` applies to: not the entropies that only come with a purity."""
    return summary[~summary["observable"].isin({ANNEALED, QUENCHED} - {*spec.observable.names})]


def error_reached(spec: Spec, summary: pd.DataFrame) -> float:
    """Of the mitigated values, where there are any."""
    return float(_errors(asked(spec, summary)).max(skipna=False))


def _errors(rows: pd.DataFrame) -> pd.Series:
    return rows.get("mitigated_stderr", rows["stderr"]).fillna(rows["stderr"])


def _circuits_wanted(spec: Spec, summary: pd.DataFrame, error: float) -> str:
    rows, wanted = asked(spec, summary).query("realizations > 1"), dict[str, int]()
    names = list(spec.circuit.circuits[0].labels) if spec.circuit.circuits else []
    for (_, row), ratio in zip(rows.iterrows(), _errors(rows) / error, strict=True):
        if ratio > _MISSED:
            point = " at " * bool(names) + " and ".join(f"{name} = {row[name]}" for name in names)
            more = math.ceil(row["realizations"] * (ratio**2 - 1))
            wanted[point] = max(more, wanted.get(point, 0))
    return ", ".join(f"about {more} more{point}" for point, more in wanted.items())


def missed(spec: Spec, summary: pd.DataFrame) -> Iterator[str]:
    """For a finished run."""
    error, reached = spec.sampling.error, error_reached(spec, summary)
    if not error or "protocol" not in summary or reached <= _MISSED * error:
        return
    remedy = "Raise, or leave out, the counts that the spec fixes"
    if spec.circuit.circuits and (wanted := _circuits_wanted(spec, summary, error)):
        remedy = f"A family's error counts the scatter of its circuits. Add circuits: {wanted}"
    if spec.sampling.max_seconds and "processor_seconds" in summary:
        remedy = "Raise max_seconds" + " or add circuits" * bool(spec.circuit.circuits)
    yield (
        f"The run stopped at an error of {reached:.2g}, above the {error:g} asked for. {remedy}, "
        "and run it again."
    )


def notes_on(spec: Spec, summary: pd.DataFrame, skewed: int, finished: bool) -> Iterator[str]:
    purities = summary[summary["observable"] == PURITY]
    if any(map(impossible, purities["estimate"], purities["stderr"])):
        yield f"Warning: a purity is far above 1, which no state gives. {_BIT_ORDER}"
    if "mitigated" in summary:
        yield from _noise(spec, summary, finished)
    if skewed:
        yield (
            "Estimates from random bases are skewed on a subsystem this large, and an error bar "
            f"from fewer than {skewed:,} settings in all can be too small. Raise settings."
        )
    if summary["stderr"].isna().any():
        yield "An error bar is missing: it needs at least two resolved records or circuits."
    if spec.circuit.file is None and (summary["realizations"] == 1).any():
        yield "With one realization, the error bar is for that circuit alone, not for its family."


def _noise(spec: Spec, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
    withheld = summary[summary["mitigated"].isna() & summary["estimate"].notna()]
    if (withheld["signal"] > HIGHEST_PURITY).any():
        yield f"Warning: the signal is above 1, so no mitigated value is given. {_BIT_ORDER}"
    elif len(withheld) and not finished:
        yield "Warning: a mitigated value is missing, maybe for want of jobs that are still due."
    elif len(withheld):
        yield (
            "Warning: the signal is too weak to mitigate, or the readout is not calibrated yet, so "
            "only the raw estimate is given, and it includes the noise. Use fewer qubits or a "
            "lower degree, or more settings and shots."
        )
    miss = "is often 0.05 or more too high, which its error bar does not show"
    if "mitigation_error" in summary:
        miss = "can be off by 0.05 or more, and by several times its mitigation_error"
        rows = asked(spec, summary)
        if (rows["mitigation_error"] > rows["mitigated_stderr"]).any():
            yield (
                f"The mitigation's own error, up to {rows['mitigation_error'].max():.2g}, is above "
                "the statistical one. More shots will not lower it."
            )
    given = summary[summary["mitigated"].notna() & summary["observable"].isin([PURITY, QUENCHED])]
    if (given["signal"] < TRUSTED_SIGNAL).any():
        yield (
            f"Warning: the signal is as low as {given['signal'].min():.2f}. Below {TRUSTED_SIGNAL} "
            f"a mitigated purity {miss}."
        )
