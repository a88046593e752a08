"""Keeps the workers busy with what a folder lacks, and stores what they return.

Both functions yield the number of tasks done so far.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.jobs import exact, trajectories, work
from mipt_qsvt.experiment.opening import Experiment
from mipt_qsvt.experiment.protocol import Progress
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Receipt

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target

_Step = tuple[Callable[[], Any], Callable[[Any], None]]  # run by a worker, then by the parent


def run_jobs(
    opened: Experiment, target: "Target | None", backend: Backend, executor: Executor
) -> Iterator[float]:
    spec, folder, width = opened.spec, opened.folder, pool.width(executor)
    states = (_TaskRun(spec, *pair, folder, target, backend) for pair in opened.circuits())
    # An inline executor runs a step as it is submitted, so it must not be given a queue.
    return _drive(states, executor, 1 if width == 1 else 3 * width)


def run_trajectories(opened: Experiment, todo: list[Task], executor: Executor) -> Iterator[float]:
    folder = opened.folder
    missing = [task for task in todo if not folder.values("trajectories", task, repair=True)]
    found = pool.ordered(executor, partial(trajectories.sampled, opened.spec, opened.text), missing)
    for done, (task, values) in enumerate(zip(missing, found, strict=True), 1):
        folder.add_values("trajectories", task, values)
        yield len(todo) - len(missing) + done


@dataclass
class _TaskRun:
    """One task's steps. A round starts only when the one before is stored."""

    spec: Spec
    task: Task
    circuit: StoredCircuit
    folder: RunFolder
    target: "Target | None"
    backend: Backend

    def __post_init__(self) -> None:
        self.progress = Progress.resumed(self.spec, self.task, self.circuit, self.folder)
        self.ready: deque[_Step] = deque()
        self.outstanding = 0
        self.fraction = 0.0
        self.advance()
        if self.folder.values("exact", self.task, repair=True) is None:
            summed = partial(exact.summed, self.spec, self.task, self.circuit.json)
            self.ready.append((summed, partial(self.folder.add_values, "exact", self.task)))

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

    def store(self, result: tuple[str, bytes, Receipt]) -> None:
        job, parquet, receipt = result
        self.folder.add_samples(self.task.name, job, parquet)
        self.progress.add(receipt)
        self.fraction += self.per_job
        self.outstanding -= 1
        if not self.outstanding:
            self.advance()


def _drive(waiting: Iterator[_TaskRun], executor: Executor, ahead: int) -> Iterator[float]:
    """Keeps `ahead` steps submitted, from as few tasks as that takes."""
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
