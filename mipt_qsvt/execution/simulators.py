"""An experiment on a simulator, from its spec to its report."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mipt_qsvt.backends import memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.errors import InputError, one_of, whole_number
from mipt_qsvt.execution import dask, pool
from mipt_qsvt.execution.loop import drive
from mipt_qsvt.execution.run import Run
from mipt_qsvt.execution.workers import Worker, Workers
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.results.results import Mapper, Results, analysed
from mipt_qsvt.spec.spec import SpecLike, load

if TYPE_CHECKING:
    from mipt_qsvt.backends.virtual import VirtualBackend

BACKENDS = ("qsim", "exact", "virtual:willow_pink", "virtual:weber", "virtual:rainbow")


def run(
    spec: SpecLike,
    out: str | Path,
    *,
    backend: str = "qsim",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
    report: bool = True,
) -> Results:
    """Runs an experiment into a folder, or resumes it there, and analyses it.

    Args:
        spec: A TOML file, or the same content as a dict.
        out: The run folder.
        backend: What runs the jobs: "qsim"; "exact" for classical trajectories; or a noisy
            "virtual:willow_pink", "virtual:weber" or "virtual:rainbow".
        workers: The most processes to use; by default one a core. It never changes a result.
        scheduler: The address of a Dask scheduler to use instead. It needs no shared files.
        progress: Called with the finished fraction of the run after each job.
        report: Whether to write summary.csv and report.html.

    Raises:
        InputError: For a bad spec, a folder of another experiment, or a run that cannot fit in
            memory. Nothing has been written then.
    """
    workers = pool.cores() if workers is None else whole_number("workers", workers, 1)
    sampler, device = _simulator(backend)
    opened = Run(*load(spec), out, backend)
    worker, count = Worker(target_of(opened.spec, device) if device else None), len(opened.tasks)
    with ExitStack() as stack:
        remote = None if scheduler is None else stack.enter_context(dask.cluster(scheduler))
        with nullcontext(remote) if remote else pool.executor(min(workers, count)) as executor:
            need = opened.settle(worker, sampler, executor)
        fitting = max(1, min(workers, memory.available() // need))
        executor = remote or stack.enter_context(pool.executor(fitting))
        stack.enter_context(opened.writing())
        # OpenMP's threads do not survive a fork, so only a lone process may use them.
        sampler = sampler and replace(sampler, threads=workers if pool.width(executor) == 1 else 1)
        runner = Workers(worker, sampler, executor)
        drive(opened.folder, opened.designs(), runner, lambda n: progress and progress(n / count))
        # A cluster's workers cannot see the folder.
        mapper: Mapper = map if remote else partial(pool.ordered, executor)
        return analysed([opened.folder], report, None, mapper)


def _simulator(name: str) -> "tuple[QsimBackend | VirtualBackend | None, str | None]":
    """The backend, and the device that it stands for. The exact one runs no jobs."""
    if name == "engine":
        raise InputError("Quantum Engine needs more options: call run_on_engine")
    if not one_of("backend", name, BACKENDS).startswith("virtual:"):
        return QsimBackend() if name == "qsim" else None, None
    from mipt_qsvt.backends.virtual import VirtualBackend

    device = name.removeprefix("virtual:")
    return VirtualBackend(device), device
