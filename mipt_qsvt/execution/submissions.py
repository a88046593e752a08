"""Takes a round's jobs to Quantum Engine and brings their shots back, each exactly once.

A job's ids are stored before it is sent, and the server is always asked about those ids before
anything is sent under them. So the process may die at any point, and a later one carries on.
"""

import json
import warnings
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace

import cirq
import pandas as pd

from mipt_qsvt.backends.engine import (
    MISSING,
    RUNNING,
    SUCCESS,
    WORTH_RETRYING,
    Busy,
    Refused,
)
from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.execution import result_files
from mipt_qsvt.execution.engine_device import EngineDevice
from mipt_qsvt.execution.loop import Store
from mipt_qsvt.execution.outbox import Outbox, manifest
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.samples import TRIAL

_ASKING = "asking Quantum Engine about a job"
_DOUBTS = 3  # a new job may take a moment to show
_ATTEMPTS = 3  # for each time that the user agrees to a job


@dataclass(frozen=True)
class Submission:
    """A job's latest attempt.

    Attributes:
        doubts: None until the server has acknowledged it; then how often it has since denied that.
    """

    program_id: str
    job_id: str
    attempt: int
    shots: int
    source: Mapping[str, str] = field(default_factory=dict)
    doubts: int | None = None
    failure: str | None = None


