"""What Quantum Engine would refuse. Its client does not check any of this before sending."""

from functools import lru_cache

import cirq
import cirq_google
from cirq_google.engine import engine_validator

from mipt_qsvt.backends.job import Job, JobCircuit
from mipt_qsvt.errors import InputError, brief

_BYTES_PER_VALUE = 13  # a sweep's value travels in single and in double precision


def check(job: Job, device: cirq_google.GridDevice) -> None:
    _check_once(job.circuit, device)
    shots, moments = job.points * job.repetitions, len(job.circuit.body) + 1
    size = _program_bytes(job.circuit) + _BYTES_PER_VALUE * job.points * len(job.parameters)
    for amount, limit, unit in (
        (shots, engine_validator.MAX_TOTAL_REPETITIONS, "shots"),
        (moments, engine_validator.MAX_MOMENTS, "moments"),
        (size, engine_validator.MAX_MESSAGE_SIZE, "bytes"),
    ):
        if amount > limit:
            raise InputError(f"a job has {amount:,} {unit}, and Quantum Engine allows {limit:,}")


def most_points(job: Job) -> int:
    room = engine_validator.MAX_MESSAGE_SIZE - _program_bytes(job.circuit)
    return room // (_BYTES_PER_VALUE * max(1, len(job.parameters)))


@lru_cache(maxsize=8)
def _program_bytes(circuit: JobCircuit) -> int:
    return cirq_google.CIRCUIT_SERIALIZER.serialize(circuit.to_cirq()).ByteSize()


@lru_cache(maxsize=8)
def _check_once(circuit: JobCircuit, device: cirq_google.GridDevice) -> None:
    check_gates(circuit.to_cirq(), device)


def check_gates(circuit: cirq.Circuit, device: cirq_google.GridDevice) -> None:
    distinct = {id(moment): moment for moment in circuit}
    try:
        device.validate_circuit(cirq.Circuit.from_moments(*distinct.values()))
    except ValueError as error:
        raise InputError(f"the device refuses a job: {brief(error)}") from None
