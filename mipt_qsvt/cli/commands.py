"""The commands, and how their errors become exit statuses."""

import gc
import shlex
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mipt_qsvt as mq
from mipt_qsvt.cli import display

if TYPE_CHECKING:
    import pandas as pd

    from mipt_qsvt.cli.progress import Status

_PATH = click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)
_DEVICES = "willow_pink, weber or rainbow"


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: display.warn(message)
                return super().invoke(ctx)
        except mq.InputError as error:
            display.say(f"Error: {error}")
            sys.exit(2)
        except KeyboardInterrupt:
            cause = "interrupted"
        except (BrokenExecutor, MemoryError):
            cause = "a process ran out of memory or was killed; try fewer --workers"
        except OSError as error:
            cause = str(error)
        display.say(f"Error: {cause}. Finished jobs are kept, and the same command resumes.")
        sys.exit(1)


@contextmanager
def _working(function: str) -> Iterator["Status"]:
    """Shows progress, and first loads this function of the package."""
    from mipt_qsvt.cli.progress import progress

    with progress() as status:
        # Importing Cirq makes many objects that never die, and collecting over them is slow.
        gc.disable()
        try:
            getattr(mq, function)
            gc.freeze()
        finally:
            gc.enable()
        yield status


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(mq.__version__)
def main() -> None:
    """Measure entanglement in monitored quantum circuits, without post-selection."""


@main.command()
@click.argument("spec", type=_PATH, default="spec.toml")
def init(spec: Path) -> None:
    """Write a starter spec to SPEC, by default spec.toml."""
    try:
        with spec.open("xb") as file:
            file.write(resources.files(__package__).joinpath("starter.toml").read_bytes())
    except OSError as error:
        raise mq.InputError(f"cannot write {spec}: {error.strerror}") from None
    click.echo(f"Wrote {spec}. Next: mipt-qsvt run {shlex.quote(str(spec))} --out runs/first")


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--out", required=True, type=_PATH, metavar="DIR", help="The run folder.")
@click.option(
    "--backend",
    default="qsim",
    show_default=True,
    help="qsim, exact, virtual:willow_pink, virtual:weber, virtual:rainbow or engine.",
)
@click.option("--workers", type=_COUNT, help="The most processes to use. [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use instead.")
@click.option("--project", help="Engine: the Google Cloud project.")
@click.option("--processor", help="Engine: the processor's id.")
@click.option("--config", help="Engine: the device config. [default: its own]")
@click.option("--run-name", help="Engine: the config's calibration run.")
@click.option("--snapshot-id", help="Engine: the config's snapshot, instead of a run.")
@click.option("--max-shots", type=_COUNT, help="Engine: the budget for the whole run.")
@click.option("--in-flight", type=_COUNT, help="Engine: the most jobs out at once. [default: 20]")
@click.option("--timeout", type=float, help="Engine: seconds to wait. [default: 3600]")
@click.option("--recompile", is_flag=True, help="Engine: compile the rest for today's device.")
@click.option("--yes", is_flag=True, help="Engine: spend without asking.")
@click.option("--no-wait", is_flag=True, help="Engine: submit, and collect on a later call.")
def run(
    spec: Path, out: Path, backend: str, workers: int | None, scheduler: str | None, **engine: Any
) -> None:
    """Run the experiment in SPEC, or resume it, and analyse it."""
    given = {
        name: value for name, value in engine.items() if value is not None and value is not False
    }
    if backend == "engine":
        return _run_on_engine(spec, out, **given)
    if options := sorted(given.keys() - {"yes"}):
        raise mq.InputError(f"--{options[0].replace('_', '-')} is for --backend engine only")
    with _working("run") as status:
        results = mq.run(
            spec, out, backend=backend, workers=workers, scheduler=scheduler, progress=status.jobs
        )
    display.results(results)


def _run_on_engine(
    spec: Path, out: Path, yes: bool = False, no_wait: bool = False, **options: Any
) -> None:
    if missing := [f"--{name}" for name in ("project", "processor") if name not in options]:
        raise mq.InputError(f"--backend engine needs {' and '.join(missing)}")

    def confirm(jobs: "pd.DataFrame") -> bool:
        with status.hidden():
            display.say(f"To submit to {options['processor']}: {display.cost(jobs)}.")
            try:
                if yes or click.confirm("Submit them?", err=True):
                    status.set("Submitting jobs")
                    return True
            except click.Abort:
                display.say("")
            display.say("These jobs were not submitted. Answer y, or pass --yes.")
            sys.exit(1)

    def waiting(left: int) -> None:
        status.set(f"Waiting for {left} job(s)" if left else "Preparing the next round")

    with _working("run_on_engine") as status:
        results = mq.run_on_engine(
            spec, out, confirm=confirm, wait=not no_wait, progress=waiting, **options
        )
    if results is None:
        click.echo("Jobs are still out. The same command collects them and goes on.")
    else:
        display.results(results)


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--device", required=True, help=f"{_DEVICES}.")
@click.option("--out", required=True, type=_PATH, metavar="DIR", help="The run folder.")
def package(spec: Path, device: str, out: Path) -> None:
    """Write the jobs that are still to be run to DIR/jobs, for someone else to run."""
    with _working("package"):
        jobs = mq.package(spec, device, out)
    if jobs.empty:
        click.echo("Nothing is left to run, so no job was written. Next: analyze.")
    else:
        click.echo(f"{out / 'jobs'} holds {display.cost(jobs)}.")
        click.echo(display.whole_run(jobs))
        folders = shlex.join([str(out), str(out / "results")])
        click.echo(
            f"Its README.txt tells the operator what to do. Next: mipt-qsvt ingest {folders}"
        )


