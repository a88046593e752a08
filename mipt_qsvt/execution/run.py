"""A spec together with its folder, and the checks that come before that is written to."""

import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from warnings import warn

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.circuits import files
from mipt_qsvt.errors import InputError
from mipt_qsvt.execution import pool
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.planning.remarks import remarks
from mipt_qsvt.spec.sections import ProtocolSection
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.folder import RunFolder


class Run:
    """Refuses a folder that holds another experiment. File names are relative to `base`."""

    def __init__(self, spec: Spec, base: Path, out: str | Path, backend: str) -> None:
        self.folder, self.backend = RunFolder(out), backend
        if spec.hardware.noise_scale and backend.startswith(("engine:", "package:", "sampler:")):
            raise InputError(
                "hardware.noise_scale scales a virtual processor's noise, and these jobs will not "
                "meet that; remove it"
            )
        self._text, self._sha256 = circuit_file(spec, base)
        self._salt = (
            self.folder.manifest()["salt"] if self.folder.exists else (self._sha256 or "")[:16]
        )
        self._notes = list(remarks(Design.draft(spec, tasks(spec)[0], "", backend), self._text))
        # The exact backend runs no protocol.
        self.spec = spec.changed(protocol=ProtocolSection()) if backend == "exact" else spec
        if backend in ("qsim", "exact"):
            self.spec = self.spec.changed(hardware={"noise_scale": None})
        self.tasks = tasks(self.spec)
        if self._text is not None and self.folder.exists:
            self._sha256 = self._known_as(self._text) or self._sha256
        self.folder.check(self.spec, backend, self._sha256)

    def designs(self) -> Iterator[tuple[Design, str | None]]:
        """Each task's design and circuit. A task that has none stored gives its draft."""
        for task in self.tasks:
            draft = Design.draft(self.spec, task, self._salt, self.backend)
            design = self.folder.design(draft)
            # A stored circuit wins over a rebuilt one, whose random numbers can change with numpy.
            yield (design, self.folder.circuit(task.name)) if design else (draft, self._text)

    def settle(self, worker: Worker, backend: Backend | None, executor: Executor) -> int:
        """Settles and checks every task, and returns the most memory that a step needs.

        The designs wait in a temporary file: a refusal leaves the folder as it was, and a long
        sweep does not fill the memory.
        """
        self._spool, most, problems = tempfile.TemporaryFile("w+"), 1, []  # noqa: SIM115
        settle = partial(worker.settle, backend)
        for design, text, need in pool.ordered(executor, settle, self.designs()):
            most = max(most, need)
            if text is not None:
                print(json.dumps([design.model_dump(), text]), file=self._spool)
            if design.problem:
                problems.append(f"{design.task} {design.problem}")
        if problems:
            more = f", and {len(problems) - 1} more circuit(s) are as bad" if problems[1:] else ""
            warn(f"{problems[0]}{more}", stacklevel=3)
        return most

    def announce(self) -> None:
        """For jobs that will be paid for, the notes cannot wait for the report."""
        for note in self._notes:
            warn(note, stacklevel=3)

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self.folder.writing(self.spec, self.backend, self._sha256, self._salt, self._notes):
            with self._spool as spool:
                spool.seek(0)
                for about, text in map(json.loads, spool):
                    self.folder.add_design(Design.model_validate(about), text)
            yield

    def _known_as(self, text: str) -> str | None:
        """The folder's hash for its circuit, if this is the same one in other words.

        Two readers of one OpenQASM file need not write the same JSON.
        """
        task, draft = next(self.folder.drafts())
        old = self.folder.circuit(task.name) if self.folder.design(draft) else text
        if task.point or old == text:
            return None
        first, second = (files.from_json(one, "the circuit") for one in (old, text))
        return self.folder.manifest()["circuit_sha256"] if files.same(first, second) else None
