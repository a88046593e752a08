"""The one way from what is due to what is stored, whoever runs the jobs."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from mipt_qsvt.execution import pool
from mipt_qsvt.experiment import exact_values, rounds, trajectories
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import DRAW, Samples

Store = Callable[[str, Samples, bytes], None]  # a task's name, a job's shots, and their Parquet


class Runner:
    """Who runs the jobs. This one brings none back."""

    executor: Executor = pool.Inline()  # for work on circuits
    readers: Executor = pool.Inline()  # for work on the folder

    def has_room(self) -> bool:
        """Whether to begin another task."""
        return True

    def submit(self, design: Design, circuit: str, due: list[Request]) -> int:
        """Takes on a task's round, and returns the number of jobs that must come back for it."""
        return len(due)

    def compute(self, step: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """Passes the result of a classical step to `then`, now or from `collect`."""
        then(step())

    def collect(self, store: Store) -> bool:
        """Stores what has come back. False if nothing more will in this call."""
        return False


@dataclass
class _Begun:
    circuit: str
    progress: Progress
    jobs_out: int = 0
    fraction: float = 0.0
    per_job: float = 0.0


def drive(
    folder: RunFolder,
    designs: Iterable[tuple[Draft, str | None]],
    runner: Runner,
    report: Callable[[float], object] = lambda _: None,
) -> bool:
    """Returns whether every job is in. `report` gets the number of tasks done so far.

    A round starts only when the one before is stored.
    """
    waiting, active, begun = iter(designs), dict[str, _Begun](), 0

    def advance(name: str) -> None:
        task = active[name]
        due = rounds.due(task.progress)
        task.jobs_out = runner.submit(task.progress.design, task.circuit, due) if due else 0
        if not task.jobs_out:
            del active[name]
        else:  # nearly all the work comes after the draws
            task.per_job = (due[-1].round != DRAW) * 0.95 * (1 - task.fraction) / task.jobs_out

    def store(name: str, samples: Samples, parquet: bytes) -> None:
        folder.add_samples(name, samples.job, parquet)
        if task := active.get(name):
            task.progress.add(samples)
            task.fraction, task.jobs_out = task.fraction + task.per_job, task.jobs_out - 1
            if not task.jobs_out:
                advance(name)

    while True:
        while runner.has_room() and (following := next(waiting, None)):
            (design, circuit), begun = following, begun + 1
            assert isinstance(design, Design)
            progress = Progress(design, folder.samples(design, repair=True))
            active[design.task] = _Begun(circuit or "", progress)
            advance(design.task)
            kind, name = exact_values.FOLDER, design.task
            if not design.is_calibration and folder.values(kind, name, repair=True) is None:
                step = partial(exact_values.values, design, circuit)
                runner.compute(step, partial(folder.add_values, kind, name))
        report(begun - sum(1 - task.fraction for task in active.values()))
        if not runner.collect(store):
            return not active


def drive_exact(
    folder: RunFolder,
    drafts: Iterable[tuple[Draft, str | None]],
    runner: Runner,
    report: Callable[[float], object] = lambda _: None,
) -> bool:
    """The same for the exact backend, which has no jobs and stores a batch of tasks at a time."""
    done, on_qsim = set(folder.trajectories(repair=True)), folder.manifest()["trajectories_on_qsim"]
    waiting = trajectories.batches(task for task in drafts if task[0].task not in done)

    def store(values: dict[str, Any]) -> None:
        folder.add_trajectories(values)
        done.update(values)

    while True:
        while runner.has_room() and (batch := next(waiting, None)):
            runner.compute(partial(trajectories.values, *batch, on_qsim), store)
        report(len(done))
        if not runner.collect(lambda *_: None):
            return True
