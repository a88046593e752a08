"""The report's figure, at the width of a journal's column, or of two."""

import io
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mipt_qsvt.analysis.observables import QUENCHED
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.results.fonts import add_fallbacks, drawable
from mipt_qsvt.results.parameters import in_words, measured, swept

_MOST_RECORDS, _MOST_NAMED = 400, 12  # dots; curves in a legend
COLUMN, _PAGE = 3.4, 7.0  # inches
_STYLE: Any = {"font.size": 8, "legend.fontsize": 7, "axes.titlesize": 8, "axes.linewidth": 0.6}
_STYLE |= {"lines.linewidth": 1, "lines.markersize": 3.5, "lines.markeredgewidth": 0.8}
_STYLE |= {"svg.hashsalt": "report", "pdf.fonttype": 42}  # journals refuse Type 3 fonts
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_ASIDE = 0.018  # of the axis, by which raw and exact marks stand beside the mitigated ones
_LEAST_BAND = 0.002  # a narrower one could not be seen
KINDS = tuple(_UNDATED)


def panel(
    axes: Axes, rows: pd.DataFrame, records: pd.DataFrame, x: str | None, scaling: Scaling | None
) -> None:
    """One observable along a sweep, or for a single point beside its records."""
    observable = rows["observable"].iloc[0]
    if names := swept(rows, x or ("rate" if scaling else None)):
        _sweep(axes, rows, names[0], names[1:])
    else:
        _point(axes, rows.iloc[0], records, "renyi2" if observable == QUENCHED else observable)
    crosses = scaling and not scaling._collapses and scaling._observable == observable
    if scaling and crosses and names[0] == "rate":
        _crossing(axes, scaling)
    axes.set_ylabel(drawable(measured(rows)), wrap=True)
    axes.spines[["top", "right"]].set_visible(False)


def legend(axes: Axes, **options: Any) -> None:
    axes.legend(*_explained(axes), frameon=False, **options)
    add_fallbacks(axes)


def _explained(axes: Axes) -> tuple[list[Any], list[str]]:
    """The curves' colours first, then the marks that they share."""
    handles, labels = axes.get_legend_handles_labels()

    def rank(handle: Any) -> int:
        return 1 if isinstance(handle, Container) else 0 if handle.get_gid() == "curve" else 2

    order = sorted(range(len(labels)), key=lambda i: rank(handles[i]))
    return [handles[i] for i in order], [labels[i] for i in order]


@matplotlib.rc_context(_STYLE)
def saved(figure: Figure, kind: str) -> bytes:
    """As one of `KINDS`, the same bytes every time."""
    figure.savefig(file := io.BytesIO(), format=kind, dpi=220, metadata=_UNDATED[kind])
    return file.getvalue()


