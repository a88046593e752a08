"""What a reader should know before quoting a summary."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.analysis.observables import COLLISION, PURITY, TRIPARTITE, impossible
from mipt_qsvt.analysis.scaling import NotASweep, Scaling, finite_size_scaling
from mipt_qsvt.errors import InputError
from mipt_qsvt.estimation.pairs import ERROR, Pairs
from mipt_qsvt.estimation.points import Point, targeted
from mipt_qsvt.mitigations.base import BIT_ORDER
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.values import MOST_SHOTS
from mipt_qsvt.store.design import Design, Draft

_MISSED = 1.2  # times the error asked for
_NEGLIGIBLE = 0.5  # of the error
_POOR_FIT = 2  # chi^2 per degree of freedom


def fitted(summary: pd.DataFrame) -> tuple[Scaling | None, list[str]]:
    """The scaling fit, if the sweep allows one, and what is wrong with it."""
    names = [name for name in summary["observable"].unique() if name.endswith(TRIPARTITE)]
    try:
        scaling = finite_size_scaling(summary, observable=[*names, TRIPARTITE][0])
    except NotASweep:
        return None, []
    except InputError as error:
        return None, [f"{str(error)[0].upper()}{str(error)[1:]}."]
    poor = (
        "The collapse is a poor fit: the sizes drift, and the errors of p_c and nu leave that out. "
        "Compare the crossings, and trust those of the largest sizes."
    )
    if "ending" in summary and (summary["ending"] == "measured").any():
        poor += ' With ending = "bulk" in [circuit] they drift less.'
    return scaling, [poor] if scaling.chi2 > _POOR_FIT else []


def asked(spec: Spec, summary: pd.DataFrame) -> pd.DataFrame:
    return summary[[targeted(spec, name) for name in summary["observable"]]]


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
        remedy = "Raise max_seconds" + " or add circuits" * (len(spec.circuit.circuits or ()) > 1)
    where = "short of" if math.isnan(reached) else f"at an error of {reached:.2g}, above"
    yield f"The run stopped {where} the {error:g} asked for. {remedy}, and run it again."


class Findings:
    """What the notes must know of each point, which is then free to go."""

    def __init__(self) -> None:
        self.unfinished = self.needed = self.repeated = 0
        self.bad_places: dict[str, Sequence[float]] = {}
        self.few_pairs: list[Pairs] = []
        self.withheld, self.doubtful = dict[str, dict[str, None]](), dict[str, None]()

    def add(self, point: Point) -> None:
        self.unfinished += point.unfinished
        every = [circuit.shots for circuit in point.circuits]
        needed = max((shots.needed for shots in every), default=0)
        if 0 < sum(shots.table["settings"].sum() for shots in every) < needed:
            self.needed = max(self.needed, needed)
        self.few_pairs += (c.pairs for c in point.circuits if c.pairs and c.pairs.too_few)
        for shots in every:
            self.repeated += shots.repeated
            self.bad_places |= {place: rates.tolist() for place, rates in shots.bad_places.items()}
        for name, _, found in point.rows:
            if found.mitigated and math.isnan(found.mitigated.value.value):
                if not math.isnan(found.raw.value):
                    self.withheld.setdefault(found.mitigated.warning, {})[name] = None
            elif found.mitigated and found.mitigated.warning:
                self.doubtful[found.mitigated.warning] = None


def notes_on(spec: Spec, design: Draft, summary: pd.DataFrame, found: Findings) -> Iterator[str]:
    """`design` is that of any one task.

    A note is about a value that was asked for, and advises more shots only once all are in.
    """
    summary = asked(spec, summary)
    if isinstance(design, Design):
        yield from _on_protocol(design, summary, not found.unfinished)
    else:
        yield "These values are from exact classical trajectories. No protocol was run."
    purities = summary[summary["observable"].isin([PURITY, COLLISION])]
    if any(map(impossible, purities["estimate"], purities["stderr"])):
        yield f"Warning: a purity is far above 1, which no state gives. {BIT_ORDER}"
    if found.repeated:
        yield (
            f"Warning: {found.repeated:,} shots repeat earlier ones, and are left out. A simulator "
            "that starts from the same seed for each job does that; run it without a seed."
        )
    if "mitigated" in summary:
        yield from _on_noise(spec, summary, found)
    if not found.unfinished:
        yield from _on_counts(spec, summary, found)


def _on_counts(spec: Spec, summary: pd.DataFrame, found: Findings) -> Iterator[str]:
    if found.few_pairs:
        yield _on_pairs(spec, found.few_pairs)
    if found.needed:
        yield (
            "Estimates from random bases are skewed on a subsystem this large, and an error bar "
            f"from fewer than {found.needed:,} settings in all can be too small. Raise settings."
        )
    explained = summary["observable"].eq(COLLISION) & bool(found.few_pairs)
    if summary["stderr"][~explained].isna().any():
        yield "An error bar is missing: it needs at least two resolved records or circuits."
    alone = spec.circuit.file is not None or len(spec.circuit.circuits or ()) == 1
    if not alone and (summary["realizations"] == 1).any():
        yield "With one realization, the error bar is for that circuit alone, not for its family."


def _on_pairs(spec: Spec, few: Sequence[Pairs]) -> str:
    worst = max(few, key=lambda one: one.for_value * one.settings)
    # Settings beyond the 3^n Pauli ones become further shots.
    asked = 0 if "settings" in spec.left_open("sampling") else spec.sampling.settings
    share = worst.settings / max(worst.settings, asked)
    some, precise = (math.ceil(share * shots) for shots in (worst.for_value, worst.for_error))
    advice = f"In [sampling], shots = {some} would do"
    if worst.for_value > MOST_SHOTS:
        advice = f"That can take {worst.for_value * worst.settings:.0e} shots. Measure less often"
    elif 0 < worst.for_error <= MOST_SHOTS:
        advice += f", and shots = {precise} would give a raw error of about {ERROR}"
    lacking = "value" if worst.plain < worst.least else "mitigated value"
    return (
        f"{COLLISION} has no {lacking} in some rows. In {len(few)} circuit(s) too few pairs of "
        f"shots shared a record: {worst.fewest:,}, where it takes {worst.least:,}. {advice}."
    )


def _on_protocol(design: Design, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
    protocol = protocols.of(design)
    is_entropy = summary["observable"].str.contains("renyi2|information|von_neumann")
    matters = ~(summary["bias_bound"] < _NEGLIGIBLE * summary["stderr"].clip(design.sampling.error))
    unresolved = summary["unresolved"][matters & (summary["observable"] != COLLISION)]
    if finished and unresolved.any():
        yield (
            f"Up to {max(0.001, unresolved.max()):.1%} of the draws had too few flagged "
            f"shots, which bias_bound allows for. {protocol.remedy}."
        )
    noisy = summary[is_entropy & (summary["bias_bound"] > summary["stderr"])]
    if finished and len(noisy) and protocol.per_record and not protocol.state.bias():
        yield (
            f"{', '.join(noisy['observable'].unique())}: the bias_bound, up to "
            f"{noisy['bias_bound'].max():.2g}, is above the error, since some states are too "
            "noisy to take a logarithm of. Raise settings or shots, or lower error."
        )
    yield from protocol.notes(summary[~is_entropy])
    yield from protocol.state.notes(summary[~is_entropy])


def _on_noise(spec: Spec, summary: pd.DataFrame, found: Findings) -> Iterator[str]:
    if found.bad_places:
        places = [list(map(int, place.split("_"))) for place in found.bad_places]
        errors = (
            f"q({row}, {column}) misread {rates[0]:.0%} of its 0s and {rates[1]:.0%} of its 1s"
            for (row, column), rates in zip(places, found.bad_places.values(), strict=True)
        )
        inverted = any(sum(rates) > 1.5 for rates in found.bad_places.values())
        yield (
            f"Warning: in the calibration {', and '.join(errors)}. That is too bad to correct, so "
            "no value that depends on it is mitigated, and the raw estimate is wrong too. "
            f"{f'{BIT_ORDER} ' * inverted}Run the spec in another folder, with this under "
            f"[hardware]: exclude = {[*spec.hardware.exclude, *places]}"
        )
    withheld = dict[str, dict[str, None]]()
    for reason, every in found.withheld.items():
        explained = [COLLISION] * bool(found.few_pairs and not found.unfinished)
        names = dict.fromkeys(n for n in every if targeted(spec, n) and n not in explained)
        if names and (reason or not found.bad_places):
            withheld.setdefault("" if found.unfinished else reason, {}).update(names)
    for reason, names in withheld.items():
        why = "Its jobs or the readout's calibration are still due." if found.unfinished else reason
        yield (
            f"Warning: there is no mitigated value for {', '.join(names)} in some rows, and the "
            f"raw estimate includes the noise. {why or 'The readout was never calibrated.'}"
        )
    if (summary["mitigated_stderr"] < summary.get("mitigation_error", 0)).any():
        yield (
            f"The mitigation's own error, up to {summary['mitigation_error'].max():.2g}, is above "
            "the statistical one. More shots will not lower it."
        )
    for warning in found.doubtful:
        yield f"Warning: {warning[0].lower()}{warning[1:]}"
