"""What a reader should know before quoting a summary."""

from collections.abc import Iterator

import pandas as pd

from mipt_qsvt.analysis.mitigation import HIGHEST_PURITY, TRUSTED_SIGNAL, impossible
from mipt_qsvt.analysis.observables import PURITY, QUENCHED
from mipt_qsvt.analysis.scaling import NotASweep, Scaling, finite_size_scaling
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs.spec import Spec

_POOR_FIT = 2  # chi^2 per degree of freedom
_BIT_ORDER = "If the results were ingested, check the order of their bits."


def fitted(summary: pd.DataFrame) -> tuple[Scaling | None, list[str]]:
    """The scaling fit, if the sweep allows one, and what is wrong with it."""
    try:
        scaling = finite_size_scaling(summary)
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


def notes_on(spec: Spec, summary: pd.DataFrame, unfinished: int, skewed: int) -> Iterator[str]:
    if exact := summary["backend"].iloc[0] == "exact":
        yield "These values are from exact classical trajectories. No protocol was run."
    if summary["unresolved"].any() and not (exact or unfinished):
        staged = spec.protocol.name == "two_stage"
        remedy = "Lower p_star, or raise degree, shots or retries" if staged else "Raise shots"
        yield (
            f"Up to {summary['unresolved'].max():.1%} of the draws had too few flagged shots, "
            f"which bias_bound allows for. {remedy}."
        )
    purities = summary[summary["observable"] == PURITY]
    if any(map(impossible, purities["estimate"], purities["stderr"])):
        yield f"Warning: a purity is far above 1, which no state gives. {_BIT_ORDER}"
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
    noise = " Noise also fails flags, and no setting cures that." if "mitigated" in linear else ""
    yield f"{text}: above the target error of {target:g}. {advice}.{noise}"


def _noise(summary: pd.DataFrame) -> Iterator[str]:
    withheld = summary[summary["mitigated"].isna() & summary["estimate"].notna()]
    if (withheld["signal"] > HIGHEST_PURITY).any():
        yield f"Warning: the signal is above 1, so no mitigated value is given. {_BIT_ORDER}"
    elif len(withheld):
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
