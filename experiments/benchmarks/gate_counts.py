"""CZ counts on willow_pink: `compile_for` against stock Cirq and Qiskit. Needs the `bench` extra.

python experiments/benchmarks/gate_counts.py [--csv data/gate_counts.csv]
"""

import argparse
import json
import time
from functools import partial
from itertools import count, islice
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pandas as pd
import qiskit

import mipt_qsvt as mq
from mipt_qsvt.algorithms.amplify import amplified
from mipt_qsvt.circuits.reference import cluster_probability

CIRCUITS = Path(__file__).resolve().parents[2] / "data" / "circuits"
DEVICE = cirq_google.engine.create_device_from_processor_id("willow_pink")
STOCK_UP_TO = 12  # qubits; beyond, stock Cirq takes many minutes


def ours(prep):
    return pairs_of(mq.compile_for(prep, "willow_pink").circuit)


def stock_cirq(prep):
    gateset = cirq.CZTargetGateset()
    small = cirq.Circuit(cirq.decompose(prep.circuit, keep=lambda op: len(op.qubits) <= 2))
    merged = cirq.optimize_for_target_gateset(small, gateset=gateset)
    routed = cirq.RouteCQC(DEVICE.metadata.nx_graph)(merged)
    return pairs_of(cirq.optimize_for_target_gateset(routed, gateset=gateset))


def qiskit_level_3(prep):
    """Each phase on k qubits is built by hand, from relative-phase ANDs on k - 2 work qubits."""
    index = {qubit: i for i, qubit in enumerate(sorted(prep.circuit.all_qubits()))}
    operations, work, free = list(prep.circuit.all_operations()), {}, count(len(index))
    # A cluster's two phases share work qubits, and clusters do not.
    for op in sorted(operations, key=lambda op: -len(op.qubits)):
        if len(op.qubits) > 2 and op.qubits[0] not in work:
            work |= dict.fromkeys(op.qubits, tuple(islice(free, len(op.qubits) - 2)))
    circuit = qiskit.QuantumCircuit(next(free))
    for op in operations:
        on = [index[qubit] for qubit in op.qubits]
        if len(on) <= 2:
            circuit.unitary(cirq.unitary(op), on[::-1])
            continue
        partial = [on[0], *work[op.qubits[0]][: len(on) - 2]]
        ands = list(zip(partial, on[1:], partial[1:], strict=False))
        for triple in ands:
            circuit.rccx(*triple)
        circuit.cp(np.pi * getattr(op.gate, "sub_gate", op.gate).exponent, partial[-1], on[-1])
        for triple in reversed(ands):
            circuit.rccx(*triple)
    number = {qubit: i for i, qubit in enumerate(sorted(DEVICE.metadata.qubit_set))}
    edges = sorted(sorted(number[q] for q in pair) for pair in DEVICE.metadata.qubit_pairs)
    compiled = qiskit.transpile(
        circuit,
        coupling_map=edges + [edge[::-1] for edge in edges],
        basis_gates=["cz", "u"],
        optimization_level=3,
        seed_transpiler=0,
    )
    return [item.qubits for item in compiled.data if len(item.qubits) == 2]


def pairs_of(circuit):
    return [op.qubits for op in circuit.all_operations() if len(op.qubits) == 2]


def depth(pairs):
    level = {}
    for a, b in pairs:
        level[a] = level[b] = max(level.get(a, 0), level.get(b, 0)) + 1
    return max(level.values(), default=0)


def drawn(hybrid, draws=64):
    circuit = hybrid.to_cirq()
    result = cirq.Simulator(seed=0).run(circuit, repetitions=draws)
    keys = [
        cirq.measurement_key_name(op) for op in circuit.all_operations() if cirq.is_measurement(op)
    ]
    return [tuple(row) for row in np.hstack([result.measurements[key] for key in keys]).tolist()]


def mean_flag_rate(hybrid, records, split):
    """Without noise, over records drawn by the Born rule."""
    made = amplified(hybrid, p_star=None, delta=0.05, degree=None, encoding="swap", split=split)
    chances = (partial(cluster_probability, made.wiring, record=record) for record in records)
    return np.mean(list(map(made.flag_probability, chances)))


def rows(name, hybrid, stock):
    records = drawn(hybrid)
    compilers = [("ours", ours, True), ("qiskit, split", qiskit_level_3, True)]
    compilers += [("ours, nested", ours, "nested"), ("qiskit, nested", qiskit_level_3, "nested")]
    compilers += [("qiskit", qiskit_level_3, False)] + [("stock cirq", stock_cirq, False)] * stock
    for compiler, compile_, split in compilers:
        prep = mq.amplify(hybrid, records[0], delta=0.05, split=split)
        start = time.perf_counter()
        pairs = compile_(prep)
        row = {"circuit": name, "compiler": compiler, "cz": len(pairs), "depth": depth(pairs)}
        row |= {"seconds": time.perf_counter() - start}
        if compile_ is ours:
            start = time.perf_counter()
            mq.compile_for(mq.amplify(hybrid, records[-1], delta=0.05, split=split), "willow_pink")
            row["next_record_ms"] = 1000 * (time.perf_counter() - start)
        yield row | {"flag_rate": mean_flag_rate(hybrid, records, split)}


def random_circuits():
    for seed in count():
        rng = np.random.default_rng(seed)
        qubits, layers = rng.integers(4, 11), rng.integers(3, 7)
        hybrid = mq.brickwork(qubits, layers, 0.15, seed=seed, bricks=["cz", "haar"][seed % 2])
        if 2 <= hybrid.num_measurements <= 7:
            yield f"random {seed}", hybrid


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=Path)
    arguments, table = parser.parse_args(), []
    ours(mq.amplify(mq.brickwork(2, 1, 0), ""))  # loads the calibration
    for name, facts in json.loads((CIRCUITS / "expected.json").read_text()).items():
        hybrid = mq.HybridCircuit.from_cirq(cirq.read_json(CIRCUITS / f"{name}.json"))
        table += rows(name, hybrid, facts["qubits"] + facts["measurements"] <= STOCK_UP_TO)
    for name, hybrid in islice(random_circuits(), 20):
        table += rows(name, hybrid, False)
    table = pd.DataFrame(table).round(3)
    print(table.to_string(index=False, na_rep=""))
    wide = table[table["circuit"].str.startswith("random")].pivot(
        index="circuit", columns="compiler"
    )
    for column in ("cz", "depth"):
        ratios = wide[column].div(wide[column]["ours"], axis=0).drop(columns="ours")
        print(f"\n{column} of the random circuits, as a multiple of ours")
        print(ratios.agg(["min", "median", "max"]).round(2).to_string())
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)


if __name__ == "__main__":
    main()
