"""Runs what a folder still lacks."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mipt_qsvt.backends import memory
from mipt_qsvt.backends.job import Backend
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.errors import InputError, one_of, whole_number
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.jobs import exact, trajectories, work
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.opening import Experiment
from mipt_qsvt.experiment.protocol import Progress
from mipt_qsvt.experiment.specs.spec import Spec, SpecLike
from mipt_qsvt.experiment.specs.tasks import Circuit, Task, tasks
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Samples
from mipt_qsvt.experiment.tables.results import Mapper, Results, analysed

if TYPE_CHECKING:
    from mipt_qsvt.backends.virtual import VirtualBackend
    from mipt_qsvt.hardware.compiler import Target

BACKENDS = ("qsim", "exact", "virtual:willow_pink", "virtual:weber", "virtual:rainbow")

_Step = tuple[Callable[[], Any], Callable[[Any], None]]  # run by a worker, then by the parent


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
    opened = Experiment.read(spec, out, backend)
    todo = tasks(opened.spec)
    target = None if device is None else target_of(opened.spec, device)

    with ExitStack() as stack:
        remote = None if scheduler is None else stack.enter_context(pool.cluster(scheduler))
        with nullcontext(remote) if remote else pool.executor(min(workers, len(todo))) as executor:
            if sampler is None:
                check = partial(trajectories.check, opened.spec, opened.text)
                need = max(pool.ordered(executor, check, (t for t in todo if t.realization == 0)))
            else:
                need = opened.prepare(target, sampler, executor)
        fitting = max(1, min(workers, memory.available() // need))
        executor = remote or stack.enter_context(pool.executor(fitting))
        stack.enter_context(opened.writing())
        if sampler is None:
            steps = _trajectories(opened, todo, executor)
        else:
            # OpenMP's threads do not survive a fork, so only a lone process may use them.
            sampler = replace(sampler, threads=workers if pool.width(executor) == 1 else 1)
            steps = _jobs(opened, target, sampler, executor)
        for finished in steps:
            if progress is not None:
                progress(finished / len(todo))
        # A cluster's workers cannot see the folder.
        mapper: Mapper = map if remote else partial(pool.ordered, executor)
        return analysed([opened.folder], report, None, mapper)


def _jobs(
    opened: Experiment, target: "Target | None", backend: Backend, executor: Executor
) -> Iterator[float]:
    spec, folder, width = opened.spec, opened.folder, pool.width(executor)
    states = (_TaskRun(spec, *pair, folder, target, backend) for pair in opened.circuits())
    # An inline executor runs a step as it is submitted, so it must not be given a queue.
    return _drive(states, executor, 1 if width == 1 else 3 * width)


def _trajectories(opened: Experiment, todo: list[Task], executor: Executor) -> Iterator[float]:
    missing = [task for task in todo if opened.folder.trajectories(task) is None]
    found = pool.ordered(executor, partial(trajectories.sampled, opened.spec, opened.text), missing)
    for done, (task, values) in enumerate(zip(missing, found, strict=True), 1):
        opened.folder.add_trajectories(task, values)
        yield len(todo) - len(missing) + done


def _simulator(name: str) -> "tuple[QsimBackend | VirtualBackend | None, str | None]":
    """The backend, and the device that it stands for. The exact one runs no jobs."""
    if name == "engine":
        raise InputError("Quantum Engine needs more options: call run_on_engine")
    if not one_of("backend", name, BACKENDS).startswith("virtual:"):
        return QsimBackend() if name == "qsim" else None, None
    from mipt_qsvt.backends.virtual import VirtualBackend

    device = name.removeprefix("virtual:")
    return VirtualBackend(device), device


@dataclass
class _TaskRun:
    """One task's steps. A round starts only when the one before is stored."""

    spec: Spec
    task: Task
    circuit: Circuit
    folder: RunFolder
    target: "Target | None"
    backend: Backend

    def __post_init__(self) -> None:
        self.progress = Progress(self.spec, self.circuit)
        for samples in self.folder.samples(self.task, self.circuit, repair=True):
            self.progress.add(samples)
        self.ready: deque[_Step] = deque()
        self.outstanding = 0
        self.fraction = 0.0
        self.advance()
        if self.folder.exact(self.task) is None:
            summed = partial(exact.summed, self.spec, self.task, self.circuit.json)
            self.ready.append((summed, partial(self.folder.add_exact, self.task)))

    def advance(self) -> None:
        requests = self.progress.pending()
        self.outstanding = len(requests)
        # Nearly all the work is round 2.
        share = 0.0 if requests and requests[0].round == 1 else 0.95 * (1 - self.fraction)
        self.per_job = share / max(1, len(requests))
        for request in requests:
            job = partial(
                work.sample, self.spec, self.task, self.circuit, self.target, self.backend, request
            )
            self.ready.append((job, self.store))

    def store(self, result: tuple[str, bytes]) -> None:
        self.folder.add_samples(self.task.name, *result)
        self.progress.add(Samples.from_parquet(result[1]))
        self.fraction += self.per_job
        self.outstanding -= 1
        if not self.outstanding:
            self.advance()


def _drive(waiting: Iterator[_TaskRun], executor: Executor, ahead: int) -> Iterator[float]:
    """Keeps `ahead` steps submitted, from as few tasks as that takes. Yields the tasks done."""
    active: list[_TaskRun] = []
    running: dict[Future[Any], Callable[[Any], None]] = {}
    started = 0
    while True:
        while len(running) < ahead:
            if (state := next((s for s in active if s.ready), None)) is not None:
                step, then = state.ready.popleft()
                running[executor.submit(step)] = then
            elif (state := next(waiting, None)) is not None:
                active = [s for s in (*active, state) if s.ready or s.outstanding]
                started += 1
            else:
                break
        yield started - sum(1 - state.fraction for state in active if state.outstanding)
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            running.pop(future)(future.result())