@main.command()
@click.argument("folder", type=_PATH, metavar="DIR")
@click.argument("files", nargs=-1, required=True, type=_PATH, metavar="FILE...")
@click.option(
    "--reverse-bits",
    is_flag=True,
    help="The CSV files have the last measurement first, as in Qiskit.",
)
def ingest(folder: Path, files: tuple[Path, ...], reverse_bits: bool) -> None:
    """Store the results of packaged jobs: Cirq JSON or CSV, named by the job's id."""
    with _working("ingest") as status:
        status.set("Storing results")
        table = mq.ingest(folder, files, reverse_bits=reverse_bits)
    new = table[table["new"]]
    again = f" {len(table) - len(new)} file(s) were in already." if len(new) < len(table) else ""
    click.echo(f"Stored {new['shots'].sum():,} shots from {len(new)} file(s).{again}")
    if waiting := table.attrs["waiting"]:
        click.echo(f"{waiting} job(s) in {folder / 'jobs'} still have no result.")
    click.echo("Next: package again, until nothing is left.")


@main.command()
@click.argument("folders", nargs=-1, required=True, type=_PATH, metavar="DIR...")
@click.option("--out", type=_PATH, metavar="DIR", help="Where to write. [default: the first DIR]")
@click.option("--name", "names", multiple=True, help="Ask for this observable instead. Repeatable.")
@click.option(
    "--subsystem", "subsystems", multiple=True, metavar="0,1", help="Of these qubits. Repeatable."
)
@click.option(
    "--pauli", "paulis", multiple=True, metavar='"Z0 Z1"', help="A Pauli string, likewise."
)
@click.option("--x", metavar="COLUMN", help="What the report plots against.")
def analyze(
    folders: tuple[Path, ...], out: Path | None, x: str | None, **asked: tuple[str, ...]
) -> None:
    """Write summary.csv and report.html for a run folder, or for several merged."""
    keys: dict[str, Any] = {key: list(values) for key, values in asked.items() if values}
    if regions := list(map(_region, keys.pop("subsystems", ()))):
        keys |= {"subsystems": regions} if regions[1:] else {"subsystem": regions[0]}
    with _working("analyze") as status:
        status.set("Analysing")
        results = mq.analyze(folders, out=out, observable=keys or None, x=x)
    display.results(results)


def _region(text: str) -> list[int] | str:
    words = text.strip("[]").replace(",", " ").split()
    return list(map(int, words)) if words and all(map(str.isdecimal, words)) else text


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--records", default=4, show_default=True, type=_COUNT, help="Per circuit.")
@click.option("--circuits", default=2, show_default=True, type=_COUNT, help="Per parameter point.")
@click.option("--device", help=f"Also check the circuit compiled for {_DEVICES}.")
def validate(spec: Path, records: int, circuits: int, device: str | None) -> None:
    """Check the circuits of SPEC against plain post-selection. Exits with 1 on a mismatch."""
    with _working("validate") as status:
        status.set("Validating")
        table = mq.validate(spec, records=records, circuits=circuits, device=device)
    display.table(table, digits=6)
    if device is not None and "blocks" in list(table.get("checked", ())):
        click.echo(
            "A compiled circuit is too wide for qsim, so each of its blocks was checked instead: "
            "U with the tail, its inverse, and both reflections."
        )
    failed = int((~table["ok"]).sum())
    click.echo(f"{failed} of {len(table)} records MISMATCH" if failed else "All records agree.")
    sys.exit(int(failed > 0))


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--device", help=f"{_DEVICES}. Without one, shots are counted.")
@click.option("--error", default=0.02, show_default=True, help="The standard error to budget for.")
@click.option("--circuits", default=1, show_default=True, type=_COUNT, help="Per parameter point.")
@click.option("--layout", is_flag=True, help="Draw the recommended circuit on the chip.")
def plan(spec: Path, device: str | None, error: float, circuits: int, layout: bool) -> None:
    """Say what each protocol and degree would cost, and which is the cheapest."""
    with _working("plan"):
        table = mq.plan(spec, device, error=error, circuits=circuits, layout=layout)
    display.plan(table)
    best, unit = table[table["recommended"]], "seconds" if device else "shots"
    if circuits == 1 and 1 < len(best) == table["task"].nunique():  # each row is a whole point
        click.echo(f"All {len(best)} points: about {best[unit].sum():,.0f} {unit}.")
