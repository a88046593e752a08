"""The report's figures."""

import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED, TRIPARTITE
from mipt_qsvt.analysis.scaling import Scaling

_PARAMETERS = (
    "rate",
    "qubits",
    "depth",
    "bricks",
    "boundary",
    "ending",
    "noise_scale",
    "subsystem",
)
_LABELS = {
    "rate": "measurement rate",
    PURITY: "ensemble purity",
    QUENCHED: "mean Rényi-2 entropy (bits)",
    TRIPARTITE: "Rényi-2 tripartite information (bits)",
}
_MOST_RECORDS = 60


def overview(summary: pd.DataFrame, records: pd.DataFrame, scaling: Scaling | None) -> bytes:
    """A PNG: the observables along a sweep, or for a single point what they are made of."""
    names = [name for name in summary["observable"].unique() if name != ANNEALED]
    count = len(names) + (scaling is not None)
    height = -(-count // 2)
    figure = Figure(figsize=(10 if count > 1 else 6, 4 * height), layout="constrained")
    panels = (figure.add_subplot(height, min(2, count), i + 1) for i in range(count))
    for observable, axes in zip(names, panels, strict=False):
        rows = summary[summary["observable"] == observable]
        if swept := _swept(rows):
            _sweep(axes, rows, swept[0], swept[1:])
        else:
            _point(axes, rows.iloc[0], records, "renyi2" if observable == QUENCHED else observable)
        axes.set_ylabel(_LABELS.get(observable, observable.replace("_", " ")))
    if scaling is not None:
        _collapse(next(panels), scaling)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    panels_of_curves = figure.axes[: len(names)]
    if any(axes.get_legend_handles_labels()[1] != labels for axes in panels_of_curves):
        # Colours start again in each panel, so one legend would mislabel the others.
        for axes in panels_of_curves:
            axes.legend(fontsize="small")
        handles, labels = [], []
    title = "exact classical trajectories" if (summary["backend"] == "exact").all() else None
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False, title=title)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110, metadata={"Software": None})
    return png.getvalue()


def _swept(rows: pd.DataFrame) -> list[str]:
    """The parameters that tell the rows apart, without any that those before it determine."""
    found, distinct = list[str](), 1
    for name in (name for name in _PARAMETERS if name in rows):
        if (count := len(rows[[*found, name]].drop_duplicates())) > distinct:
            found, distinct = [*found, name], count
    return found


def _collapse(axes: Axes, scaling: Scaling) -> None:
    for _, curve in scaling.points.groupby("qubits"):
        axes.errorbar(curve["x"], curve["estimate"], curve["stderr"], fmt="o", capsize=3)
    p_c, nu = scaling.p_c, scaling.nu
    axes.set_title(
        rf"$p_c = {p_c.value:.3f} \pm {p_c.stderr:.3f}$, $\nu = {nu.value:.2f} \pm {nu.stderr:.2f}$"
    )
    axes.set_xlabel(r"$(p - p_c)\,L^{1/\nu}$")
    axes.set_ylabel(_LABELS[TRIPARTITE])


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
    if "theory" in rows and rows["theory"].notna().any():
        axes.plot(rows[along], rows["theory"], "r+", zorder=3, label="theory, for the polynomial")
    if along in ("qubits", "depth", "rate"):
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=along != "rate"))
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
    for name, color in (("exact", "k"), ("theory", "r")):
        if np.isfinite(row.get(name, np.nan)):
            axes.axhline(row[name], color=color, linestyle="--", label=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(f"the {len(shown)} most drawn records, sorted by value")
