"""A spec together with its folder, and the checks that come before anything is settled."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from mipt_qsvt.circuits import files
from mipt_qsvt.errors import InputError
from mipt_qsvt.execution.samplers import compared
from mipt_qsvt.experiment import trajectories
from mipt_qsvt.memo import kept
from mipt_qsvt.planning.spec_notes import notes_on_spec
from mipt_qsvt.spec.labels import check_sweeps, label_notes
from mipt_qsvt.spec.sections import ProtocolSection
from mipt_qsvt.spec.sources import circuit_file
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.tasks import Task, check_sizes, tasks
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.folder import RunFolder


class Opened:
    """Refuses a folder that holds another experiment, and writes nothing.

    Args:
        base: The folder that the spec's file names are relative to.
        sampler: What can be told of the user's own sampler, if the backend is one.
    """

    def __init__(
        self,
        spec: Spec,
        base: Path,
        out: str | Path,
        backend: str,
        sampler: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder, self.backend = RunFolder(out), backend
        if spec.hardware.noise_scale and backend.startswith(("engine:", "package:", "sampler:")):
            raise InputError(
                "hardware.noise_scale scales a virtual processor's noise, and these jobs will not "
                "meet that; remove it"
            )
        self._text, self._sha256 = circuit_file(spec.circuit.file, base)
        stored = self.folder.manifest() if self.folder.exists else {}
        self._salt = stored.get("salt", (self._sha256 or "")[:16])
        check_sizes(spec, spec.circuit.circuits or ())
        check_sweeps(spec, self.folder.spec() if stored else None)
        # One circuit of an ensemble can look odd by chance.
        some = tasks(spec)[: 8 if spec.circuit.circuits else 1]
        notes = [
            list(notes_on_spec(Draft.of(spec, t, "", backend), self._circuit(t))) for t in some
        ]
        self._notes = [note for note in notes[0] if all(note in others for others in notes)]
        self._notes += label_notes(spec.circuit.circuits or ())
        # The exact backend runs no protocol.
        self.spec = spec.changed(protocol=ProtocolSection()) if backend == "exact" else spec
        if backend in ("qsim", "exact"):
            self.spec = self.spec.changed(hardware={"noise_scale": None})
        if stored and self._text and self._sha256 != stored["circuit_sha256"]:
            self._sha256 = stored["circuit_sha256"] if self._holds(self._text) else self._sha256
        self.folder.check(self.spec, backend, self._sha256)
        self._sampler = stored.get("sampler") or sampler or {}
        self._notes += compared(self._sampler, sampler or {}, self.folder.path)
        # A family keeps the circuits that it has, also when `error` now chooses their number.
        self.realizations = dict(stored.get("realizations", {}))
        if stored and self.spec.circuit.sweep and self.spec.left_open("circuit"):
            for task, _ in self.folder.drafts():
                first = task.first.name
                self.realizations[first] = max(
                    self.realizations.get(first, 0), task.realization + 1
                )

    @property
    def tasks(self) -> list[Task]:
        return self._tasks(tuple(self.realizations.items()))

    @kept
    def _tasks(self, realizations: tuple[tuple[str, int], ...]) -> list[Task]:
        return tasks(self.spec, dict(realizations))

    @property
    def to_prepare(self) -> list[Task]:
        """The exact backend only checks a task, and a family's first circuit stands for all."""
        every = self.backend != trajectories.BACKEND or not self.spec.circuit.sweep
        return [t for t in self.tasks if every or not t.realization]

    def stored(self, some: Sequence[Task]) -> Iterator[tuple[Design | None, Draft, str | None]]:
        """Each task's design, if it has begun; its draft; and its circuit, unless a family's."""
        drafts = Draft.each(self.spec, some, self._salt, self.backend)
        for task, draft in zip(some, drafts, strict=True):
            design = None if self.backend == trajectories.BACKEND else self.folder.design(draft)
            # A stored circuit wins over a rebuilt one, whose random numbers can change with numpy.
            yield design, draft, self.folder.circuit(task.name) if design else self._circuit(task)

    def announce(self) -> None:
        """For jobs that will be paid for, the notes cannot wait for the report."""
        for note in self._notes:
            warn(note, stacklevel=3)

    def writing(self) -> AbstractContextManager[None]:
        about = {"salt": self._salt, "notes": self._notes, "sampler": self._sampler}
        about["realizations"] = self.realizations
        return self.folder.writing(self.spec, self.backend, self._sha256, **about)

    def _circuit(self, task: Task) -> str | None:
        return task.own.text if task.own else self._text

    def _holds(self, text: str) -> bool:
        """Whether the folder's circuit is this one in other words.

        Two readers of one OpenQASM file need not write the same JSON. The exact backend stores no
        circuit, but the same one gives the same trajectories again.
        """
        task, draft = next(self.folder.drafts())
        if task.point or task.own:
            return False
        if self.folder.design(draft):
            both = self.folder.circuit(task.name), text
            return files.same(*(files.from_stored_json(one, "the circuit") for one in both))
        if not (stored := self.folder.trajectories().get(task.name)):
            return False
        trajectories.check(draft, text)
        on_qsim = self.folder.manifest()["trajectories_on_qsim"]
        again = trajectories.values([draft], text, on_qsim)[task.name]
        return stored["qubits"] == again["qubits"] and all(
            np.allclose(values, again["values"].get(key, np.nan), atol=1e-4)
            for key, values in stored["values"].items()
        )
