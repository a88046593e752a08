"""Takes a round's jobs to Quantum Engine and brings their shots back, each exactly once.

A job's ids are stored before it is sent, and the server is always asked about those ids before
anything is sent under them. So the process may die at any point, and a later one carries on.
"""

import json
import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TypeVar

import cirq

from mipt_qsvt.backends.engine import (
    MISSING,
    RUNNING,
    SUCCESS,
    WORTH_RETRYING,
    Busy,
    Refused,
    Service,
)
from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.experiment.away import returns
from mipt_qsvt.experiment.away.outbox import Outbox, Parcel, submission_name
from mipt_qsvt.experiment.protocol import TRIAL

T = TypeVar("T")

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds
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


@dataclass
class Patience:
    """Pauses that double while nothing happens, up to a deadline."""

    seconds: float
    _start: float = field(default_factory=time.monotonic)
    _pause: float = 0
    _said: set[str] = field(default_factory=set)

    def retrying(self, what: str, why: object) -> None:
        if (text := f"{what} failed ({why}); trying again") not in self._said:
            self._said.add(text)
            warnings.warn(text, stacklevel=2)

    def reset(self) -> None:
        self._pause = 0

    def pause(self, waiting_for: str) -> None:
        left = self._start + self.seconds - time.monotonic()
        if left <= 0:
            raise TimeoutError(f"gave up after {self.seconds:g} s, waiting for {waiting_for}")
        self._pause = min(LONGEST_PAUSE, 2 * self._pause or FIRST_PAUSE)
        time.sleep(min(left, self._pause))

    def insist(self, what: str, call: Callable[[], T]) -> T:
        while True:
            try:
                return call()
            except Busy as error:
                self.retrying(what, error)
                self.pause(f"Quantum Engine ({error})")


