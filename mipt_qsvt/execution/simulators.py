"""An experiment on a simulator or a sampler, from its spec to its report."""

import secrets
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cirq

from mipt_qsvt import late
from mipt_qsvt.backends import introspection, memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.backends.sampler import SamplerBackend
from mipt_qsvt.errors import InputError, one_of, whole_number
from mipt_qsvt.execution import dask, pool
from mipt_qsvt.execution.opening import Opened
from mipt_qsvt.execution.run import Run
from mipt_qsvt.execution.workers import Worker, Workers
from mipt_qsvt.planning.targets import device_label, target_of
from mipt_qsvt.results.results import Results
from mipt_qsvt.spec.spec import SpecLike, load
from mipt_qsvt.status import doing
from mipt_qsvt.store.folder import RunFolder

if TYPE_CHECKING:
    from mipt_qsvt.backends.virtual import VirtualBackend
    from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike

BACKENDS = ("qsim", "exact", "virtual:willow_pink", "virtual:weber", "virtual:rainbow")


def run(
    spec: SpecLike,
    out: str | Path,
    *,
    backend: str | cirq.Sampler = "qsim",
    device: "DeviceLike | None" = None,
    calibration: "CalibrationLike" = None,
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
            "virtual:willow_pink", "virtual:weber" or "virtual:rainbow". Or any `cirq.Sampler`,
            which is called from this process, one job at a time.
        device: For a sampler, the device to compile its jobs for, as in `compile_for`.
        calibration: That of `device`.
        workers: The most processes to use; by default one a core. It never changes a result.
        scheduler: The address of a Dask scheduler to use instead. It needs no shared files.
        progress: Called with the finished fraction of the run after each job.
        report: Whether to write summary.csv and report.html.

    Raises:
        InputError: For a bad spec, a folder of another experiment, or a run that cannot fit in
            memory. Nothing has been written then.
    """
    workers = pool.cores() if workers is None else whole_number("workers", workers, 1)
    experiment, base = load(spec)
    if isinstance(backend, cirq.Sampler):
        if scheduler is not None:
            raise InputError("a sampler runs in this process, so it cannot have a scheduler")
        target = None if device is None else target_of(experiment, device, calibration)
        on = f" on {device_label(device, calibration, target)}" if target else ""
        name, workers = f"sampler:{type(backend).__name__}{on}", 1
        sampler: Any = SamplerBackend(backend, partial(_keep, RunFolder(out)))
    elif device is not None or calibration is not None:
        raise InputError('device is for a sampler; to rehearse, use backend="virtual:willow_pink"')
    else:
        name, (sampler, processor) = backend, _simulator(backend)
        target = target_of(experiment, processor) if processor else None
    about = introspection.description(backend) if isinstance(backend, cirq.Sampler) else None
    opened, worker = Opened(experiment, base, out, name, about), Worker(target)
    count = len(opened.tasks)
    with ExitStack() as stack:
        stack.enter_context(pool.frozen_heap())
        remote = None if scheduler is None else stack.enter_context(dask.cluster(scheduler))
        with nullcontext(remote) if remote else pool.executor(min(workers, count)) as executor:
            prepared = Run(opened, worker, sampler, executor)
        fitting = max(1, min(workers, memory.available() // prepared.memory))
        if name != "qsim" and not (remote or about):  # so that forked workers inherit it
            doing("Loading the simulator, which is compiled on first use")
            late.trajectories.load()
        executor = remote or stack.enter_context(pool.executor(fitting))
        stack.enter_context(prepared.writing())
        # OpenMP's threads do not survive a fork, so only a lone process may use them.
        sampler = sampler and replace(sampler, threads=workers if pool.width(executor) == 1 else 1)
        runner = Workers(worker, sampler, executor)
        # A cluster's workers cannot see the folder.
        runner.readers = runner.readers if remote else executor
        prepared.complete(runner, progress or (lambda _: None))
        return prepared.results(report, partial(pool.ordered, runner.readers))


def _simulator(name: str) -> "tuple[QsimBackend | VirtualBackend | None, str | None]":
    """The backend, and the device that it stands for. The exact one runs no jobs."""
    if name == "engine":
        raise InputError("Quantum Engine needs more options: call run_on_engine")
    if not one_of("backend", name, (*BACKENDS, "engine")).startswith("virtual:"):
        return QsimBackend() if name == "qsim" else None, None
    from mipt_qsvt.backends.virtual import VirtualBackend

    device = name.removeprefix("virtual:")
    return VirtualBackend(device), device


def _keep(folder: RunFolder, job: str, text: str) -> Path:
    folder.write(name := f"unusable/{job}-{secrets.token_hex(4)}.json", text)
    return folder.path / name
