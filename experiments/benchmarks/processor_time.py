"""Processor seconds for an error of 0.02 on virtual Willow, against a careful script.

python experiments/benchmarks/processor_time.py    # writes data/processor_time.csv

The script pools post-selection in one job of all Pauli settings. It is given our window, no noise,
no routing and no calibration, and is told which records have the same state and how many shots do.
"""

import tempfile
from functools import reduce
from itertools import product
from pathlib import Path
from unittest import mock

import cirq
import numpy as np
import pandas as pd
from cirq_google.engine import estimate_run_sweep_time

import mipt_qsvt as mq
from mipt_qsvt.backends.virtual import VirtualBackend
from mipt_qsvt.circuits.steps import Measure
from mipt_qsvt.circuits.window import light_cone, window

CIRCUITS = Path(__file__).resolve().parents[2] / "data" / "circuits"
ERROR = 0.02
TURNS = [cirq.unitary(gate) for gate in (cirq.I, cirq.H, cirq.X**0.5)]


def seconds(circuit, settings, shots):
    return estimate_run_sweep_time(circuit, cirq.Points("setting", range(settings)), shots)


def branches(circuit, qubits, read):
    """The distinct states of the qubits `read`, each times its probability."""
    states = np.zeros((1, *[2] * len(qubits)), np.complex64)
    states.flat[0] = 1
    for op in circuit.all_operations():
        axes = [1 + qubits.index(qubit) for qubit in op.qubits]
        if cirq.is_measurement(op):
            matrices = np.diag([1, 0]), np.diag([0, 1])
        else:
            matrices = [cirq.unitary(op).reshape([2] * 2 * len(axes))]
        states = np.concatenate(
            [cirq.targeted_left_multiply(m.astype(np.complex64), states, axes) for m in matrices]
        )
        states = states[states.reshape(len(states), -1).any(axis=1)]
    states = np.moveaxis(states, [1 + i for i in read], range(1, 1 + len(read)))
    states = states.reshape(len(states), 2 ** len(read), -1)
    rhos = (states @ states.conj().swapaxes(1, 2)).astype(complex)
    shapes = (rhos / np.einsum("rii->r", rhos)[:, None, None]).reshape(len(rhos), -1)
    _, same = np.unique(shapes.round(3), axis=0, return_inverse=True)
    return np.array([rhos[same == i].sum(axis=0) for i in range(same.max() + 1)])


def careful_script(hybrid, rng):
    """Its seconds, and the exact purity."""
    found = window(hybrid, (tuple(range(len(hybrid.qubits) // 2)),), ())
    cone, place = light_cone(found)
    circuit = cirq.Circuit(
        cirq.measure(step.qubit) if isinstance(step, Measure) else step for step in cone._steps
    )
    rhos = branches(circuit, list(cone.qubits), [place[w] for w in found.read])
    exact = (np.einsum("rij,rji->r", rhos, rhos) / np.einsum("rii->r", rhos)).real.sum()
    n = len(found.read)
    settings = np.array(list(product(range(3), repeat=n)))
    turns = [reduce(np.kron, [TURNS[i] for i in setting]) for setting in settings]
    chances = np.array([((u @ rhos) * u.conj()).sum(axis=2).real.ravel() for u in turns]).clip(0)
    supports = np.array(list(product(range(2), repeat=n)))
    signs, strings = (
        (-1) ** (supports @ supports.T),
        ((settings + 1) * 4 ** np.arange(n)) @ supports.T,
    )

    def estimate(shots):
        counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
        counts = counts.reshape(len(settings), len(rhos), -1).swapaxes(1, 2)
        sums, seen = np.zeros((2, 4**n, len(rhos)))
        np.add.at(sums, strings, signs @ counts)
        np.add.at(seen, strings, counts.sum(axis=1, keepdims=True))
        squares = (sums**2 - seen) / np.maximum(seen * (seen - 1), 1)
        return np.average(squares.sum(axis=0) / 2**n, weights=seen[0] * (seen[0] > 1))

    shots = 16
    while np.sqrt(np.mean([(estimate(shots) - exact) ** 2 for _ in range(40)])) > ERROR:
        shots = round(1.3 * shots)
    return seconds(circuit, len(settings), shots), exact


def ours(spec):
    """Cirq's estimate over the jobs that reach the backend, and the summary's first row."""
    jobs, run = [], VirtualBackend.run

    def counted(backend, job):
        jobs.append(seconds(job.circuit.to_cirq(), job.points, job.repetitions))
        return run(backend, job)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(VirtualBackend, "run", counted):
        results = mq.run(spec, out, backend="virtual:willow_pink", workers=1, report=False)
    return sum(jobs), results.summary.iloc[0]


def compare(case):
    path = CIRCUITS / f"{case}.json"
    spec = {"circuit": {"file": path}, "protocol": {"name": "auto"}, "sampling": {"error": ERROR}}
    hybrid = mq.HybridCircuit.from_cirq(cirq.read_json(path))
    script, exact = careful_script(hybrid, np.random.default_rng(0))
    (spent, row), plan = ours(spec), mq.plan(spec, "willow_pink").query("problem == ''")
    found = {"circuit": case, "seconds": spent, "script": script, "ratio": spent / script}
    found["planned"] = plan.query("recommended")["seconds"].iloc[0]
    found["planned_amplified"] = plan.query("protocol == 'two_stage'")["seconds"].min()
    found |= dict(row[["protocol", "mitigated", "mitigated_stderr"]]) | {"exact": exact}
    print(found, flush=True)
    return found


if __name__ == "__main__":
    table = pd.DataFrame(map(compare, ("small", "medium", "large", "wide", "twenty")))
    table.round(3).to_csv(CIRCUITS.parent / "processor_time.csv", index=False)
