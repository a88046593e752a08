"""Refusals and notes that several protocols have in common."""

from collections.abc import Iterator

import pandas as pd

from mipt_qsvt.analysis import von_neumann
from mipt_qsvt.analysis.observables import VON_NEUMANN, Observable
from mipt_qsvt.protocols.base import Ignored
from mipt_qsvt.store.design import Design

# A shadow is a dense matrix, and its variance grows faster still.
_MOST_QUBITS = {
    VON_NEUMANN: von_neumann.MOST_QUBITS,
    "trace": 6,
    "pauli": 6,
    "operator": 4,
    "design": 3,
}
NO_LOGARITHM = "a logarithm needs many copies of one record, and each shot draws a new one"
NO_DRAWS: Ignored = "sampling", ("records",), "in this protocol each shot draws its own record"


def too_large(observable: Observable) -> str:
    quantity = observable.terms[0][0]
    size, most = max(len(q.qubits) for q, _ in observable.terms), _MOST_QUBITS.get(quantity.kind)
    if most is None or size <= most or quantity.is_purity:
        return ""
    exact = ". The exact backend has no such limit" * quantity.is_spectral
    return f"it is limited to {most} qubits, and has {size} to read{exact}"


def too_few_draws(design: Design, observable: Observable) -> str:
    if observable.terms[0][0].kind == "design" and design.sampling.records < 2:
        return "it compares pairs of draws, so it needs 2 records or more"
    return ""


def unreadable(design: Design, observable: Observable) -> str:
    """Why the readout cannot give it, or nothing."""
    quantity = observable.terms[0][0]
    if design.protocol.readout == "bell" and (
        quantity.copies != 2 or quantity.kind not in ("trace", "pauli")
    ):
        return "the Bell basis shows only purities and squared Pauli values"
    if not quantity.is_purity and design.sampling.settings < 5 and design.sampling.bases != "pauli":
        return "it needs 5 settings or more"
    return too_large(observable)


def overridden_delta(design: Design) -> Iterator[Ignored]:
    options = design.amplification
    if isinstance(options.degree, int) and options.sequence == "optimal":
        yield "amplification", ("delta",), "degree overrides it"


def unresolved(summary: pd.DataFrame, finished: bool, remedy: str) -> Iterator[str]:
    if finished and summary["unresolved"].any():
        share = max(0.001, summary["unresolved"].max())
        yield (
            f"Up to {share:.1%} of the draws had too few flagged shots, "
            f"which bias_bound allows for. {remedy}."
        )


def linear_rows(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[~summary["observable"].str.contains("renyi2|information|von_neumann")]


def noisy_entropies(summary: pd.DataFrame) -> Iterator[str]:
    entropies = summary.drop(linear_rows(summary).index).query("bias_bound > stderr")
    if len(entropies):
        yield (
            f"{', '.join(entropies['observable'].unique())}: the bias_bound, up to "
            f"{entropies['bias_bound'].max():.2g}, is above the error, since some states are too "
            "noisy to take a logarithm of. Raise settings or shots, or lower error."
        )