@dataclass
class Courier:
    """
    Attributes:
        prefix: Keeps this folder's ids apart from those of any other with the same jobs.
        max_shots: Over the folder's life, counting every attempt.
        config: The selector for new jobs, and the name of their stored calibration.
    """

    service: Service
    outbox: Outbox
    prefix: str
    max_shots: int | None
    in_flight: int
    patience: Patience
    config: tuple[Mapping[str, str], str] | None = None

    def submission(self, parcel: Parcel) -> Submission | None:
        name = submission_name(parcel.id)
        return self._load(name) if (self.outbox.folder.path / name).exists() else None

    def survey(self, parcels: list[Parcel]) -> tuple[list[Parcel], list[Parcel]]:
        """Collects what is done. Returns the jobs that are running, and those still to be sent."""
        states = [
            self.patience.insist(_ASKING, partial(self._collect, parcel))[0] for parcel in parcels
        ]
        pairs = list(zip(parcels, states, strict=True))
        unsent = [parcel for parcel, state in pairs if state not in (RUNNING, SUCCESS)]
        return [parcel for parcel, state in pairs if state == RUNNING], unsent

    def check_budget(self, more: list[Parcel]) -> None:
        if self.max_shots is None:
            return
        paths = self.outbox.folder.path.glob(submission_name("[!.]*"))
        stored = {path.stem: self._load(submission_name(path.stem)) for path in paths}
        # An attempt counts once its ids are stored, unless the server says that it never came.
        unsent = {p.id for p in more if p.id in stored and stored[p.id].failure is None}
        spent = sum(s.shots * (s.attempt - (job in unsent)) for job, s in stored.items())
        if spent + (wanted := sum(parcel.shots for parcel in more)) > self.max_shots:
            raise InputError(
                f"the next jobs take {wanted:,} shots, and {max(0, self.max_shots - spent):,} of "
                f"the budget of {self.max_shots:,} are left. Raise it to {spent + wanted:,}, or "
                "analyze the folder as it is"
            )

    def enrol(self, parcel: Parcel) -> None:
        """Stores the ids of the job's next attempt, unless its last was never sent."""
        if (last := self.submission(parcel)) is None or last.failure is not None:
            attempt = 1 if last is None else last.attempt + 1
            ids = f"{self.prefix}-{parcel.ticket.program}", f"{parcel.id}-{attempt}"
            self._store(parcel, Submission(*ids, attempt, parcel.shots))

    def deliver(
        self, running: list[Parcel], unsent: list[Parcel], wait: bool, report: Callable[[int], None]
    ) -> int:
        """Sends and collects until all are back, or only sends without `wait`. Returns those left.

        After a failure that is not worth retrying, nothing more is sent, and the rest is collected.
        """
        failures, retries = list[Exception](), Counter[str]()
        while True:
            busy = ""
            try:
                while unsent and len(running) < self.in_flight and not failures:
                    # It counts as out even if the call fails: only the server can say.
                    running.append(parcel := unsent.pop(0))
                    try:
                        self._send(parcel)
                    except Refused as error:
                        failures.append(_failure(parcel, f"was refused: {error}"))
                        running.pop()
            except Busy as error:
                busy = f" ({error})"
                if wait:
                    self.patience.retrying("submitting a job", error)
            try:
                for parcel in list(running) if wait else ():
                    state, message = self._collect(parcel)
                    if state == RUNNING:
                        continue
                    running.remove(parcel)
                    if state == SUCCESS:
                        self.patience.reset()
                    elif self.config is None and state in (MISSING, *WORTH_RETRYING):
                        continue  # it is due again, once there is a device to send it to
                    elif state == MISSING or self._retry(parcel, state, message, retries, failures):
                        unsent.append(parcel)
            except Busy as error:
                busy = f" ({error})"
                self.patience.retrying(_ASKING, error)
            report(left := len(running) + len(unsent))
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
        parcel: Parcel,
        state: str,
        message: str,
        retries: Counter[str],
        failures: list[Exception],
    ) -> bool:
        retries[parcel.id] += 1
        if state not in WORTH_RETRYING or retries[parcel.id] >= _ATTEMPTS:
            failures.append(
                _failure(parcel, f"ended with {state}: {brief(message or 'no reason given')}")
            )
            return False
        try:
            self.check_budget([parcel])
        except InputError as error:
            failures.append(error)
            return False
        self.patience.retrying(f"job {parcel.id}", f"{state}: {brief(message)}")
        self.enrol(parcel)
        return True

    def _send(self, parcel: Parcel) -> None:
        stored = self.submission(parcel)
        assert stored is not None and self.config is not None
        selector, calibration = self.config
        content = self.outbox.content(parcel)
        stored = replace(stored, source={**selector, "calibration": calibration})
        self._store(parcel, stored)
        self.service.submit(stored.program_id, stored.job_id, content, selector)
        self._store(parcel, replace(stored, doubts=0))

    def _collect(self, parcel: Parcel) -> tuple[str, str]:
        """The job's state and any message, after storing its shots or its failure."""
        if (stored := self.submission(parcel)) is None:
            return MISSING, ""
        ids = stored.program_id, stored.job_id
        state, message = self.service.state(*ids)
        if state == MISSING and stored.doubts is not None:
            if stored.doubts < _DOUBTS:
                self._store(parcel, replace(stored, doubts=stored.doubts + 1))
                return RUNNING, ""
            state, message = "DELETED", "the server had it, and no longer does"
        if state == SUCCESS:
            results = self.service.results(*ids, self.outbox.circuit_if_one_key(parcel))
            try:
                bits = returns.bits_of(results, parcel.ticket)
            except InputError as error:
                kept = f"engine/unusable/{ids[1]}.json"
                self.outbox.folder.write(kept, cirq.to_json(list(results)))
                state, message = "unusable results", f"they are kept in {kept}; {error}"
            else:
                source = {"program_id": ids[0], "job_id": ids[1], **stored.source}
                parquet = parcel.ticket.samples(bits, source).to_parquet()
                self.outbox.folder.add_samples(parcel.task, parcel.id, parquet)
                self.outbox.withdraw([parcel])
        if state == RUNNING and (stored.doubts != 0 or stored.failure):
            self._store(parcel, replace(stored, doubts=0, failure=None))
        elif state not in (MISSING, RUNNING, SUCCESS):
            self._store(parcel, replace(stored, failure=state))
        return state, message

    def _load(self, name: str) -> Submission:
        keys = [item.name for item in fields(Submission)]
        stored = self.outbox.folder.json(name, *keys)
        return Submission(*(stored[key] for key in keys))

    def _store(self, parcel: Parcel, stored: Submission) -> None:
        self.outbox.folder.write(submission_name(parcel.id), json.dumps(vars(stored)))


def _failure(parcel: Parcel, what: str) -> OSError:
    if parcel.ticket.request.round != TRIAL:
        return OSError(f"job {parcel.id} {what}")
    return OSError(
        f"job {parcel.id} {what}. It was a trial of the long circuit of {parcel.task}, and no job "
        "that needs it has been sent. If it is too long, start a new folder with a lower degree"
    )
