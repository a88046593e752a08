"""Quantum Engine through the real client, as calls that can be repeated safely.

Only unary calls are used. The client's stream returns before the server has the job, and retries
for ever, so neither "was it submitted?" nor "give up" would have an answer.
"""

import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, TypeVar

import cirq
import cirq_google
from cirq_google.api import v2
from cirq_google.engine import engine_client, processor_config, util
from cirq_google.engine.engine import EngineContext
from google.api_core.exceptions import Aborted
from google.auth import exceptions as auth

from mipt_qsvt.errors import InputError, brief

T = TypeVar("T")

MISSING, RUNNING, SUCCESS = "MISSING", "RUNNING", "SUCCESS"
WORTH_RETRYING = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")
CALL_SECONDS = 300
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds
_PASSING = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.REQUEST_TIMEOUT, 499)
_EXPIRED = "Getting metadata from plugin failed"  # arrives as a 503, like a passing fault
_LOG_IN = (
    "Run `gcloud auth application-default login` with an account that may use the project, and "
    "then the same command again. Without "
    "access, rehearse with --backend virtual:willow_pink, or hand the jobs over with `package`"
)


class Busy(OSError):
    """A quota, a dropped connection or a fault of the server: the call is worth repeating."""


class NoConfig(InputError):
    """The processor, or its device config, is not there."""


class Refused(OSError):
    """The service rejects the request, and would again."""

    def __init__(self, message: str, code: int | None) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Configuration:
    """A processor as it is now. `selector` makes a job run on just that."""

    device: cirq_google.GridDevice
    calibration: cirq_google.Calibration
    selector: Mapping[str, str]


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


@dataclass(frozen=True)
class Service:
    engine: cirq_google.Engine
    processor: str

    @classmethod
    def connect(cls, project: str, processor: str) -> "Service":
        """Contacts nothing yet. The caller does the retrying: the client would for an hour."""
        client = engine_client.EngineClient(verbose=False, max_retry_delay_seconds=0)
        return cls(cirq_google.Engine(project, context=EngineContext(client=client)), processor)

    def configuration(self, name: str, run_name: str, snapshot_id: str) -> Configuration:
        revision: Any = processor_config.Run(run_name) if run_name else None
        revision = processor_config.Snapshot(snapshot_id) if snapshot_id else revision
        try:
            config = _call(
                lambda: self.engine.get_processor(self.processor).get_config(revision, name)
            )
        except Refused as error:
            raise NoConfig(f"cannot use the processor {self.processor}: {error}") from None
        if config is None:
            raise NoConfig(
                f"the processor {self.processor} has no device config {name or 'by default'}"
            )
        assert isinstance(config.effective_device, cirq_google.GridDevice)
        version = (
            {"snapshot_id": config.snapshot_id}
            if config.snapshot_id
            else {"run_name": config.run_name}
        )
        selector = {"device_config_name": config.config_name, **version}
        return Configuration(config.effective_device, config.calibration, selector)

    def submit(
        self, program_id: str, job_id: str, job: Mapping[str, Any], selector: Mapping[str, str]
    ) -> None:
        """Does nothing if the server has these ids already."""
        _unless_there(lambda: self.engine.create_program(job["circuit"], program_id))
        _unless_there(
            lambda: self.engine.get_program(program_id).run_sweep(
                self.processor,
                job_id=job_id,
                params=job["sweep"],
                repetitions=job["repetitions"],
                **selector,
            )
        )

    def state(self, program_id: str, job_id: str) -> tuple[str, str]:
        """MISSING, RUNNING, SUCCESS, CANCELLED or a failure's code; and the failure's message."""
        client, project = self.engine.context.client, self.engine.project_id
        try:
            status = _call(
                lambda: client.get_job(project, program_id, job_id, False)
            ).execution_status
        except Refused as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return MISSING, ""
            raise
        # A value that is newer than the client is a plain number, which `EngineJob` trips over.
        state, code = getattr(status.state, "name", ""), status.failure.error_code
        if state == "FAILURE":
            return getattr(code, "name", f"the failure code {code}"), status.failure.error_message
        return state if state in (SUCCESS, "CANCELLED") else RUNNING, ""

    def results(
        self, program_id: str, job_id: str, circuit: cirq.Circuit | None = None
    ) -> Sequence[cirq.Result]:
        """With `circuit`, each key's qubits are put in its order. The client drops their ids."""
        client, project = self.engine.context.client, self.engine.project_id
        try:
            reply = _call(lambda: client.get_job_results(project, program_id, job_id))
        except Refused as error:
            # The job is known to have succeeded, so its result is only late.
            raise Busy(error) if error.code == HTTPStatus.NOT_FOUND else error from None
        message = util.unpack_any(reply.result, v2.result_pb2.Result())
        sweeps = v2.results_from_proto(message)
        if circuit is not None:
            with suppress(KeyError):  # results for another circuit, which the caller will find
                sweeps = v2.results_from_proto(message, v2.find_measurements(circuit))
        return [result for sweep in sweeps for result in sweep]


def _unless_there(create: Callable[[], object]) -> None:
    try:
        _call(create)
    except Refused as error:
        if error.code != HTTPStatus.CONFLICT:
            raise


def _call(function: Callable[[], T]) -> T:
    """In a thread, because the client has no timeout for a call that never answers."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    if not wait([future], CALL_SECONDS).done:
        raise Busy(f"Quantum Engine did not answer within {CALL_SECONDS} s")
    try:
        return future.result()
    except (auth.DefaultCredentialsError, auth.RefreshError):
        raise InputError(f"there are no valid Google Cloud credentials. {_LOG_IN}") from None
    except (TimeoutError, ConnectionError, auth.TransportError) as error:
        if _EXPIRED in str(error):
            raise InputError(
                f"the Google Cloud login has expired ({brief(error)}). {_LOG_IN}"
            ) from None
        raise Busy(brief(error)) from None
    except engine_client.EngineException as error:
        if error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise InputError(f"Quantum Engine denies access: {brief(error)}. {_LOG_IN}") from None
        # ABORTED shares its HTTP code with "already exists", but nothing was created.
        if (
            error.code in _PASSING
            or (error.code or 500) >= 500
            or isinstance(error.__cause__, Aborted)
        ):
            raise Busy(brief(error)) from None
        raise Refused(brief(error), error.code) from None
