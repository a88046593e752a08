"""A spec together with its folder, and the checks that come before that is written to."""

import json
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from warnings import warn

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.circuits import files
from mipt_qsvt.errors import InputError
from mipt_qsvt.execution import pool
from mipt_qsvt.execution.growing import next_round
from mipt_qsvt.execution.loop import Runner, drive
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.planning.remarks import remarks
from mipt_qsvt.results.results import Mapper, Point, Results, analysed, points
from mipt_qsvt.spec.labels import check_sweeps, label_notes
from mipt_qsvt.spec.sections import ProtocolSection
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.tasks import Task, check_sizes, naming_sources, tasks, with_sources
from mipt_qsvt.store.design import CALIBRATION, Design
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.merging import StoredTask, stored_tasks


class Run:
    """Refuses a folder that holds another experiment. File names are relative to `base`."""

    def __init__(self, spec: Spec, base: Path, out: str | Path, backend: str) -> None:
        self.folder, self.backend, self.points = RunFolder(out), backend, list[Point]()
        self._read_on: dict[float, tuple[Design, set[str]]] = {}  # by noise scale
        self._estimates: dict[str, Any] = {}  # by task: its sample files, and what they give
        if spec.hardware.noise_scale and backend.startswith(("engine:", "package:", "sampler:")):
            raise InputError(
                "hardware.noise_scale scales a virtual processor's noise, and these jobs will not "
                "meet that; remove it"
            )
        self._text, self._sha256 = circuit_file(spec, base)
        self._salt = (
            self.folder.manifest()["salt"] if self.folder.exists else (self._sha256 or "")[:16]
        )
        check_sizes(spec)
        check_sweeps(spec, self.folder.spec() if self.folder.exists else None)
        # One circuit of an ensemble can look odd by chance.
        some = tasks(spec)[: 8 if spec.circuit.circuits else 1]
        notes = [list(remarks(Design.draft(spec, t, "", backend), self._circuit(t))) for t in some]
        self._notes = [note for note in notes[0] if all(note in others for others in notes)]
        self._notes += label_notes(spec.circuit.circuits or ())
        # The exact backend runs no protocol.
        self.spec = spec.changed(protocol=ProtocolSection()) if backend == "exact" else spec
        if backend in ("qsim", "exact"):
            self.spec = self.spec.changed(hardware={"noise_scale": None})
        self.tasks = tasks(
            self.spec, self.folder.manifest()["realizations"] if self.folder.exists else {}
        )
        if self._text is not None and self.folder.exists:
            self._sha256 = self._known_as(self._text) or self._sha256
        self.folder.check(self.spec, backend, self._sha256)

    def complete(self, runner: Runner, report: Callable[[float], object] = lambda _: None) -> bool:
        """Runs what is due, and with `error` more until that is reached. False if jobs are out."""
        while True:
            count = len(self.tasks)
            every = chain(
                self._calibrations(), ((design, text) for design, _, text in self._stored())
            )
            if not drive(self.folder, every, runner, lambda done: report(min(1, done / count))):  # noqa: B023
                return False
            if (
                self.spec.sampling.error is None
                or self.backend == "exact"
                or not self._grow(runner)
            ):
                return True

    def _stored(
        self, some: Sequence[Task] | None = None
    ) -> Iterator[tuple[Design, Design, str | None]]:
        """Each task's design, draft and circuit. A task that has no design yet gives its draft."""
        for task in self.tasks if some is None else some:
            draft = Design.draft(self.spec, task, self._salt, self.backend)
            design = self.folder.design(draft)
            # A stored circuit wins over a rebuilt one, whose random numbers can change with numpy.
            yield (
                design or draft,
                draft,
                self.folder.circuit(task.name) if design else self._circuit(task),
            )

    def _circuit(self, task: Task) -> str | None:
        return task.own.text if task.own else self._text

    def settle(
        self,
        worker: Worker,
        backend: Backend | None,
        executor: Executor,
        some: Sequence[Task] | None = None,
    ) -> int:
        """Settles and checks every task, or `some`, and returns the most memory that a step needs.

        The designs wait in a temporary file: a refusal leaves the folder as it was, and a long
        sweep does not fill the memory.
        """
        self._spool, most, problems = tempfile.TemporaryFile("w+"), 1, []  # noqa: SIM115
        self._worker, self._backend, forecast = worker, backend, 0.0
        cap = self.spec.sampling.max_seconds or math.inf
        allowance = 0.7 * cap / len(self.tasks)  # the rest is for the calibration
        settle = partial(worker.settle, backend, allowance)
        with naming_sources(self.spec):
            for design, text, need in pool.ordered(executor, settle, self._stored(some)):
                most = max(most, need)
                forecast += 0 if self.folder.begun(design.task) else design.forecast
                if text is not None:
                    print(json.dumps([design.model_dump(), text]), file=self._spool)
                if design.problem:
                    problems.append(f"{design.task} {design.problem}")
                if design.folded and design.places:
                    _, places = self._read_on.setdefault(design.noise_scale, (design, set()))
                    places.update(design.places)
        if some is None and forecast and cap < math.inf:  # later rounds are sized to fit
            self._check_cap(cap, forecast)
        if problems:
            more = f", and {len(problems) - 1} more circuit(s) are as bad" if problems[1:] else ""
            warn(with_sources(self.spec, problems[0]) + more, stacklevel=3)
        return most

    def _check_cap(self, cap: float, forecast: float) -> None:
        every = points(stored_tasks([self.folder]), map) if self.folder.exists else ()
        spent = sum(point.rows[0].get("processor_seconds", 0) for point in every if point.rows)
        if spent + forecast > cap:
            what = f"{spent:.0f} are spent, and the new circuits'" if spent else "the"
            raise InputError(
                f"sampling.max_seconds is {cap:g}, but {what} first round alone takes about "
                f"{forecast:.0f}. Raise it, or start with a larger error"
            )

    def _calibrations(self) -> list[tuple[Design, str | None]]:
        return [
            (design.calibration(sorted(places)), None) for design, places in self._read_on.values()
        ]

    def _grow(self, runner: Runner) -> bool:
        """Adds shots to a single circuit, or circuits to a family. False if nothing was added."""
        mapper = partial(self._estimated, runner.readers)
        self.points = list(points(stored_tasks([self.folder]), mapper))
        more = next_round(self.spec, self.points)
        for stored, design in more.designs:
            self.folder.add_design(design, stored.circuit())
        if more.realizations:
            self.folder.set_realizations(more.realizations)
            before = {task.name for task in self.tasks}
            self.tasks = tasks(self.spec, self.folder.manifest()["realizations"])
            new = [task for task in self.tasks if task.name not in before]
            self.settle(self._worker, self._backend, runner.executor, new)
            self._store_designs()
        if grown := bool(more.designs or more.realizations):
            self.points = []
        return grown

    def _estimated(
        self, executor: Executor, estimate: Callable[[StoredTask], Any], every: Iterable[StoredTask]
    ) -> Iterator[Any]:
        """A task is estimated again only if it, or the shared calibration, has gained shots."""
        shared = sorted(self.folder.path.glob(f"samples/{CALIBRATION}*/*"))
        keys = {
            one.task.name: (
                one,
                shared + sorted(self.folder.path.joinpath("samples", one.task.name).glob("*")),
            )
            for one in every
        }
        stale = [
            one for name, (one, key) in keys.items() if self._estimates.get(name, [None])[0] != key
        ]
        for one, found in zip(stale, pool.ordered(executor, estimate, stale), strict=True):
            self._estimates[one.task.name] = keys[one.task.name][1], found
        return (self._estimates[name][1] for name in keys)

    def results(self, report: bool, mapper: Mapper = map) -> Results:
        every = self.points or points(stored_tasks([self.folder]), mapper)
        return analysed([self.folder], report, None, every)

    def announce(self) -> None:
        """For jobs that will be paid for, the notes cannot wait for the report."""
        for note in self._notes:
            warn(note, stacklevel=3)

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self.folder.writing(self.spec, self.backend, self._sha256, self._salt, self._notes):
            self._store_designs()
            yield

    def _store_designs(self) -> None:
        with self._spool as spool:
            spool.seek(0)
            for about, text in map(json.loads, spool):
                self.folder.add_design(Design.model_validate(about), text)

    def _known_as(self, text: str) -> str | None:
        """The folder's hash for its circuit, if this is the same one in other words.

        Two readers of one OpenQASM file need not write the same JSON.
        """
        task, draft = next(self.folder.drafts())
        old = self.folder.circuit(task.name) if self.folder.design(draft) else text
        if task.point or old == text:
            return None
        first, second = (files.from_stored_json(one, "the circuit") for one in (old, text))
        return self.folder.manifest()["circuit_sha256"] if files.same(first, second) else None
