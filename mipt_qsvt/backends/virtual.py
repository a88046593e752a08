"""Jobs on a virtual Google processor: its noise model, its gates and Engine's limits.

Each connected part of a job goes to the method that is expected to be quickest. All of them are
exact, and give independent shots.
"""

from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType

import cirq_google
import numpy as np

from mipt_qsvt.backends import limits, memory
from mipt_qsvt.backends.job import Job
from mipt_qsvt.backends.simulation import contraction, density, narrow
from mipt_qsvt.backends.simulation.channels import Part, noisy_parts
from mipt_qsvt.backends.simulation.noise import Noise
from mipt_qsvt.errors import InputError

METHODS = (density, narrow, contraction)
_QUICK, _MOST_SECONDS = 0.05, 6 * 3600
_PLENTY = 4 * 10**9  # bytes; a method that needs more is taken only if all the others are hopeless


@dataclass(frozen=True)
class VirtualBackend:
    processor: str
    threads: int = 1

    def memory(self, job: Job) -> int:
        limits.check(job, _device(self.processor))
        need = max(_method(part, job)[1] for part in self._parts(job))
        need += 20 * job.points * job.repetitions * len(job.circuit.qubits)
        return memory.check(need, "a job's shots", "Use fewer shots per setting")

    def run(self, job: Job) -> np.ndarray:
        limits.check(job, _device(self.processor))
        rng = np.random.default_rng(job.seed)
        bits = np.zeros((job.points, job.repetitions, len(job.circuit.qubits)), np.uint8)
        for part in self._parts(job):
            effects, (method, _) = part.effects(job.parameters, job.points), _method(part, job)
            for group in job.groups(part.symbols):
                point = {name: job.parameters[name][group[0]] for name in part.symbols}
                read = method.sample(
                    part, point, effects[group], job.repetitions, rng, self.threads
                )
                for setting, shots in zip(group, read, strict=True):
                    bits[setting][:, part.qubits] = shots
        return bits[..., : len(job.circuit.data) + len(job.circuit.flag)]

    def _parts(self, job: Job) -> list[Part]:
        return noisy_parts(job.circuit, Noise(self.processor, job.noise_scale))


def _method(part: Part, job: Job) -> tuple[ModuleType, int]:
    """With the bytes that it needs. The choice depends on the machine only where it must."""
    groups, costs = job.groups(part.symbols), dict[ModuleType, tuple[float, int]]()
    for method in METHODS:
        # Finding a way to contract takes longer than a quick method does, and may be of no use.
        least = contraction.least_seconds(part, job.points) if method is contraction else 0
        if all(seconds > max(_QUICK, least) for seconds, _ in costs.values()):
            seconds, need = method.cost(part, len(groups[0]), job.repetitions)
            costs[method] = seconds * len(groups), need
    free = memory.available()
    for limit in (min(_PLENTY, free), free):
        if fit := [
            m for m, (time, need) in costs.items() if time <= _MOST_SECONDS and need <= limit
        ]:
            best = min(fit, key=costs.__getitem__)
            return best, costs[best][1]
    seconds, need = min(costs.values(), key=lambda cost: (cost[1] > free, cost[0]))
    raise InputError(
        f"simulating the noise on {len(part.qubits)} qubits, work qubits included, would take "
        f"about {seconds / 3600:.2g} hours a job and {memory.size(need)} of memory. The limits are "
        f"{_MOST_SECONDS // 3600} hours and the {memory.size(free)} that is free. Use fewer qubits "
        "or measurements, or less depth"
    )


@lru_cache
def _device(processor: str) -> cirq_google.GridDevice:
    return cirq_google.engine.create_device_from_processor_id(processor)
