"""What the commands print. Tables go to standard output, everything else to standard error."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from mipt_qsvt import Results


_WARNED: set[str] = set()


def warn(message: object) -> None:
    """A warning from the start of a run is also one of its notes, and is not printed again."""
    _WARNED.add(str(message))
    say(f"Warning: {message}")


def say(message: str) -> None:
    click.echo(message, err=True)


def table(frame: "pd.DataFrame", digits: int = 4) -> None:
    """Never wrapped or cut to the terminal's width: a clipped number would mislead."""
    click.echo(frame.to_string(index=False, na_rep="-", float_format=f"{{:.{digits}f}}".format))


def cost(jobs: "pd.DataFrame") -> str:
    shots, minutes = jobs["shots"].sum(), jobs["seconds"].sum() / 60
    return f"{len(jobs)} job(s), {shots:,} shots, about {minutes:,.1f} minutes of processor time"


def whole_run(jobs: "pd.DataFrame") -> str:
    from mipt_qsvt.results.what_ran import duration

    whole, spent = (duration(jobs.attrs[f"{key}_seconds"]) for key in ("forecast", "spent"))
    done = f", of which {spent} are spent" * bool(jobs.attrs["spent_seconds"])
    return f"The whole run, with all its rounds, should take about {whole}{done}."


def plan(frame: "pd.DataFrame") -> None:
    for task, rows in frame.groupby("task", sort=False):
        shown = rows.loc[:, "protocol":"problem"].drop(columns=["gate", "limit_microseconds"])
        if (shown["degrees"] == shown["degree"].astype(str))[shown["degrees"] != ""].all():
            shown = shown.drop(columns="degrees")
        for name in ("circuits", "records", "settings", "shots", "seconds", "flag_rate"):
            shown[name] = shown[name].map("{:.3g}".format, na_action="ignore")
        for name in ("largest_group", "qubits", "two_qubit_gates", "depth"):
            shown[name] = shown[name].astype("string").fillna("-")
        if rows["largest_group"].isna().all():
            shown = shown.drop(columns="largest_group")
        first = rows.iloc[0]
        about = f": {first['gate']} gates, at most {first['limit_microseconds']:.0f} microseconds"
        click.echo(f"{task}{about if isinstance(first['gate'], str) else ''}")
        table(shown, digits=2)
        chosen = rows[rows["advice"] != ""].iloc[0]
        if isinstance(chosen.get("layout"), str):
            click.echo(chosen["layout"])
        click.echo(f"{chosen['advice']}\n")
    if len(specs := set(frame["spec"]) - {""}) == 1:
        click.echo(f"This spec runs the cheapest way:\n\n{specs.pop()}\n")
    elif specs:
        click.echo('The cheapest way varies. In [protocol], name = "auto" takes it for each.\n')


def results(found: "Results") -> None:
    from mipt_qsvt.results.parameters import fixed_parameters
    from mipt_qsvt.results.sentences import caption, describe

    fixed = fixed_parameters(found.summary)
    click.echo(caption(fixed))
    summary = found.summary.drop(columns=list(fixed))
    shown = summary.loc[:, :"flag_rate"].filter(regex="^(?!(mitigated_)?ci95_(low|high)$)")
    table(shown.iloc[shown["observable"].factorize()[0].argsort(kind="stable")])
    if "processor_seconds" in summary:
        first = found.summary.drop_duplicates(list(found.summary.loc[:, :"backend"]))
        click.echo(f"Processor time: about {first['processor_seconds'].sum():,.0f} s")
    if found.scaling is not None:
        click.echo(describe(found.scaling))
    for note in (note for note in found.notes if note not in _WARNED):
        say(note if note.startswith("Warning") else f"Note: {note}")
    _WARNED.clear()
    click.echo(f"Wrote {found.folder / 'summary.csv'} and {found.folder / 'report.html'}")
