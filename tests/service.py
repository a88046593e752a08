"""Quantum Engine's gRPC service, in this process. It decodes the protos, and runs them on qsim."""

import copy
from collections import Counter, defaultdict
from functools import cache

import cirq_google
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_validator, util
from google.api_core import exceptions

from tests import oracle

E = cirq_google.engine
Status = quantum.ExecutionStatus


def with_todays_keys(old):
    gate = old["single_qubit_rb_pauli_error_per_gate"]
    cycles = old["two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"]
    metrics = {
        "zero_error": old["single_qubit_p00_error"],
        "one_error": old["single_qubit_p11_error"],
        "sq_rb_pauli_error": gate,
        "cz_inferred_gate_error_pauli": {
            (a, b): [max(1e-5, error - gate[a,][0] - gate[b,][0])]
            for (a, b), (error,) in cycles.items()
        },
    }
    return cirq_google.Calibration(metrics={name: dict(found) for name, found in metrics.items()})


@cache
def _published(processor):
    return E.create_device_from_processor_id(processor), E.load_median_device_calibration(processor)


class FakeService:
    """`before[call]` and `after[call]` list faults for the next calls; None lets one through.

    A fault in `after` is raised once the call has taken effect, like a reply that is lost.
    """

    def __init__(self, processor="rainbow"):
        self.device, self.calibration = _published(processor)
        if processor == "willow_pink":
            self.calibration = with_todays_keys(self.calibration)
        self.configs = {"default"}
        self.order = list  # of the qubits within a key of a result
        self.most_moments = 10_000  # stands in for the limit on a circuit's duration
        self.programs, self.jobs, self.results = {}, {}, {}
        self.before, self.after = defaultdict(list), defaultdict(list)
        self.failures = []  # the codes that the next jobs end with
        self.polls_needed, self.polls = 1, Counter()
        self.most_running = 0

    def __getattr__(self, name):
        handler = object.__getattribute__(self, f"_{name}")

        async def call(request):
            self._fail(self.before[name])
            reply = handler(request)
            self._fail(self.after[name])
            return reply

        return call

    def _fail(self, faults):
        if faults and (fault := faults.pop(0)) is not None:
            raise fault

    def _find(self, table, name):
        if name not in table:
            raise exceptions.NotFound(name)
        return table[name]

    def _get_quantum_processor(self, request):
        if not request.name.endswith("/chip"):
            raise exceptions.NotFound(request.name)
        default = quantum.DeviceConfigKey(run="current", config_alias="default")
        return quantum.QuantumProcessor(name=request.name, default_device_config_key=default)

    def _get_quantum_processor_config(self, request):
        if (name := request.name.rsplit("/")[-1]) not in self.configs:
            raise exceptions.NotFound(request.name)
        return quantum.QuantumProcessorConfig(
            name=f"projects/lab/processors/chip/configSnapshots/snap/configs/{name}",
            device_specification=util.pack_any(self.device.to_proto()),
            characterization=util.pack_any(self.calibration.to_proto()),
        )

    def _create_quantum_program(self, request):
        program = request.quantum_program
        if program.name in self.programs:
            raise exceptions.AlreadyExists(program.name)
        proto = util.unpack_any(program.code, v2.program_pb2.Program())
        self.programs[program.name] = cirq_google.CIRCUIT_SERIALIZER.deserialize(proto)
        self.device.validate_circuit(self.programs[program.name])
        return program

    def _create_quantum_job(self, request):
        job, circuit = request.quantum_job, self._find(self.programs, request.parent)
        assert all(len(part) <= 64 for part in job.name.split("/"))
        assert job.scheduling_config.processor_selector.device_config_selector.snapshot_id == "snap"
        if job.name in self.jobs:
            raise exceptions.AlreadyExists(job.name)
        (run,) = util.unpack_any(job.run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        sweep = v2.sweep_from_proto(run.sweep)
        engine_validator.validate_for_engine([circuit], [sweep], run.repetitions)
        if len(circuit) > self.most_moments:
            failure = Status.Failure(error_code="INVALID_PROGRAM", error_message="Program too long")
            job.execution_status = Status(state=Status.State.FAILURE, failure=failure)
        elif self.failures and (code := self.failures.pop(0)):
            failure = Status.Failure(error_code=code, error_message="the fridge is warm")
            job.execution_status = Status(state=Status.State.FAILURE, failure=failure)
        else:
            job.execution_status = Status(state=Status.State.SUCCESS)
            results = oracle.noiseless(circuit, sweep, run.repetitions, len(self.jobs))
            self.results[job.name] = results, v2.find_measurements(circuit)
        self.jobs[job.name] = job
        running = sum(self.polls[name] < self.polls_needed for name in self.jobs)
        self.most_running = max(self.most_running, running)
        return quantum.QuantumJob(name=job.name, execution_status=Status(state=Status.State.READY))

    def _get_quantum_job(self, request):
        job = self._find(self.jobs, request.name)
        self.polls[job.name] += 1
        if self.polls[job.name] < self.polls_needed:
            return quantum.QuantumJob(
                name=job.name, execution_status=Status(state=Status.State.RUNNING)
            )
        return job

    def _get_quantum_result(self, request):
        results, measurements = self._find(self.results, request.parent)
        message = v2.results_to_proto([results], measurements)
        for point in message.sweep_results[0].parameterized_results:
            for key in point.measurement_results:
                qubits = {q.qubit.id: copy.deepcopy(q) for q in key.qubit_measurement_results}
                del key.qubit_measurement_results[:]
                key.qubit_measurement_results.extend(qubits[name] for name in self.order(qubits))
        return quantum.QuantumResult(result=util.pack_any(message))
