"""Any `cirq.Sampler` as a backend, and Cirq's results as bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from mipt_qsvt.backends.introspection import reseed
from mipt_qsvt.backends.job import Job
from mipt_qsvt.errors import InputError, brief


@dataclass(frozen=True)
class SamplerBackend:
    """`keep(job's id, text)` stores results that cannot be used, and says where."""

    sampler: cirq.Sampler
    keep: Callable[[str, str], object]
    threads: int = 1

    def memory(self, job: Job) -> int:
        return 20 * job.points * job.repetitions * len(job.circuit.keys)

    def run(self, job: Job) -> np.ndarray:
        # Without symbols a sweep has one point, and the settings are only batches of its shots.
        points = job.points if job.parameters else 1
        shape = points, job.points * job.repetitions // points, len(job.circuit.keys)
        reseed(self.sampler, job.seed)
        try:
            results = list(self.sampler.run_sweep(job.circuit.to_cirq(), job.sweep, shape[1]))
        except Exception as error:
            error.add_note("The sampler failed. Finished jobs are kept, and the same call resumes.")
            raise
        try:
            bits = bits_of(results, job.circuit.keys, shape)
        except InputError as error:
            where = self.keep(job.id, cirq.to_json(results))
            raise OSError(
                f"the sampler's results do not fit the job, and are kept in {where}: {error}"
            ) from None
        if points == job.points:
            return bits
        # They are dealt at random, from an order that does not depend on the sampler's.
        dealt = np.random.default_rng(job.seed).permutation(bits[0][np.lexsort(bits[0].T)])
        return dealt.reshape(job.points, -1, shape[2])


def bits_of(
    results: Sequence[cirq.Result], keys: Sequence[str], shape: tuple[int, int, int]
) -> np.ndarray:
    """bits[point, shot, qubit]"""
    points, shots, width = shape
    for result in results:
        if set(result.records) != set(keys):
            raise InputError(
                f"the measurement keys are {brief(list(result.records))}, but the job's are "
                f"{brief(keys)}; these results are for another job or a changed circuit"
            )
    if len(results) != points:
        cause = "it is cut short" if len(results) < points else "it is for another job"
        raise InputError(f"it has {len(results)} sweep points and the job has {points}; {cause}")
    bits = np.zeros(shape, np.uint8)
    for point, result in enumerate(results):
        parts = [np.asarray(result.records[key]) for key in keys]
        if any(part.shape[1:] != (1, width // len(parts)) for part in parts):
            size = sum(int(np.prod(part.shape[1:])) for part in parts)
            raise InputError(f"the width at point {point} is {size} bits, and the job's is {width}")
        for count in {len(part) for part in parts} - {shots}:
            cause = "; it is cut short" if count < shots else ""
            raise InputError(f"point {point} has {count} shots and the job has {shots}{cause}")
        found = np.concatenate(parts, axis=2)
        if not ((found == 0) | (found == 1)).all():
            raise InputError(f"point {point} has a reading other than 0 or 1")
        bits[point] = found[:, 0]
    return bits
