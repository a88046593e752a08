"""An experiment on a processor of Quantum Engine."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from mipt_qsvt.backends.engine import Patience, Service
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.execution import pool
from mipt_qsvt.execution.engine_device import EngineDevice
from mipt_qsvt.execution.opening import Opened
from mipt_qsvt.execution.run import Run
from mipt_qsvt.execution.submissions import EngineRunner
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.results.results import Results
from mipt_qsvt.spec.spec import SpecLike, load


def run_on_engine(
    spec: SpecLike,
    out: str | Path,
    *,
    project: str,
    processor: str,
    confirm: bool | Callable[[pd.DataFrame], bool],
    config: str = "",
    run_name: str = "",
    snapshot_id: str = "",
    max_shots: int | None = None,
    in_flight: int = 20,
    timeout: float = 3600,
    wait: bool = True,
    recompile: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Results | None:
    """Runs an experiment on Quantum Engine, or resumes it, and analyses it. This spends money.

    Args:
        spec: A TOML file, or the same content as a dict.
        out: The run folder.
        project: The Google Cloud project.
        processor: The processor's id.
        confirm: True to go ahead, or a function that is asked before each round. It gets a row
            per job, with its `shots` and estimated `seconds`.
        config: The device config; by default the processor's own.
        run_name: The calibration run that the config belongs to.
        snapshot_id: The config's snapshot, instead of `run_name`.
        max_shots: The most shots to submit over the folder's life, failed attempts included.
        in_flight: The most jobs to have on the server at once.
        timeout: The seconds to wait. The jobs go on afterwards, and a later call collects them.
        wait: False collects what is done, submits what is due, and returns.
        recompile: Compiles the jobs that are still to be sent for the device as it is today, and
            allows another config. The shots that are in are kept.
        progress: Called with the number of the round's jobs that are still out.

    Returns:
        None if jobs are still out, or if a round was declined.

    Raises:
        InputError: Also for missing credentials, and for a round that the budget cannot cover.
        OSError: For a job that failed, or a `TimeoutError`.
    """
    if run_name and snapshot_id:
        raise InputError("give a run name or a snapshot id, not both")
    if not (project and processor and isinstance(project, str) and isinstance(processor, str)):
        raise InputError("Quantum Engine needs a project and a processor")
    if not (isinstance(confirm, bool) or callable(confirm)):
        raise InputError(f"confirm must be True, False or a function, not {confirm!r}")
    if not (isinstance(timeout, int | float) and timeout >= 0):
        raise InputError(f"timeout must be a number of seconds, not {timeout!r}")
    in_flight = whole_number("in_flight", in_flight, 1)
    max_shots = None if max_shots is None else whole_number("max_shots", max_shots, 0)
    opened = Opened(*load(spec), out, f"engine:{project}/{processor}")
    opened.announce()
    service, revision = Service.connect(project, processor), (run_name, snapshot_id)
    device = EngineDevice(opened.folder, service, Patience(timeout), config, revision, recompile)
    worker, ask = Worker(None), confirm if callable(confirm) else lambda _: confirm
    runner = EngineRunner(
        device, worker, ask, max_shots, in_flight, wait, progress or (lambda _: 0)
    )
    if recompile and device.started:
        with opened.folder.locked():
            runner.forget_unsent()
    worker.target = device.target(opened.spec)
    with pool.executor(1) as executor:  # gRPC's threads do not survive a fork
        run = Run(opened, worker, None, executor)
    with run.writing():
        device.store_setup()
        return run.results(report=True) if run.complete(runner) else None