@matplotlib.rc_context(_STYLE)
def overview(
    summary: pd.DataFrame,
    records: pd.DataFrame,
    names: Sequence[str],
    scaling: Scaling | None,
    x: str | None,
) -> Figure:
    """A panel for each of these observables, and one for the collapse."""
    count = len(names) + bool(scaling and scaling._collapses)
    figure = Figure(layout="constrained")
    panels = [figure.add_subplot(-(-count // 2), min(2, count), i + 1) for i in range(count)]
    for name, axes in zip(names, panels, strict=False):
        panel(axes, summary[summary["observable"] == name], records, x, scaling)
    if scaling and scaling._collapses:
        _collapse(panels[-1], scaling)
    for letter, axes in zip(ascii_lowercase, panels if panels[1:] else (), strict=False):
        axes.set_title(f"({letter})", loc="left", fontweight="bold")
    lines = 0
    for axes in panels:  # colours start again in each panel, so each has its legend, below it
        labels = _explained(axes)[1]
        columns = 2 if max(map(len, labels), default=0) <= 26 else 1
        legend(axes, loc="upper left", bbox_to_anchor=(-0.15, -0.2), ncols=columns, columnspacing=1)
        lines = max(lines, -(-len(labels) // columns))
    figure.set_size_inches(_PAGE if panels[1:] else COLUMN, (2.6 + 0.15 * lines) * -(-count // 2))
    return figure


def _crossing(axes: Axes, scaling: Scaling) -> None:
    smaller, larger, rate, stderr = scaling._widest
    label = f"{smaller:.0f} and {larger:.0f} cross, ± error"
    axes.axvline(rate, color="0.3", linestyle="--", linewidth=0.7, zorder=0)
    band: Any = {"facecolor": "0.92", "linewidth": 0, "zorder": -1}
    axes.axvspan(rate - stderr, rate + stderr, label=label, **band)


def _collapse(axes: Axes, scaling: Scaling) -> None:
    for size, curve in scaling.points.groupby("qubits"):
        values = curve["x"], curve["estimate"], curve["stderr"]
        axes.errorbar(*values, fmt="o", capsize=1.5, label=f"qubits {size}, ± error")
    p_c, nu = scaling.p_c, scaling.nu
    axes.set_title(
        rf"$p_c = {p_c.value:.3f} \pm {p_c.stderr:.3f}$, $\nu = {nu.value:.2f} \pm {nu.stderr:.2f}$"
    )
    axes.set_xlabel(r"$(p - p_c)\,L^{1/\nu}$")
    axes.set_ylabel("tripartite information (bits)")
    axes.spines[["top", "right"]].set_visible(False)


def _marks(rows: pd.DataFrame) -> list[tuple[str, pd.Series, str]]:
    """Each column of values that is drawn, with its error and its name. The best comes first."""
    if "mitigated" not in rows:
        exact = (rows["backend"] == "exact").all()
        return [("estimate", rows["stderr"], f"{'trajectories' if exact else 'estimate'} ± error")]
    total = np.hypot(rows["mitigated_stderr"], rows.get("mitigation_error", 0))
    mitigated = [("mitigated", total, "mitigated ± error")] * bool(rows["mitigated"].notna().any())
    return [*mitigated, ("estimate", rows["stderr"], "raw ± error, with noise")]


def _sweep(axes: Axes, rows: pd.DataFrame, along: str, others: list[str]) -> None:
    if numeric := rows[along].dtype.kind in "iuf":
        rows = rows.sort_values(along)
        places, whole = rows[along], pd.api.types.is_integer_dtype(rows[along])
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
    else:
        codes, names = pd.factorize(rows[along], use_na_sentinel=False)
        places = pd.Series(codes, rows.index)
        axes.set_xticks(range(len(names)), map(drawable, names))
    aside, marks = _ASIDE * (np.ptp(places.dropna()) or 1), _marks(rows)
    for i, (values, curve) in enumerate(
        rows.groupby(others, dropna=False) if others else [((), rows)]
    ):
        x, colour = places[curve.index], f"C{i}"
        if others and i < _MOST_NAMED:
            name = ", ".join(
                f"{drawable(k)} {drawable(v)}" for k, v in zip(others, values, strict=True)
            )
            axes.plot([], [], color=colour, linewidth=3, gid="curve")[0].set_label(name.lstrip("_"))
        for rank, (column, errors, _) in enumerate(marks):
            style: Any = _style(rank, numeric) | {"color": colour}
            axes.errorbar(x - rank * aside, curve[column], errors[curve.index], **style)
        if (curve["bias_bound"] > _LEAST_BAND).any():
            low, high = (curve["estimate"] + sign * curve["bias_bound"] for sign in (-1, 1))
            x_raw = x - (len(marks) - 1) * aside
            axes.fill_between(x_raw, low, high, color=colour, alpha=0.12, linewidth=0)
        for column, marker in (("exact", "x"), ("theory", "+")):
            if column in curve:
                axes.plot(x + aside, curve[column], marker, color=colour if others else "k")
    key = "k" if others else "C0"
    for rank, (*_, name) in enumerate(marks):
        axes.errorbar([], [], [], **_style(rank, numeric), color=key, label=name)
    if (rows["bias_bound"] > _LEAST_BAND).any():
        axes.fill_between([], [], color=key, alpha=0.12, linewidth=0, label="bound on the bias")
    for column, marker, name in (("exact", "x", "exact, same circuits"), ("theory", "+", "theory")):
        if column in rows and rows[column].notna().any():
            axes.plot([], [], f"k{marker}", label=name)
    axes.set_xlabel(drawable(in_words(along)))


def _style(rank: int, joined: bool) -> dict[str, Any]:
    if not rank:
        return {"fmt": "o" + "-" * joined, "capsize": 1.5}
    return {"fmt": "s" + ":" * joined, "capsize": 1.5, "mfc": "none", "alpha": 0.55}


def _point(axes: Axes, row: pd.Series, records: pd.DataFrame, column: str) -> None:
    """The means are bold, and the likeliest records are pale dots whose area is their weight."""
    ticks = []
    if column in records and len(shown := records.dropna(subset=column)) > 1:
        shown = shown.nlargest(_MOST_RECORDS, "weight")
        area = 2 + 24 * shown["weight"] / shown["weight"].max()
        across = np.arange(len(shown)) * 0.618 % 1 - 0.5  # spreads them evenly
        dots: Any = {"color": "0.7", "alpha": 0.6, "linewidths": 0}
        axes.scatter(0.6 * across, shown[column], area, label="a record; area is weight", **dots)
        ticks.append("single records")
    for i, (value, error, name) in enumerate(_marks(row.to_frame().T.infer_objects())[::-1]):
        style: Any = {"fmt": "o", "ms": 5, "lw": 1.5, "capsize": 4, "color": f"C{i}"}
        axes.errorbar(len(ticks), row[value], error.iloc[0], **style, label=name)
        ticks.append(name.split()[0])
    for name, color in (("exact", "k"), ("theory", "r")):
        if np.isfinite(row.get(name, np.nan)):
            axes.axhline(row[name], color=color, linestyle="--", linewidth=0.8, label=name)
    axes.set_xticks(range(len(ticks)), ticks)
    axes.set_xlim(-0.6, len(ticks) - 0.4)
