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
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.jobs import exact, work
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
    _spool: IO[str] | None = field(default=None, repr=False)

    @classmethod
    def open(cls, spec: Spec, base: Path, out: str | Path, backend: str) -> "Experiment":
        """`base` is the folder that the spec's file names are relative to."""
        if backend == "exact":  # it runs no protocol
            spec = spec.model_copy(update={"protocol": ProtocolSection()})
        opened = cls(spec, *circuit_file(spec, base), RunFolder(out), backend)
        opened.folder.check(spec, backend, opened.sha256)
        return opened

    def prepare(self, target: "Target | None", backend: Backend | None, executor: Executor) -> int:
        """Checks every task's circuit, and returns the most memory that a job needs.

        The circuits wait in a temporary file: a refusal leaves the folder as it was, and a long
        sweep does not fill the memory.
        """
        # A stored circuit wins over a rebuilt one, whose random numbers could change with numpy.
        sources = ((task, self.folder.circuit(task) or self.text) for task in tasks(self.spec))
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
        with self.folder.writing(self.spec, self.backend, self.sha256):
            if self._spool is not None:
                with self._spool as spool:
                    spool.seek(0)
                    for task, line in zip(tasks(self.spec), spool, strict=True):
                        if not self.folder.has_circuit(task):
                            self.folder.add_circuit(task, StoredCircuit(**json.loads(line)))
            yield

    def circuits(self) -> Iterator[tuple[Task, StoredCircuit]]:
        return (
            (task, circuit) for task in tasks(self.spec) if (circuit := self.folder.circuit(task))
        )

    def add_exact(self) -> None:
        for task, circuit in self.circuits():
            if self.folder.values("exact", task, repair=True) is None:
                self.folder.add_values("exact", task, exact.summed(self.spec, task, circuit.json))
