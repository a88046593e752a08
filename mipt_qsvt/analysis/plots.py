"""The report's figures."""

import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mipt_qsvt.analysis.ensemble import PURITY, QUENCHED

_PARAMETERS = ("rate", "qubits", "depth", "bricks", "boundary")
_LABELS = {
    "rate": "measurement rate",
    PURITY: "ensemble purity",
    QUENCHED: "mean Rényi-2 entropy (bits)",
}
_MOST_RECORDS = 60


def overview(summary: pd.DataFrame, records: pd.DataFrame) -> bytes:
    """A PNG: the observables along a sweep, or for a single point what they are made of."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    swept = [name for name in _PARAMETERS if name in summary and summary[name].nunique() > 1]
    for axes, observable in zip(figure.subplots(1, 2), (PURITY, QUENCHED), strict=True):
        rows = summary[summary["observable"] == observable]
        if swept:
            _sweep(axes, rows, swept[0], swept[1:])
        else:
            _point(axes, rows.iloc[0], records, "purity" if observable == PURITY else "renyi2")
        axes.set_ylabel(_LABELS[observable])
        axes.spines[["top", "right"]].set_visible(False)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110, metadata={"Software": None})
    return png.getvalue()


def _sweep(axes: Axes, rows: pd.DataFrame, along: str, others: list[str]) -> None:
    for i, (values, curve) in enumerate(rows.groupby(others) if others else [((), rows)]):
        label = ", ".join(f"{name} {value}" for name, value in zip(others, values, strict=True))
        axes.errorbar(
            curve[along],
            curve["estimate"],
            curve["stderr"],
            fmt="o-",
            capsize=3,
            color=f"C{i}",
            label=label or "estimate ± stderr",
        )
        if "mitigated" in curve:
            values = curve[along], curve["mitigated"], curve["mitigated_stderr"]
            axes.errorbar(
                *values,
                fmt="s--",
                capsize=3,
                color=f"C{i}",
                mfc="none",
                label=None if i else "mitigated",
            )
        if curve["bias_bound"].any():
            low, high = (curve["estimate"] + sign * curve["bias_bound"] for sign in (-1, 1))
            axes.fill_between(curve[along], low, high, color=f"C{i}", alpha=0.12, linewidth=0)
    if rows["exact"].notna().any():
        axes.plot(rows[along], rows["exact"], "kx", zorder=3, label="exact, for the same circuits")
    if along in ("qubits", "depth"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(_LABELS.get(along, along))


def _point(axes: Axes, row: pd.Series, records: pd.DataFrame, column: str) -> None:
    shown = records[records["resolved"]].nlargest(_MOST_RECORDS, "draws").sort_values(column)
    axes.errorbar(
        np.arange(1, len(shown) + 1),
        shown[column],
        shown[f"{column}_stderr"],
        fmt=".",
        color="0.5",
        label="one record",
    )
    for name, error, color in (
        ("estimate", "stderr", "C0"),
        ("mitigated", "mitigated_stderr", "C1"),
    ):
        if np.isfinite(row.get(name, np.nan)):
            axes.axhline(row[name], color=color, label=f"{name} ± stderr")
        if np.isfinite(row.get(error, np.nan)):
            low, high = row[name] - row[error], row[name] + row[error]
            axes.axhspan(low, high, color=color, alpha=0.25, linewidth=0)
    if np.isfinite(row["exact"]):
        axes.axhline(row["exact"], color="k", linestyle="--", label="exact")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(f"the {len(shown)} most drawn records, sorted by value")
