"""The checks that come before a folder is written to, whatever will run the jobs."""

import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING
from warnings import warn

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.circuits import files
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.jobs import exact, work
from mipt_qsvt.experiment.specs.remarks import remarks
from mipt_qsvt.experiment.specs.sections import ProtocolSection
from mipt_qsvt.experiment.specs.sources import circuit_file
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task, tasks
from mipt_qsvt.experiment.store.folder import RunFolder

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target


@dataclass
class Experiment:
    """A spec, the text and hash of its circuit file, and a folder that holds no other."""

    spec: Spec
    text: str | None
    sha256: str | None
    folder: RunFolder
    backend: str
    salt: str
    notes: list[str]
    _spool: IO[str] | None = field(default=None, repr=False)

    @classmethod
    def open(cls, spec: Spec, base: Path, out: str | Path, backend: str) -> "Experiment":
        """`base` is the folder that the spec's file names are relative to."""
        text, sha256 = circuit_file(spec, base)
        notes, folder = list(remarks(spec, text, backend)), RunFolder(out)
        if backend == "exact":  # it runs no protocol
            spec = spec.model_copy(update={"protocol": ProtocolSection()})
        salt = folder.manifest()["salt"] if folder.exists else (sha256 or "")[:16]
        if text is not None and folder.exists:
            sha256 = _known_as(folder, text) or sha256
        folder.check(spec, backend, sha256)
        if backend.startswith(("engine:", "package:")):  # before anything is paid for
            for note in notes:
                warn(note, stacklevel=3)
        return cls(spec, text, sha256, folder, backend, salt, notes)

    @property
    def tasks(self) -> list[Task]:
        return tasks(self.spec, self.salt)

    def prepare(self, target: "Target | None", backend: Backend | None, executor: Executor) -> int:
        """Checks every task's circuit, and returns the most memory that a job needs.

        The circuits wait in a temporary file: a refusal leaves the folder as it was, and a long
        sweep does not fill the memory.
        """
        # A stored circuit wins over a rebuilt one, whose random numbers could change with numpy.
        sources = ((task, self.folder.circuit(task) or self.text) for task in self.tasks)
        self._spool, most, problems = tempfile.TemporaryFile("w+"), 1, []  # noqa: SIM115
        check = partial(work.prepare, self.spec, target, backend)
        for task, circuit, need in pool.ordered(executor, check, sources):
            self._spool.write(json.dumps(vars(circuit)) + "\n")
            most = max(most, need)
            if circuit.problem:
                problems.append(f"{task.name} {circuit.problem}")
        if problems:
            more = f", and {len(problems) - 1} more circuit(s) are as bad" if problems[1:] else ""
            warn(f"{problems[0]}{more}", stacklevel=3)
        return most

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self.folder.writing(self.spec, self.backend, self.sha256, self.salt, self.notes):
            if self._spool is not None:
                with self._spool as spool:
                    spool.seek(0)
                    for task, line in zip(self.tasks, spool, strict=True):
                        if (circuit := StoredCircuit(**json.loads(line))) != self.folder.circuit(
                            task
                        ):
                            self.folder.add_circuit(task, circuit)
            yield

    def circuits(self) -> Iterator[tuple[Task, StoredCircuit]]:
        return ((task, circuit) for task in self.tasks if (circuit := self.folder.circuit(task)))

    def add_exact(self) -> None:
        for task, circuit in self.circuits():
            if self.folder.values("exact", task, repair=True) is None:
                self.folder.add_values("exact", task, exact.summed(self.spec, task, circuit.json))


def _known_as(folder: RunFolder, text: str) -> str | None:
    """The folder's hash for its circuit, if this is the same one in other words.

    Two readers of one OpenQASM file need not write the same JSON.
    """
    stored = folder.circuit(folder.tasks()[0]) if folder.spec().circuit.file else None
    if stored is None or stored.json == text:
        return None
    first, second = (files.from_json(one, "the circuit") for one in (stored.json, text))
    return folder.manifest()["circuit_sha256"] if files.same(first, second) else None