@dataclass(eq=False)
class EngineRunner(Outbox):
    """The arguments are those of `run_on_engine`."""

    device: EngineDevice
    worker: Worker
    confirm: Callable[[pd.DataFrame], bool]
    max_shots: int | None
    in_flight: int
    wait: bool
    report: Callable[[int], object]

    def __post_init__(self) -> None:
        super().__init__(self.device.folder, "engine/jobs", self.worker)
        self.service, self.patience = self.device.service, self.device.patience
        # The selector for new jobs, and the name of their stored calibration.
        self.config: tuple[Mapping[str, str], str] | None = None

    def collect(self, store: Store) -> bool:
        """One round of every task; but long circuits are tried before anything else."""
        self._store_samples, self.config, due = store, None, list(self.due.values())
        jobs = [info for info in due if info.request.round == TRIAL] or due
        # What is paid for comes in first, whatever has become of the device.
        running, unsent = self._survey(jobs)
        if unsent:
            try:
                self._check_budget(unsent)
                programs = {info.program: info for info in unsent}.values()
                now = self.device.checked(self.content(info)["circuit"] for info in programs)
            except InputError:
                self._deliver(running, [])
                raise
            if not self.confirm(manifest(unsent)):
                return False
            self.config = now.selector, self.device.store_calibration(now)
            for info in unsent:
                self._enrol(info)
        return not self._deliver(running, unsent) and bool(jobs)

    def forget_unsent(self) -> None:
        """Collects what is done, and leaves what never ran to be written anew."""
        self._store_samples = lambda task, job, file: self.folder.add_samples(task, job.job, file)
        unsent = self._survey(self.unanswered())[1]
        for _ in range(_DOUBTS):  # a job whose reply was lost may take a moment to show
            if any((last := self._submission(info)) and last.source for info in unsent):
                self.patience.pause(_ASKING)
                unsent = self._survey(unsent)[1]
        for info in unsent:
            if (last := self._submission(info)) and last.failure is None:  # it costs no budget
                self._store(info, replace(last, attempt=last.attempt - 1, failure="never sent"))
            self.withdraw([info])
            (self.folder.path / f"tickets/{info.task}/{info.job}.json").unlink()

    def submitted(self, info: JobInfo) -> bool:
        return (self.folder.path / _name(info.job)).exists()

    def _submission(self, info: JobInfo) -> Submission | None:
        return self._load(_name(info.job)) if self.submitted(info) else None

    def _survey(self, jobs: list[JobInfo]) -> tuple[list[JobInfo], list[JobInfo]]:
        """Collects what is done. Returns the jobs that are running, and those still to be sent."""
        states, queue = {}, deque(jobs)

        def ask() -> None:
            while queue:
                queue.rotate(-1)  # so that a job whose answer is late holds up no other
                states[queue[-1]] = self._ask(queue[-1])[0]
                queue.pop()

        self.patience.insist(_ASKING, ask)
        unsent = [info for info in jobs if states[info] not in (RUNNING, SUCCESS)]
        return [info for info in jobs if states[info] == RUNNING], unsent

    def _check_budget(self, more: list[JobInfo]) -> None:
        if self.max_shots is None:
            return
        paths = self.folder.path.glob(_name("[!.]*"))
        stored = {path.stem: self._load(_name(path.stem)) for path in paths}
        # An attempt counts once its ids are stored, unless the server says that it never came.
        unsent = {p.job for p in more if p.job in stored and stored[p.job].failure is None}
        spent = sum(s.shots * (s.attempt - (job in unsent)) for job, s in stored.items())
        if spent + (wanted := sum(info.shots for info in more)) > self.max_shots:
            raise InputError(
                f"the next jobs take {wanted:,} shots, and {max(0, self.max_shots - spent):,} of "
                f"the budget of {self.max_shots:,} are left. Raise it to {spent + wanted:,}, or "
                "analyze the folder as it is"
            )

    def _enrol(self, info: JobInfo) -> None:
        """Stores the ids of the job's next attempt, unless its last was never sent."""
        if (last := self._submission(info)) is None or last.failure is not None:
            attempt = 1 if last is None else last.attempt + 1
            ids = f"{self.device.prefix}-{info.program}", f"{info.job}-{attempt}"
            self._store(info, Submission(*ids, attempt, info.shots))

    def _deliver(self, running: list[JobInfo], unsent: list[JobInfo]) -> int:
        """Sends and collects until all are back, or only sends without `wait`. Returns those left.

        After a failure that is not worth retrying, nothing more is sent, and the rest is collected.
        """
        failures, retries, wait = list[Exception](), Counter[str](), self.wait
        while True:
            busy = ""
            try:
                while unsent and len(running) < self.in_flight and not failures:
                    # It counts as out even if the call fails: only the server can say.
                    running.append(info := unsent.pop(0))
                    try:
                        self._send(info)
                    except Refused as error:
                        failures.append(_failure(info, f"was refused: {error}"))
                        running.pop()
            except Busy as error:
                busy = f" ({error})"
                if wait:
                    self.patience.retrying("submitting a job", error)
            try:
                for info in list(running) if wait else ():
                    running.append(running.pop(0))  # a late answer holds up no other job
                    state, message = self._ask(info)
                    if state == RUNNING:
                        continue
                    running.remove(info)
                    if state == SUCCESS:
                        self.patience.reset()
                    elif self.config is None and state in (MISSING, *WORTH_RETRYING):
                        continue  # it is due again, once there is a device to send it to
                    elif state == MISSING or self._retry(info, state, message, retries, failures):
                        unsent.append(info)
            except Busy as error:
                busy = f" ({error})"
                self.patience.retrying(_ASKING, error)
            self.report(left := len(running) + len(unsent))
            if failures and not (wait and running):
                raise failures[0]
            if busy and not wait:
                warnings.warn(
                    f"Quantum Engine is busy{busy}; not every job was submitted", stacklevel=2
                )
            if not left or not wait:
                return left
            self.patience.pause(f"{left} job(s) on Quantum Engine{busy}")

    def _retry(
        self,
        info: JobInfo,
        state: str,
        message: str,
        retries: Counter[str],
        failures: list[Exception],
    ) -> bool:
        retries[info.job] += 1
        if state not in WORTH_RETRYING or retries[info.job] >= _ATTEMPTS:
            failures.append(
                _failure(info, f"ended with {state}: {brief(message or 'no reason given')}")
            )
            return False
        try:
            self._check_budget([info])
        except InputError as error:
            failures.append(error)
            return False
        self.patience.retrying(f"job {info.job}", f"{state}: {brief(message)}")
        self._enrol(info)
        return True

    def _send(self, info: JobInfo) -> None:
        stored = self._submission(info)
        assert stored is not None and self.config is not None
        selector, calibration = self.config
        content = self.content(info)
        stored = replace(stored, source={**selector, "calibration": calibration})
        self._store(info, stored)
        self.service.submit(stored.program_id, stored.job_id, content, selector)
        self._store(info, replace(stored, doubts=0))

    def _ask(self, info: JobInfo) -> tuple[str, str]:
        """The job's state and any message, after storing its shots or its failure."""
        if (stored := self._submission(info)) is None:
            return MISSING, ""
        ids = stored.program_id, stored.job_id
        state, message = self.service.state(*ids)
        if state == MISSING and stored.doubts is not None:
            if stored.doubts < _DOUBTS:
                self._store(info, replace(stored, doubts=stored.doubts + 1))
                return RUNNING, ""
            state, message = "DELETED", "the server had it, and no longer does"
        if state == SUCCESS:
            # Release 0.1 measured all qubits under one key, and only the circuit has their order.
            one_key = len(info.keys) < info.shape[2] and self.intact(info)
            results = self.service.results(*ids, self.content(info)["circuit"] if one_key else None)
            try:
                bits = result_files.bits_of(results, info)
            except InputError as error:
                kept = f"engine/unusable/{ids[1]}.json"
                self.folder.write(kept, cirq.to_json(list(results)))
                state, message = "unusable results", f"they are kept in {kept}; {error}"
            else:
                source = {"program_id": ids[0], "job_id": ids[1], **stored.source}
                samples = info.samples(bits, source)
                self.due.pop(info.job, None)
                self._store_samples(info.task, samples, samples.to_parquet())
                self.withdraw([info])
        if state == RUNNING and (stored.doubts != 0 or stored.failure):
            self._store(info, replace(stored, doubts=0, failure=None))
        elif state not in (MISSING, RUNNING, SUCCESS):
            self._store(info, replace(stored, failure=state))
        return state, message

    def _load(self, name: str) -> Submission:
        keys = [item.name for item in fields(Submission)]
        stored = self.folder.json(name, *keys)
        return Submission(*(stored[key] for key in keys))

    def _store(self, info: JobInfo, stored: Submission) -> None:
        self.folder.write(_name(info.job), json.dumps(vars(stored)))


def _failure(info: JobInfo, what: str) -> OSError:
    if info.request.round != TRIAL:
        return OSError(f"job {info.job} {what}")
    return OSError(
        f"job {info.job} {what}. It was a trial of the long circuit of {info.task}, and no job "
        "that needs it has been sent. If it is too long, start a new folder with a lower degree"
    )


def _name(job: str) -> str:
    return f"engine/submissions/{job}.json"
