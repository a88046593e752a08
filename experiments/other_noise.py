"""The mitigated purity under kinds of noise that the virtual processors do not have.

python -m experiments.other_noise [--circuits 20]

The circuits have 4 qubits, 4 layers and up to 3 measurements, and are compiled for Willow.
"""

import argparse
import tempfile
from itertools import count, islice

import cirq
import numpy as np
import pandas as pd

import mipt_qsvt as mq
from experiments.mitigation import COLUMNS, judged

NOISES = {
    "CZ over-rotation": {"cz": 0.03, "depolarising": 0.003},
    "pulse over-rotation": {"pulse": 0.01, "depolarising": 0.003},
    "damping": {"damping": 0.005},
    "drift": {"depolarising": 0.01, "drift": 0.1},
}


class Chip(cirq.Sampler):
    """
    Args:
        cz, pulse: The share by which every CZ, and every one-qubit gate, turns too far.
        damping: The chance that a 1 decays, for each qubit in each two-qubit layer.
        depolarising: The chance of a Pauli error, for each qubit of a two-qubit gate.
        drift: The relative standard deviation of that chance from job to job.
        misread: For some qubits, the chances to misread a 0 and a 1.
    """

    def __init__(self, seed, cz=0, pulse=0, damping=0, depolarising=0, drift=0, misread=None):
        self.rng, self.misread = np.random.default_rng(seed), misread or {}
        self.cz, self.pulse, self.damping = cz, pulse, damping
        self.depolarising, self.drift = depolarising, drift

    def noisy(self, moment, qubits, depolarising):
        for op in moment:
            if isinstance(gate := op.gate, cirq.PhasedXZGate):
                yield cirq.PhasedXZGate(
                    x_exponent=gate.x_exponent * (1 + self.pulse),
                    z_exponent=gate.z_exponent,
                    axis_phase_exponent=gate.axis_phase_exponent,
                ).on(*op.qubits)
            elif len(op.qubits) == 2:
                yield op ** (1 + self.cz)
                yield cirq.depolarize(depolarising).on_each(op.qubits if depolarising else ())
        if self.damping and any(len(op.qubits) == 2 for op in moment):
            yield cirq.amplitude_damp(self.damping).on_each(qubits)

    def run_sweep(self, program, params, repetitions=1):
        qubits = sorted(program.all_qubits())
        today = self.depolarising * (1 + self.drift * self.rng.normal())
        circuit = cirq.Circuit(self.noisy(moment, qubits, today) for moment in program)
        read = {op.gate.key: op.qubits[0] for op in program[-1]}
        results = []
        for final in cirq.DensityMatrixSimulator().simulate_sweep(circuit, params, qubits):
            chances = np.abs(np.diag(final.final_density_matrix)).astype(float)
            drawn = self.rng.choice(len(chances), (repetitions, 1), p=chances / chances.sum())
            bits = {}
            for key, qubit in read.items():
                true = drawn >> len(qubits) - 1 - qubits.index(qubit) & 1
                wrong = np.array(self.misread.get(qubit, (0, 0)))[true]
                bits[key] = true ^ (self.rng.random(true.shape) < wrong)
            results.append(cirq.ResultDict(params=final.params, measurements=bits))
        return results


def circuits(number):
    every = (mq.brickwork(4, 4, 0.12, seed=seed) for seed in count(8000))
    return islice((one for one in every if one.num_measurements <= 3), number)


def rows(noise, number):
    for seed, circuit in enumerate(circuits(number)):
        spec = {"seed": seed, "circuit": {"circuits": [circuit]}, "sampling": {"error": 0.006}}
        spec["protocol"], chip = {"name": "post_selection"}, Chip(seed, **NOISES[noise])
        with tempfile.TemporaryDirectory() as folder:
            results = mq.run(spec, folder, backend=chip, device="willow_pink", report=False)
        yield results.summary.iloc[0].reindex(COLUMNS).astype(float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=20)
    number = parser.parse_args().circuits
    table = {noise: judged(pd.DataFrame(rows(noise, number))) for noise in NOISES}
    print(pd.DataFrame(table).T.round(3).to_string())
