"""The commands, and how their errors become exit statuses."""

import gc
import sys
import warnings
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import click

import mipt_qsvt as mq
from mipt_qsvt.cli import display

_PATH = click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)
_DEVICES = "willow_pink, weber or rainbow"


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: display.say(f"Warning: {message}")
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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(mq.__version__)
def main() -> None:
    """Measure entanglement in monitored quantum circuits, without post-selection."""


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--out", required=True, type=_PATH, metavar="DIR", help="The run folder.")
@click.option("--backend", default="qsim", show_default=True, help="What runs the jobs.")
@click.option("--workers", type=_COUNT, help="The most processes to use. [default: one a core]")
def run(spec: Path, out: Path, backend: str, workers: int | None) -> None:
    """Run the experiment in SPEC, or resume it, and analyse it."""
    # Importing Cirq makes many objects that never die, and collecting over them is slow.
    gc.disable()
    run_spec = mq.run
    gc.freeze()
    gc.enable()
    with display.progress() as progress:
        results = run_spec(spec, out, backend=backend, workers=workers, progress=progress)
    display.results(results)


@main.command()
@click.argument("folders", nargs=-1, required=True, type=_PATH, metavar="DIR...")
def analyze(folders: tuple[Path, ...]) -> None:
    """Write summary.csv and report.html in each run folder."""
    for folder in folders:
        display.results(mq.analyze(folder))


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--records", default=4, show_default=True, type=_COUNT, help="Per circuit.")
@click.option("--circuits", default=2, show_default=True, type=_COUNT, help="Per parameter point.")
@click.option("--device", help=f"Also check the circuit compiled for {_DEVICES}.")
def validate(spec: Path, records: int, circuits: int, device: str | None) -> None:
    """Check the circuits of SPEC against plain post-selection. Exits with 1 on a mismatch."""
    table = mq.validate(spec, records=records, circuits=circuits, device=device)
    display.table(table, digits=6)
    if device is not None and (table["checked"] == "blocks").any():
        click.echo(
            "A compiled circuit is too wide for qsim, so each of its blocks was checked instead: "
            "U with the tail, its inverse, and both reflections."
        )
    failed = int((~table["ok"]).sum())
    click.echo(f"{failed} of {len(table)} records MISMATCH" if failed else "All records agree.")
    sys.exit(int(failed > 0))


@main.command()
@click.argument("spec", type=_PATH)
@click.option("--device", required=True, help=f"{_DEVICES}.")
@click.option("--error", default=0.02, show_default=True, help="The standard error to budget for.")
@click.option("--circuits", default=1, show_default=True, type=_COUNT, help="Per parameter point.")
@click.option("--layout", is_flag=True, help="Draw the recommended circuit on the chip.")
def plan(spec: Path, device: str, error: float, circuits: int, layout: bool) -> None:
    """Say what each degree would cost on a device, and which to use."""
    display.plan(mq.plan(spec, device, error=error, circuits=circuits, layout=layout))
