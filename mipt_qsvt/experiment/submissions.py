"""Takes a round's jobs to Quantum Engine and brings their shots back, each exactly once.

A job's ids are stored before it is sent, and the server is always asked about those ids before
anything is sent under them. So the process may die at any point, and a later one carries on.
"""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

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
from mipt_qsvt.experiment import returns
from mipt_qsvt.experiment.outbox import Outbox, Parcel, submission_name

T = TypeVar("T")

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds
_ATTEMPTS = 3  # for each time that the user agrees to a job


@dataclass
class Patience:
    """Pauses that double while nothing happens, up to a deadline."""

    seconds: float
    _start: float = field(default_factory=time.monotonic)
    _pause: float = 0

    def reset(self) -> None:
        self._pause = 0

    def pause(self, waiting_for: str) -> None:
        left = self._start + self.seconds - time.monotonic()
        if left <= 0:
            raise TimeoutError(f"gave up after {self.seconds:g} s, waiting for {waiting_for}")
        self._pause = min(LONGEST_PAUSE, 2 * self._pause or FIRST_PAUSE)
        time.sleep(min(left, self._pause))

    def insist(self, call: Callable[[], T]) -> T:
        while True:
            try:
                return call()
            except Busy as error:
                self.pause(f"Quantum Engine ({error})")


@dataclass
class Courier:
    """
    Attributes:
        prefix: Keeps this folder's ids apart from those of any other with the same jobs.
        config: The selector for new jobs, and the name of their stored calibration.
        max_shots: Over the folder's life, counting every attempt.
    """

    service: Service
    outbox: Outbox
    prefix: str
    config: tuple[Mapping[str, str], str]
    max_shots: int | None
    in_flight: int
    patience: Patience

    def submission(self, parcel: Parcel) -> dict[str, Any] | None:
        name = submission_name(parcel.id)
        if not (self.outbox.folder.path / name).exists():
            return None
        return self.outbox.folder.json(name, "program_id", "job_id", "attempt", "failure", "source")

    def needs_consent(self, parcel: Parcel) -> bool:
        return (stored := self.submission(parcel)) is None or stored["failure"] is not None

    def check_budget(self, more: Iterable[Parcel]) -> None:
        if self.max_shots is None:
            return
        folder, wanted = self.outbox.folder, sum(parcel.shots for parcel in more)
        paths = folder.path.glob(submission_name("[!.]*"))
        stored = (folder.json(submission_name(path.stem), "shots", "attempt") for path in paths)
        spent = sum(item["shots"] * item["attempt"] for item in stored)
        if spent + wanted > self.max_shots:
            raise InputError(
                f"the next jobs take {wanted:,} shots, and {max(0, self.max_shots - spent):,} of "
                f"the budget of {self.max_shots:,} are left. Raise it to {spent + wanted:,}, or "
                "analyze the folder as it is"
            )

    def enrol(self, parcel: Parcel, tries: int = _ATTEMPTS) -> None:
        """Stores the ids of the job's next attempt."""
        attempt = (self.submission(parcel) or {"attempt": 0})["attempt"] + 1
        stored = {
            "program_id": f"{self.prefix}-{parcel.ticket.program}",
            "job_id": f"{parcel.id}-{attempt}",
            "attempt": attempt,
            "tries": tries,
            "shots": parcel.shots,
            "failure": None,
            "source": {},
        }
        self._store(parcel, stored)

    def deliver(self, parcels: list[Parcel], wait: bool, report: Callable[[int], None]) -> int:
        """Sends and collects until all are back, or once over without `wait`. Returns those left.

        After a failure that is not worth retrying, nothing more is sent, and the rest is collected.
        """
        left, failures = list(parcels), list[OSError | InputError]()
        unsent: set[str] = set()  # known to be missing, so not worth asking about again
        while True:
            busy, running = "", 0
            try:
                for parcel in [p for p in left if p.id not in unsent]:
                    state = self._collect(parcel, failures)
                    running += state == RUNNING
                    if state == MISSING:
                        unsent.add(parcel.id)
                    elif state != RUNNING:
                        left.remove(parcel)
                        self.patience.reset()
                for parcel in [p for p in left if p.id in unsent][
                    : max(0, self.in_flight - running)
                ]:
                    if not failures:
                        unsent.remove(parcel.id)
                        self._send(parcel, failures, left)
            except Busy as error:
                busy = f" ({error})"
            report(len(left))
            if failures and (not wait or all(parcel.id in unsent for parcel in left)):
                raise failures[0]
            if not left or not wait:
                return len(left)
            self.patience.pause(f"{len(left)} job(s) on Quantum Engine{busy}")

    def _send(
        self, parcel: Parcel, failures: list[OSError | InputError], left: list[Parcel]
    ) -> None:
        stored, (selector, calibration) = self.submission(parcel), self.config
        assert stored is not None
        content = self.outbox.content(parcel)
        self._store(parcel, stored | {"source": {**selector, "calibration": calibration}})
        try:
            self.service.submit(stored["program_id"], stored["job_id"], content, selector)
        except Refused as error:
            failures.append(OSError(f"Quantum Engine refuses job {parcel.id}: {error}"))
            left.remove(parcel)

    def _collect(self, parcel: Parcel, failures: list[OSError | InputError]) -> str:
        """The job's state, after storing its shots or enrolling another attempt."""
        stored = self.submission(parcel)
        assert stored is not None
        ids = stored["program_id"], stored["job_id"]
        state, message = self.service.state(*ids)
        if state in (MISSING, RUNNING):
            return state
        try:
            if state == SUCCESS:
                source = {"program_id": ids[0], "job_id": ids[1], **stored["source"]}
                bits = returns.bits_of(self.service.results(*ids), parcel.ticket)
                parquet = parcel.ticket.samples(bits, source).to_parquet()
                self.outbox.folder.add_samples(parcel.task, parcel.id, parquet)
                self.outbox.withdraw([parcel])
                return state
            if state in WORTH_RETRYING and stored["tries"] > 1:
                self.check_budget([parcel])
                self.enrol(parcel, stored["tries"] - 1)
                return MISSING
        except InputError as error:
            failures.append(InputError(f"job {ids[1]}: {error}"))
            return state
        self._store(parcel, stored | {"failure": state})
        failures.append(
            OSError(f"job {ids[1]} ended with {state}: {brief(message or 'no reason given')}")
        )
        return state

    def _store(self, parcel: Parcel, stored: Mapping[str, Any]) -> None:
        self.outbox.folder.write(submission_name(parcel.id), json.dumps(stored))
