"""Jobs on processes of this machine or of a cluster. Only the parent touches the run folder."""

import secrets
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from typing import TYPE_CHECKING, Any

import cirq

from mipt_qsvt.backends.job import Backend
from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import prefixed
from mipt_qsvt.execution import pool
from mipt_qsvt.execution.loop import Runner, Store
from mipt_qsvt.experiment import combinations, trajectories
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.planning import checks, settle
from mipt_qsvt.planning.facts import described
from mipt_qsvt.states.programs import hybrid_of
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.samples import Samples

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.compile import Target

_MOST_TASKS = 8
_NO_CIRCUIT = HybridCircuit((), (), cirq.FrozenCircuit())


class Worker:
    """Keeps a run's latest compiled tasks. Sent to another process, it becomes that one's own."""

    _here: "Worker | None" = None

    def __init__(self, target: "Target | None", run: str = "") -> None:
        self.target, self._run = target, run or secrets.token_hex(8)
        self._tasks: dict[str, CompiledTask] = {}
        Worker._here = self  # so a fork inherits what is compiled

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker._arrive, (self.target, self._run)

    @staticmethod
    def _arrive(target: "Target | None", run: str) -> "Worker":
        return Worker._here if Worker._here and Worker._here._run == run else Worker(target, run)

    def compiled(self, design: Design, circuit: str | None) -> CompiledTask:
        if design.is_calibration:
            return CompiledTask(design, _NO_CIRCUIT, self.target)
        task = self._tasks.get(design.task)
        task = task or CompiledTask(design, hybrid_of(design, circuit), self.target)
        task.design = design
        return self._keep(task)

    def _keep(self, task: CompiledTask) -> CompiledTask:
        self._tasks = dict([*self._tasks.items(), (task.design.task, task)][-_MOST_TASKS:])
        return task

    def settle(
        self,
        backend: Backend | None,
        allowance: float,
        given: tuple[Design | None, Draft, str | None],
    ) -> tuple[Design | None, str | None, int]:
        """From any stored design, the draft and the circuit's text.

        Returns the design; its circuit, if the two are to be stored; and the memory that it needs.
        """
        before, draft, text = given
        if draft.backend == trajectories.BACKEND:
            return None, None, trajectories.check(draft, text)
        hybrid = hybrid_of(draft, text)
        if before:
            task = CompiledTask(settle.topped_up(before, draft), hybrid, self.target)
            combinations.check(task.design, before.facts.size)
        else:
            task = described(draft, hybrid, self.target, text)
        with prefixed(f"{draft.task} cannot run: "):
            if not before:
                checks.check_simplest(task, backend)
                task = settle.settled(task, allowance)
            need = checks.check(self._keep(task), backend, begun=before is not None)
        same = before and task.design.model_dump() == before.model_dump()
        return task.design, None if same else text or files.to_json(hybrid), need

    def sample(
        self, backend: Backend, design: Design, circuit: str, request: Request
    ) -> tuple[str, Samples, bytes]:
        job, info = self.compiled(design, circuit).job(request)
        samples = info.samples(backend.run(job))
        return design.task, samples, samples.to_parquet()


class Workers(Runner):
    """Keeps a few steps submitted, from as few tasks as that takes."""

    def __init__(self, worker: Worker, backend: Backend | None, executor: Executor) -> None:
        self._worker, self._backend, self.executor = worker, backend, executor
        # An inline executor runs a step as it is submitted, so it must not be given a queue.
        self._ahead = 1 if (width := pool.width(executor)) == 1 else 3 * width
        self._ready: deque[tuple[Callable[[], Any], Callable[[Any], None] | None]] = deque()
        self._running: dict[Future[Any], Callable[[Any], None] | None] = {}

    def has_room(self) -> bool:
        return len(self._ready) + len(self._running) < self._ahead

    def submit(self, design: Design, circuit: str, due: list[Request]) -> int:
        assert self._backend is not None
        sample = partial(self._worker.sample, self._backend, design, circuit)
        self._ready += ((partial(sample, request), None) for request in due)
        return len(due)

    def compute(self, step: Callable[[], Any], then: Callable[[Any], None]) -> None:
        self._ready.append((step, then))

    def collect(self, store: Store) -> bool:
        while self._ready and len(self._running) < self._ahead:
            step, then = self._ready.popleft()
            self._running[self.executor.submit(step)] = then
        done = wait(self._running, return_when=FIRST_COMPLETED).done
        for future in done:
            (self._running.pop(future) or (lambda result: store(*result)))(future.result())
        return bool(done)
