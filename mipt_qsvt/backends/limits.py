"""What Quantum Engine would refuse. Its client does not check any of this before sending."""

import cirq
import cirq_google
from cirq_google.engine import engine_validator

from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.engine_limits import MOST_JOB_SECONDS, MOST_JOB_SHOTS
from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.memo import kept

_BYTES_PER_VALUE = 13  # a sweep's value travels in single and in double precision


def check(job: Job, device: cirq_google.GridDevice) -> None:
    _check_once(job.circuit, device)
    shots, moments = job.points * job.repetitions, len(job.circuit.body) + 1
    size = _program_bytes(job.circuit) + _BYTES_PER_VALUE * job.points * len(job.parameters)
    for amount, limit, unit in (
        (shots, MOST_JOB_SHOTS, "shots"),
        (moments, engine_validator.MAX_MOMENTS, "moments"),
        (size, engine_validator.MAX_MESSAGE_SIZE, "bytes"),
    ):
        if amount > limit:
            raise InputError(f"a job has {amount:,} {unit}, and Quantum Engine allows {limit:,}")
    if (time := seconds(job.circuit, job.points, job.repetitions)) > MOST_JOB_SECONDS:
        raise InputError(
            f"a job takes {time:.0f} seconds, and Quantum Engine allows {MOST_JOB_SECONDS}. Use "
            "fewer shots for each setting, and more settings"
        )


def seconds(circuit: JobCircuit, points: int, repetitions: int) -> float:
    """Cirq's estimate of a job's time on the processor. It looks only at the job's size."""
    return _seconds(*size_of(circuit), points, repetitions)


def size_of(circuit: JobCircuit) -> tuple[int, int]:
    """Its qubits and its moments."""
    return len(circuit.qubits), len(circuit.body) + 1


def rates(width: int, moments: int) -> list[float]:
    """The seconds that a further setting, and a further shot, add to a long sweep."""
    short, long, sampled = (_seconds(width, moments, *n) for n in ((10, 0), (20, 0), (10, 1000)))
    return [(long - short) / 10, (sampled - short) / 10_000]


def _seconds(width: int, moments: int, points: int, repetitions: int) -> float:
    # The public estimate_run_sweep_time builds every point of the sweep, only to count them.
    from cirq_google.engine.runtime_estimator import _estimate_run_time_seconds

    return _estimate_run_time_seconds(width, moments, points, repetitions)


def most_points(job: Job) -> int:
    room = engine_validator.MAX_MESSAGE_SIZE - _program_bytes(job.circuit)
    return room // (_BYTES_PER_VALUE * max(1, len(job.parameters)))


@kept
def _program_bytes(circuit: JobCircuit) -> int:
    return cirq_google.CIRCUIT_SERIALIZER.serialize(circuit.to_cirq()).ByteSize()


@kept
def _check_once(circuit: JobCircuit, device: cirq_google.GridDevice) -> None:
    check_gates(circuit.to_cirq(), device)


def check_gates(circuit: cirq.Circuit, device: cirq_google.GridDevice) -> None:
    distinct = {id(moment): moment for moment in circuit}
    try:
        device.validate_circuit(cirq.Circuit.from_moments(*distinct.values()))
    except ValueError as error:
        raise InputError(f"the device refuses a job: {brief(error)}") from None
