"""summary.csv, and a report that needs no other file."""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mipt_qsvt.analysis.correlation import ENTROPY_BOUND, PURITY_BOUND
from mipt_qsvt.analysis.observables import COLLISION
from mipt_qsvt.analysis.scaling import Scaling
from mipt_qsvt.results import parameters, plots, sentences

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>mipt-qsvt report</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: auto; padding: 1rem }}
body {{ overflow-wrap: break-word }}
h1 {{ font-size: 1.4rem; line-height: 1.3 }}
h2 {{ font-size: 1.15rem; margin: 1.6rem 0 .4rem }}
img {{ max-width: 100% }}
pre {{ overflow-x: auto; font-size: 12px; line-height: 1.1 }}
table {{ border: 0; border-spacing: 0; font-size: 13px; font-variant-numeric: tabular-nums }}
th, td {{ padding: .15rem .4rem; text-align: right; border: 0; border-bottom: 1px solid #ddd }}
th, td {{ max-width: 11rem }}
.note {{ background: #fff3cd; padding: .5rem 1rem }}
</style>
<h1>{headline}</h1>
<p>{fixed}</p>
{notes}
<h2>Results</h2>
{plot}
{tables}
<p>{no_exact}</p>
<h2>What was run</h2>
{ran}
{layout}
<h2>How to read this</h2>
<p>± is one standard error. It counts circuits, records, settings and shots, and each 95% interval
belongs to the value on its left. <b>Bias bound</b>, shaded in a sweep, is the most that records
without a usable value, or the estimator, could shift the estimate. <b>Exact</b> is for the same
circuits, and the estimate does not use it. <b>Flag rate</b> is the share of shots that gave the
record asked for.{noise}{collisions}</p>
<p>The figure is also in report.pdf and report.svg, at the width of a journal's column.</p>
<details><summary>Spec and versions</summary><pre>{manifest}</pre></details>
</html>
"""
_NOISE = """ <b>Estimate</b> includes the device's noise, and <b>mitigated</b> has it taken out.
<b>Mitigation error</b> estimates that model's own error, and is part of the interval and of
the figure's bars.
<b>Signal</b> is the share of the effect that survives the noise. Processor time is Cirq's estimate,
unless the spec has its own prices."""
_COLLISIONS = """ <b>Collision purity</b> weighs each record by the square of its probability. It
favours likely records, and is not the Born mean."""
_FURTHER = "mitigation_error", "signal", "bias_bound", "exact", "theory", "uhlmann", "flag_rate"
_BOUNDS = PURITY_BOUND, ENTROPY_BOUND


@dataclass(frozen=True)
class Report:
    """
    Attributes:
        ran: A row for each parameter point: its labels, and what was run there.
        layout: The name of one circuit, and its drawing on the chip.
        plotted: The observables that were asked for. The others only come with them.
        x: The column to plot against, if the user has said.
    """

    summary: pd.DataFrame
    records: pd.DataFrame
    notes: Sequence[str]
    scaling: Scaling | None
    ran: pd.DataFrame
    layout: tuple[str, str] | None
    plotted: Sequence[str]
    x: str | None

    def figure(self) -> Figure:
        return plots.overview(self.summary, self.records, self.plotted, self.scaling, self.x)

    def files(self, manifest: Mapping[str, Any]) -> dict[str, str | bytes]:
        figure = self.figure()
        pictures = {f"report.{kind}": plots.saved(figure, kind) for kind in plots.KINDS}
        fixed = parameters.fixed_parameters(self.summary)
        name, drawing = map(escape, self.layout or ("", ""))
        layout = f"<p>The layout of {name} on the chip:</p>\n<pre>{drawing}</pre>"
        page = _PAGE.format(
            headline=self._headline(),
            fixed=escape(sentences.caption(fixed)),
            notes=self._notes(),
            ran=_html(self.ran.drop(columns=list(fixed), errors="ignore")),
            layout=layout * bool(drawing),
            plot=self._image(pictures["report.png"], figure),
            tables="\n".join(self._tables()),
            no_exact=sentences.why_no_exact(self.summary),
            noise=_NOISE * ("mitigated" in self.summary),
            collisions=_COLLISIONS * (COLLISION in self.plotted),
            manifest=escape(json.dumps(manifest, indent=2, ensure_ascii=False)),
        )
        return {"summary.csv": csv(self.summary), "report.html": page, **pictures}

    def for_notebook(self) -> str:
        png = plots.saved(figure := self.figure(), "png")
        parts = f"<p><b>{self._headline()}</b></p>", self._notes(), self._image(png, figure)
        # Jupyter would typeset what stands between two dollar signs.
        body = "\n".join([*parts, *self._tables("h4")])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _headline(self) -> str:
        return escape(sentences.headline(self.summary, self.scaling, self.x))

    def _notes(self) -> str:
        return "\n".join(f'<p class="note">{escape(note)}</p>' for note in self.notes)

    def _image(self, png: bytes, figure: Figure) -> str:
        plotted, width = escape(", ".join(self.plotted)), round(135 * figure.get_figwidth())
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return f'<img alt="Plots of {plotted}" width="{width}" src="{source}">'

    def _tables(self, heading: str = "h2") -> Iterator[str]:
        fixed = parameters.fixed_parameters(self.summary)
        varied = [name for name in parameters.parameters(self.summary) if name not in fixed]
        for name, rows in self.summary.groupby("observable", sort=False):
            title = parameters.in_words(name)
            yield f"<{heading}>{title[0].upper()}{title[1:]}</{heading}>"
            yield _html(pd.concat([rows[varied], _values(rows)], axis=1))
        if self.scaling is not None:
            yield f"<{heading}>Where the sizes cross</{heading}>"
            yield _html(self.scaling.crossings.round(4))


def csv(table: pd.DataFrame) -> str:
    """The table, with any text that a spreadsheet would run as a formula kept as text."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    return table.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _values(rows: pd.DataFrame) -> pd.DataFrame:
    """Each value with its error and its interval, then what else is known of it."""

    def with_interval(value: str, error: str, low: pd.Series, high: pd.Series) -> list[pd.Series]:
        both = map(sentences.with_error, rows[value], rows[error])
        ends = (f"{a:.3f} to {b:.3f}" * pd.notna(a) for a, b in zip(low, high, strict=True))
        texts = (
            [text.replace(" ", "\N{NO-BREAK SPACE}") for text in some] for some in (both, ends)
        )
        return [
            pd.Series(t, rows.index, name=n)
            for n, t in zip((value, "95% interval"), texts, strict=True)
        ]

    columns = with_interval("estimate", "stderr", rows["ci95_low"], rows["ci95_high"])
    if "mitigated" in rows:
        ends = rows["mitigated_ci95_low"], rows["mitigated_ci95_high"]
        columns += with_interval("mitigated", "mitigated_stderr", *ends)
    for name in (
        name for name in (*_FURTHER, *_BOUNDS) if name in rows and rows[name].notna().any()
    ):
        columns.append(
            rows[name].map("{:.3f}".format, na_action="ignore").rename(parameters.in_words(name))
        )
    return pd.concat(columns, axis=1)


def _html(table: pd.DataFrame) -> str:
    shown = table.astype(object).where(table.notna(), "").rename(columns={"subsystem_size": "size"})
    return shown.to_html(index=False, float_format="{:g}".format)
