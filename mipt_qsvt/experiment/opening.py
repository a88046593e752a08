"""The checks that come before a folder is written to, whatever will run the jobs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.experiment import pool, work
from mipt_qsvt.experiment.folder import RunFolder
from mipt_qsvt.experiment.sources import circuit_file
from mipt_qsvt.experiment.spec import Spec, SpecLike, load
from mipt_qsvt.experiment.tasks import Circuit, Task, tasks

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler import Target


@dataclass(frozen=True)
class Experiment:
    """A spec, the text and hash of its circuit file, and a folder that holds no other."""

    spec: Spec
    text: str | None
    sha256: str | None
    folder: RunFolder
    backend: str

    @classmethod
    def read(cls, source: SpecLike, out: str | Path, backend: str) -> "Experiment":
        spec, base = load(source)
        opened = cls(spec, *circuit_file(spec, base), RunFolder(out), backend)
        opened.folder.check(spec, backend, opened.sha256)
        return opened

    def prepare(
        self, target: "Target | None", backend: Backend | None, workers: int
    ) -> tuple[dict[Task, Circuit], int]:
        """Every task's circuit, and the most memory that a job needs. Writes nothing."""
        todo = tasks(self.spec)
        # A stored circuit wins over a rebuilt one, whose random numbers could change with numpy.
        sources = [self.folder.circuit(task) or self.text for task in todo]
        with pool.executor(min(workers, len(todo))) as executor:
            arguments = repeat(self.spec), todo, sources, repeat(target), repeat(backend)
            circuits, needs = zip(*executor.map(work.prepare, *arguments), strict=True)
        return dict(zip(todo, circuits, strict=True)), max(needs)

    @contextmanager
    def writing(self, circuits: Mapping[Task, Circuit]) -> Iterator[None]:
        with self.folder.writing(self.spec, self.backend, self.sha256):
            for task, circuit in circuits.items():
                if self.folder.circuit(task) is None:
                    self.folder.add_circuit(task, circuit)
            yield

    def add_exact(self, circuits: Mapping[Task, Circuit]) -> None:
        for task, circuit in circuits.items():
            if self.folder.exact(task) is None:
                self.folder.add_exact(task, work.exact(self.spec, task, circuit))
