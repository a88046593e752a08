"""Begun tasks whose circuits now compile to other qubits, as after an update of this package.

New qubits need a calibration, which costs processor time. So a task moves only once it has a job
for them, and one whose jobs are all in or out finishes where it began.
"""

from collections.abc import Iterator

from mipt_qsvt.execution.outbox import Outbox
from mipt_qsvt.experiment import rounds
from mipt_qsvt.store.design import Design, Placement
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import CALIBRATE, Samples


class Moves:
    """Holds new placements back until they are needed."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._waiting: dict[str, tuple[Design, Placement]] = {}

    def postponed(self, before: Design, design: Design) -> Design:
        """`design`, on the qubits of `before` if it needs no others yet."""
        old, new = before.placement, design.placement
        if set(new.places) <= set(old.places):
            return design
        # Format 1 did not store a task's places, but its jobs have them.
        had = old.places or sorted(self._read(design))
        places = [place for place in had if place in new.places or not old.places]
        ran = old.model_dump(include={"rates", "gates", "layout"}, exclude_defaults=True)
        staying = design.changed(placement=ran | {"places": places})
        if self._must_move(staying, new):
            return design
        self._waiting[design.task] = staying, new
        return staying

    def due(self) -> Iterator[Design]:
        """The stored designs that can wait no longer, with their new placements."""
        for task, (staying, new) in list(self._waiting.items()):
            design = self._folder.design(staying)
            if design and self._must_move(design, new):
                del self._waiting[task]
                yield design.changed(placement=new)

    def _must_move(self, design: Design, new: Placement) -> bool:
        if self._read(design) & set(new.places) - set(design.placement.places):
            return True
        due = rounds.due(Progress(design, self._stored(design)))
        unwritten = rounds.uncovered(due, [info.request for info in self._out(design)])[1]
        return any(request.round != CALIBRATE for request in unwritten)

    def _read(self, design: Design) -> set[str]:
        """The places of the data in its jobs, whether those are in or out."""
        jobs: list[Samples | JobInfo] = [*self._stored(design), *self._out(design)]
        return {place for job in jobs for place in job.places}

    def _stored(self, design: Design) -> list[Samples]:
        """Without damaged jobs, which are due again."""
        paths = sorted((self._folder.path / "samples" / design.task).glob("[!.]*.parquet"))
        return list(filter(None, map(self._folder.read_samples, paths)))

    def _out(self, design: Design) -> list[JobInfo]:
        return Outbox(self._folder, "").unanswered(design.task)
