"""Compiling circuits without amplification for willow_pink: `compile_for` against Qiskit's level 3.

    python experiments/benchmarks/compile_speed.py [--seeds 5] [--csv data/compile_speed.csv]

Both get the same gates, couplers and error rates, and one thread. Qiskit's pass manager is built
once, and the translation from Cirq is not timed. Every circuit is new to both, and times are CPU
time. `speed` is Qiskit's time over ours.
"""

import argparse
import os
import time
from itertools import count, islice
from pathlib import Path
from statistics import geometric_mean

os.environ["RAYON_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cirq
import pandas as pd
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, Measure, UGate
from qiskit.transpiler import InstructionProperties, Target, generate_preset_pass_manager

import mipt_qsvt as mq
from mipt_qsvt.hardware import chip as chips

DEVICE = "willow_pink"
FAMILIES = [  # qubits, depth, rate, bricks, boundary
    (4, 4, 0.2, "haar", "open"),
    (6, 4, 0.2, "haar", "open"),
    (6, 8, 0.15, "cz", "open"),
    (8, 8, 0.15, "haar", "open"),
    (8, 8, 0.15, "cz", "periodic"),
    (8, 16, 0.15, "haar", "open"),
    (12, 6, 0.15, "haar", "periodic"),
    (20, 8, 0.1, "haar", "open"),
    (40, 4, 0.1, "cz", "open"),
]


def level_3():
    chip = chips.load(DEVICE)
    number, target = {qubit: i for i, qubit in enumerate(chip.qubits)}, Target()
    (pairs,) = chip.pairs.values()
    rates = {(number[qubit],): one for qubit, one in chip.qubits.items()}
    cz = {(number[a], number[b])[::way]: e for (a, b), e in pairs.items() for way in (1, -1)}
    for gate, errors in (
        (CZGate(), cz),
        (UGate(*map(Parameter, "abc")), {on: one.gate for on, one in rates.items()}),
        (Measure(), {on: sum(one.readout) / 2 for on, one in rates.items()}),
    ):
        properties = {on: InstructionProperties(error=error) for on, error in errors.items()}
        target.add_instruction(gate, properties)
    return generate_preset_pass_manager(3, target=target, seed_transpiler=0)


def to_qiskit(circuit):
    index = {qubit: i for i, qubit in enumerate(sorted(circuit.all_qubits()))}
    translated = QuantumCircuit(len(index))
    for op in circuit.all_operations():
        translated.unitary(cirq.unitary(op), [index[qubit] for qubit in op.qubits][::-1])
    translated.measure_all()
    return translated


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), 1000 * (time.process_time() - start)


def compare(peer, family, seed):
    qubits, depth, rate, bricks, boundary = family
    hybrid = mq.brickwork(qubits, depth, rate, seed=seed, bricks=bricks, boundary=boundary)
    plain = mq.amplify(hybrid, "0" * hybrid.num_measurements, degree=1)
    ours, ms = timed(mq.compile_for, plain, DEVICE)
    theirs, qiskit_ms = timed(peer.run, to_qiskit(plain.circuit))
    return {
        "family": " ".join(map(str, family)),
        "ms": ms,
        "qiskit_ms": qiskit_ms,
        "cz": sum(len(op.qubits) == 2 for op in ours.circuit.all_operations()),
        "qiskit_cz": theirs.count_ops().get("cz", 0),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="circuits of each family")
    parser.add_argument("--csv", type=Path)
    arguments, peer, seeds = parser.parse_args(), level_3(), count(1000)
    compare(peer, FAMILIES[3], 0)  # both load what they need
    rows = [compare(peer, one, seed) for one in FAMILIES for seed in islice(seeds, arguments.seeds)]
    table = pd.DataFrame(rows).groupby("family", sort=False).mean()
    table["speed"] = table["qiskit_ms"] / table["ms"]
    print(table.round(2).to_string())
    print(
        f"\nSpeed over Qiskit's: {geometric_mean(table['speed']):.2f} as the geometric mean of the "
        f"families, {table['speed'].median():.2f} as their median, "
        f"{table['speed'].min():.2f} at least, and "
        f"{table['qiskit_ms'].sum() / table['ms'].sum():.2f} in total time.\n"
        f"CZ over Qiskit's: {table['cz'].sum() / table['qiskit_cz'].sum():.2f}"
    )
    if arguments.csv:
        table.round(2).to_csv(arguments.csv)


if __name__ == "__main__":
    main()
