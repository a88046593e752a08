"""Quantum Engine through the real client, as calls that can be repeated safely.

Only unary calls are used. The client's stream returns before the server has the job, and retries
for ever, so neither "was it submitted?" nor "give up" would have an answer.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, TypeVar

import cirq
import cirq_google
from cirq_google.engine import engine_client, processor_config
from cirq_google.engine.engine import EngineContext
from google.auth import exceptions as auth

from mipt_qsvt.errors import InputError, brief

T = TypeVar("T")

MISSING, RUNNING, SUCCESS = "MISSING", "RUNNING", "SUCCESS"
WORTH_RETRYING = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")
CALL_SECONDS = 300
_PASSING = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.REQUEST_TIMEOUT, 499)
_LOG_IN = (
    "Run `gcloud auth application-default login` with an account that may use the project. Without "
    "access, rehearse with --backend virtual:willow_pink, or hand the jobs over with `package`"
)


class Busy(OSError):
    """A quota, a dropped connection or a fault of the server: the call is worth repeating."""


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
            raise InputError(f"cannot use the processor {self.processor}: {error}") from None
        if config is None:
            raise InputError(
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
        job = self.engine.get_program(program_id).get_job(job_id)
        try:
            status = _call(job.status)
        except Refused as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return MISSING, ""
            raise
        if status == "FAILURE":
            return job.failure() or (status, "")
        return status if status in (SUCCESS, "CANCELLED") else RUNNING, ""

    def results(self, program_id: str, job_id: str) -> Sequence[cirq.Result]:
        try:
            return _call(self.engine.get_program(program_id).get_job(job_id).results)
        except Refused as error:
            # The job is known to have succeeded, so its result is only late.
            raise Busy(error) if error.code == HTTPStatus.NOT_FOUND else error from None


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
        raise Busy(brief(error)) from None
    except engine_client.EngineException as error:
        if error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise InputError(f"Quantum Engine denies access: {brief(error)}. {_LOG_IN}") from None
        if error.code in _PASSING or (error.code or 500) >= 500:
            raise Busy(brief(error)) from None
        raise Refused(brief(error), error.code) from None
