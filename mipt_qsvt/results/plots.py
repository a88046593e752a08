"""The report's figures."""

import io
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mipt_qsvt.analysis.observables import ANNEALED, QUENCHED
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.errors import brief
from mipt_qsvt.results.parameters import in_words, swept

_MOST_RECORDS, _MOST_NAMED = 400, 12  # dots; curves in a legend


def panel(axes: Axes, rows: pd.DataFrame, records: pd.DataFrame, x: str | None) -> None:
    """One observable along a sweep, or for a single point beside its records."""
    observable = rows["observable"].iloc[0]
    if names := swept(rows, x):
        _sweep(axes, rows, names[0], names[1:])
    else:
        _point(axes, rows.iloc[0], records, "renyi2" if observable == QUENCHED else observable)
    axes.set_ylabel(in_words(observable))
    axes.spines[["top", "right"]].set_visible(False)


def saved(figure: Figure, kind: str) -> bytes:
    """As "png" or "svg", the same bytes every time."""
    file, undated = io.BytesIO(), {"Software": None} if kind == "png" else {"Date": None}
    with matplotlib.rc_context({"svg.hashsalt": "report"}):
        figure.savefig(file, format=kind, dpi=110, metadata=undated)
    return file.getvalue()


def overview(
    summary: pd.DataFrame, records: pd.DataFrame, scaling: Scaling | None, x: str | None
) -> Figure:
    """A panel for each observable, and one for the collapse."""
    names = [name for name in summary["observable"].unique() if name != ANNEALED]
    count = len(names) + bool(scaling and scaling._collapses)
    height = -(-count // 2)
    figure = Figure(figsize=(10 if count > 1 else 6, 4 * height), layout="constrained")
    panels = (figure.add_subplot(height, min(2, count), i + 1) for i in range(count))
    for observable, axes in zip(names, panels, strict=False):
        rows = summary[summary["observable"] == observable]
        panel(axes, rows, records, x or ("rate" if scaling else None))
        if scaling and not scaling._collapses and observable == scaling._observable:
            mark_crossing(axes, scaling)
    if scaling and scaling._collapses:
        _collapse(next(panels), scaling)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    panels_of_curves = figure.axes[: len(names)]
    if any(axes.get_legend_handles_labels()[1] != labels for axes in panels_of_curves):
        # Colours start again in each panel, so one legend would mislabel the others.
        for axes in panels_of_curves:
            axes.legend(fontsize="small")
        handles, labels = [], []
    title = "exact classical trajectories" if (summary["backend"] == "exact").all() else None
    columns = max(
        1, min(4, int(9 * figure.get_figwidth() / (6 + max(map(len, labels), default=0))))
    )
    figure.legend(
        handles, labels, loc="outside upper center", ncols=columns, frameon=False, title=title
    )
    return figure


def _text(value: object) -> str:
    """A user's label is never read as a formula."""
    return brief(f"{value:g}" if isinstance(value, float) else value, 60).replace("$", r"\$")


def mark_crossing(axes: Axes, scaling: Scaling) -> None:
    smaller, larger, rate, stderr = scaling._widest
    label = f"{smaller:.0f} and {larger:.0f} qubits cross, ± stderr"
    axes.axvline(rate, color="0.3", linestyle="--", linewidth=1)
    axes.axvspan(rate - stderr, rate + stderr, color="0.5", alpha=0.15, linewidth=0, label=label)


def _collapse(axes: Axes, scaling: Scaling) -> None:
    for _, curve in scaling.points.groupby("qubits"):
        axes.errorbar(curve["x"], curve["estimate"], curve["stderr"], fmt="o", capsize=3)
    p_c, nu = scaling.p_c, scaling.nu
    axes.set_title(
        rf"$p_c = {p_c.value:.3f} \pm {p_c.stderr:.3f}$, $\nu = {nu.value:.2f} \pm {nu.stderr:.2f}$"
    )
    axes.set_xlabel(r"$(p - p_c)\,L^{1/\nu}$")
    axes.set_ylabel("tripartite information (bits)")
    axes.spines[["top", "right"]].set_visible(False)


def _sweep(axes: Axes, rows: pd.DataFrame, along: str, others: list[str]) -> None:
    numeric = pd.api.types.is_numeric_dtype(rows[along])
    rows = rows.sort_values(along) if numeric else rows.assign(**{along: rows[along].map(_text)})
    curves = rows.groupby(others, dropna=False) if others else [((), rows)]
    line, noisy = "-" * numeric, "mitigated" in rows and rows["mitigated"].notna().any()
    for i, (values, curve) in enumerate(curves):
        label = ", ".join(f"{_text(k)} {_text(v)}" for k, v in zip(others, values, strict=True))
        named: Any = {"label": (label or "estimate ± stderr") if i < _MOST_NAMED else None}
        style: Any = {"fmt": f"o{line}", "capsize": 3, "color": f"C{i}"}
        if noisy:
            named["label"] = named["label"] and (label or "mitigated ± stderr")
            axes.errorbar(
                curve[along], curve["mitigated"], curve["mitigated_stderr"], **style, **named
            )
            style |= {"fmt": "s:" if numeric else "s", "mfc": "none", "alpha": 0.6}
            named["label"] = None if i else "raw, with the noise"
        axes.errorbar(curve[along], curve["estimate"], curve["stderr"], **style, **named)
        if curve["bias_bound"].any():
            low, high = (curve["estimate"] + sign * curve["bias_bound"] for sign in (-1, 1))
            axes.fill_between(curve[along], low, high, color=f"C{i}", alpha=0.12, linewidth=0)
    if rows["exact"].notna().any():
        axes.plot(rows[along], rows["exact"], "kx", zorder=3, label="exact, for the same circuits")
    if "theory" in rows and rows["theory"].notna().any():
        axes.plot(rows[along], rows["theory"], "r+", zorder=3, label="theory, for the polynomial")
    if numeric:
        whole = pd.api.types.is_integer_dtype(rows[along])
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
    axes.set_xlabel(_text(in_words(along)))


def _point(axes: Axes, row: pd.Series, records: pd.DataFrame, column: str) -> None:
    """The means are bold, and the likeliest records are pale dots whose area is their weight."""
    ticks = []
    if column in records:
        shown = records.dropna(subset=column).nlargest(_MOST_RECORDS, "weight")
        area = 4 + 40 * shown["weight"] / shown["weight"].max()
        across = np.arange(len(shown)) * 0.618 % 1 - 0.5  # spreads them evenly
        axes.scatter(0.6 * across, shown[column], area, color="0.7", alpha=0.6, linewidths=0)
        ticks.append("single records")
    for name, error, color in (
        ("estimate", "stderr", "C0"),
        ("mitigated", "mitigated_stderr", "C1"),
    ):
        if np.isfinite(row.get(name, np.nan)):
            style: Any = {
                "fmt": "o",
                "ms": 8,
                "lw": 2.5,
                "capsize": 8,
                "capthick": 2.5,
                "color": color,
            }
            axes.errorbar(len(ticks), row[name], row[error], **style, label=f"{name} ± stderr")
            ticks.append(name)
    for name, color in (("exact", "k"), ("theory", "r")):
        if np.isfinite(row.get(name, np.nan)):
            axes.axhline(row[name], color=color, linestyle="--", linewidth=1, label=name)
    axes.set_xticks(range(len(ticks)), ticks)
    axes.set_xlim(-0.6, len(ticks) - 0.4)
