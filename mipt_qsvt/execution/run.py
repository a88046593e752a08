"""A run in three steps: prepare its designs, drive their jobs, and grow them to reach an error."""

import json
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from itertools import chain, tee
from typing import Any
from warnings import warn

from mipt_qsvt import mitigations
from mipt_qsvt.backends.job import Backend
from mipt_qsvt.errors import InputError
from mipt_qsvt.estimation.points import Mapper, Point, points
from mipt_qsvt.execution import pool
from mipt_qsvt.execution.loop import Runner, drive, drive_exact
from mipt_qsvt.execution.moves import Moves
from mipt_qsvt.execution.opening import Opened
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.planning.expected_cost import ExpectedCost
from mipt_qsvt.planning.next_round import next_round
from mipt_qsvt.results.results import Results, analysed
from mipt_qsvt.spec.tasks import Task, naming_sources, with_sources
from mipt_qsvt.status import counted, doing
from mipt_qsvt.store.design import CALIBRATION, Design
from mipt_qsvt.store.merging import StoredTask, stored_tasks


class Run:
    """Making one settles and checks every task, and leaves the folder as it was.

    Attributes:
        memory: The most bytes that a step needs.
    """

    def __init__(
        self, opened: Opened, worker: Worker, backend: Backend | None, executor: Executor
    ) -> None:
        self._opened, self._worker, self._backend = opened, worker, backend
        self._spec, self._folder, self.memory = opened.spec, opened.folder, 1
        self._cap = self._spec.sampling.max_seconds or math.inf
        self._calibrations: dict[float, Design] = {}  # the shared ones, by noise scale
        self._estimates: dict[str, Any] = {}  # by task: its sample files, and what they give
        self._points: list[Point] = []  # the latest, if nothing has been added since
        self._expected, self._moves = ExpectedCost(), Moves(self._folder)
        # New designs wait here until they are stored, so a long sweep does not fill the memory.
        self._spool = tempfile.TemporaryFile("w+")  # noqa: SIM115
        try:
            self._check_cap(self._prepare(opened.to_prepare, executor))
        except BaseException:
            self._spool.close()
            raise
        self._expected.announce(self._spec)

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._spool, self._opened.writing():
            self._store_designs()
            yield

    def complete(self, runner: Runner, report: Callable[[float], object] = lambda _: None) -> bool:
        """Runs what is due, and with `error` more until that is reached. False if jobs are out."""
        grows = self._spec.sampling.error is not None and self._opened.backend != "exact"
        while self._drive(runner, report):
            if self._move():
                continue
            if not (grows and self._grow(runner)):
                return True
            self._move()
        return False

    def results(self, report: bool, mapper: Mapper = map) -> Results:
        doing("Analysing")
        every = self._points or points(stored_tasks([self._folder]), mapper)
        return analysed([self._folder], report, None, every)

    def _prepare(self, tasks: Sequence[Task], executor: Executor) -> float:
        """Returns the seconds that the first rounds of the new ones should take."""
        allowance = 0.7 * self._cap / len(self._opened.tasks)  # the rest is for the calibration
        settle, problems, forecast = partial(self._worker.settle, self._backend, allowance), [], 0.0
        given, stored = tee(self._opened.stored(tasks))
        every = counted("Preparing circuits", pool.ordered(executor, settle, given), len(tasks))
        with naming_sources(self._spec):
            for (design, text, need), (before, *_) in zip(every, stored, strict=True):
                self.memory = max(self.memory, need)
                if design is None:
                    continue
                design = self._moves.postponed(before, design) if before else design
                self._expected.add(design)
                forecast += 0 if self._folder.begun(design.task) else design.budget.forecast
                if text is not None:
                    print(json.dumps([design.model_dump(), text]), file=self._spool)
                if design.problem:
                    problems.append(f"{design.task} {design.problem}")
                self._calibrate_for(design)
        if problems:
            more = f", and {len(problems) - 1} more circuit(s) are as bad" if problems[1:] else ""
            warn(with_sources(self._spec, problems[0]) + more, stacklevel=4)
        return forecast

    def _calibrate_for(self, design: Design) -> None:
        """The shared calibration has every task's qubits, and the most shots that any asks for."""
        places, shots = design.placement.places, design.budget.calibration_shots
        if places and mitigations.of(design).shares_calibration:
            if old := self._calibrations.get(design.noise_scale):
                places = places + old.placement.places
                shots = max(shots, old.budget.calibration_shots)
            shared = (old or design).shared_calibration(sorted(set(places)), shots)
            self._calibrations[design.noise_scale] = shared

    def _move(self) -> bool:
        """Whether any task has gone to other qubits, which then need their calibration."""
        for design in (moved := list(self._moves.due())):
            self._folder.add_design(design, self._folder.circuit(design.task))
            self._calibrate_for(design)
        return bool(moved)

    def _check_cap(self, forecast: float) -> None:
        """Later rounds are sized to fit."""
        if not forecast or self._cap == math.inf:
            return
        every = points(stored_tasks([self._folder])) if self._folder.exists else ()
        if (spent := sum(point.seconds for point in every)) + forecast > self._cap:
            what = f"{spent:.0f} are spent, and the new circuits'" if spent else "the"
            raise InputError(
                f"sampling.max_seconds is {self._cap:g}, but {what} first round alone takes about "
                f"{forecast:.0f}. Raise it, or start with a larger error"
            )

    def _store_designs(self) -> None:
        self._spool.seek(0)
        for about, text in map(json.loads, self._spool):
            self._folder.add_design(Design.model_validate(about), text)
        self._spool.seek(0)
        self._spool.truncate()

    def _drive(self, runner: Runner, report: Callable[[float], object]) -> bool:
        tasks = self._opened.tasks
        shared = ((design, None) for design in self._calibrations.values())
        own = ((design or draft, text) for design, draft, text in self._opened.stored(tasks))
        every = chain(shared, own)
        how = drive_exact if self._opened.backend == "exact" else drive
        return how(self._folder, every, runner, lambda done: report(min(1, done / len(tasks))))

    def _grow(self, runner: Runner) -> bool:
        """False if nothing was added."""
        doing("Estimating the error so far")
        mapper = partial(self._estimated, runner.readers)
        latest = list(points(stored_tasks([self._folder]), mapper))
        more = next_round(self._spec, latest)
        for stored, design in more.designs:
            self._folder.add_design(design, stored.circuit())
            self._calibrate_for(design)
            self._estimates.pop(design.task)
        if more.realizations:
            before = {task.name for task in self._opened.tasks}
            self._opened.realizations |= more.realizations
            self._folder.set_realizations(more.realizations)
            self._prepare([t for t in self._opened.tasks if t.name not in before], runner.executor)
            self._store_designs()
        self._points = [] if more.designs or more.realizations else latest
        return not self._points

    def _estimated(
        self, executor: Executor, estimate: Callable[[StoredTask], Any], every: Iterable[StoredTask]
    ) -> Iterator[Any]:
        """A task is estimated again only if it, or the shared calibration, has gained shots."""
        samples, tasks = self._folder.path / "samples", {one.task.name: one for one in every}
        shared = sorted(samples.glob(f"{CALIBRATION}*/*"))
        files = {name: shared + sorted((samples / name).glob("*")) for name in tasks}
        stale = [name for name in tasks if self._estimates.get(name, [None])[0] != files[name]]
        found = pool.ordered(executor, estimate, (tasks[name] for name in stale))
        self._estimates |= {
            name: (files[name], one) for name, one in zip(stale, found, strict=True)
        }
        return (self._estimates[name][1] for name in tasks)
