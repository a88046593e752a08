"""summary.csv, and a report that needs no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.results import plots

_TITLES = {
    PURITY: "Ensemble purity",
    ANNEALED: "Rényi-2 entropy of the mean purity, -log2 mean(P)",
    QUENCHED: "Mean Rényi-2 entropy, mean(-log2 P)",
}

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>mipt-qsvt report</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: auto; padding: 1rem }}
img {{ max-width: 100% }}
table {{ border: 0; border-spacing: 0; display: block; overflow-x: auto; font-size: 13px }}
th, td {{ padding: .15rem .45rem; text-align: right; border: 0; border-bottom: 1px solid #ddd }}
td {{ white-space: nowrap }}
.note {{ background: #fff3cd; padding: .5rem 1rem }}
</style>
<h1>Entanglement without post-selection</h1>
<p>{fixed}</p>
{notes}
<img alt="Plots of {plotted}" src="data:image/png;base64,{plot}">
{tables}
<p><b>stderr</b> and the 95% interval count circuits, records, settings and shots.
<b>bias_bound</b>, shaded in a sweep, is the most that records without a usable value could shift
the estimate. <b>exact</b> comes from a classical sum over every record of the same circuits, where
that is cheap; the estimate does not use it. On a device, <b>estimate</b> includes the noise.
<b>mitigated</b> corrects the readout. With a window it is extrapolated from one and three times the
noise, and <b>mitigation_error</b> estimates that model's own error. Otherwise it takes from a
purity the entropy that the whole system has gained. Its error bar is statistical.</p>
<details><summary>Spec and versions</summary><pre>{manifest}</pre></details>
</html>
"""


def csv(table: pd.DataFrame) -> str:
    """The table, with any text that a spreadsheet would run as a formula kept as text."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    return table.map(inert).to_csv(index=False, lineterminator="\n")


def report_files(
    summary: pd.DataFrame,
    records: pd.DataFrame,
    notes: Sequence[str],
    manifest: Mapping[str, Any],
    scaling: Scaling | None,
) -> dict[str, str | bytes]:
    png = plots.overview(summary, records, scaling)
    fixed = fixed_parameters(summary)
    tables = (
        f"<h2>{_TITLES.get(name, name.replace('_', ' ').capitalize())}</h2>\n"
        + _html(rows.drop(columns=["observable", *fixed]).dropna(axis="columns", how="all"))
        for name, rows in summary.groupby("observable", sort=False)
    )
    fit = "" if scaling is None else f"<h2>Finite-size scaling</h2>\n<p>{describe(scaling)}</p>\n"
    if scaling is not None:
        fit += _html(scaling.crossings)
    page = _PAGE.format(
        fixed=escape(caption(fixed)),
        notes="\n".join(f'<p class="note">{escape(note)}</p>' for note in notes),
        plotted=escape(", ".join(summary["observable"].unique())),
        plot=base64.b64encode(png).decode(),
        tables="\n".join([fit, *tables]),
        manifest=escape(json.dumps(manifest, indent=2, ensure_ascii=False)),
    )
    return {"report.html": page, "report.png": png}


def _html(table: pd.DataFrame) -> str:
    return table.to_html(index=False, na_rep="", float_format="{:.4f}".format)


def describe(scaling: Scaling) -> str:
    p_c, nu = scaling.p_c, scaling.nu
    smaller, larger, rate, stderr = scaling.crossings.iloc[-1]
    crossing = "do not cross" if pd.isna(rate) else f"cross at {rate:.3f} ± {stderr:.3f}"
    return (
        f"The tripartite information collapses at p_c = {p_c.value:.3f} ± {p_c.stderr:.3f} with "
        f"nu = {nu.value:.2f} ± {nu.stderr:.2f} (chi² per degree of freedom {scaling.chi2:.1f}). "
        f"The largest sizes, {smaller:.0f} and {larger:.0f}, {crossing}."
    )


def caption(fixed: Mapping[str, Any]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in fixed.items())


def fixed_parameters(summary: pd.DataFrame) -> dict[str, Any]:
    """The labels, left of `observable`, that every row shares."""
    labels = summary.columns[: summary.columns.get_loc("observable")]
    return {name: summary[name].iloc[0] for name in labels if summary[name].nunique() == 1}
