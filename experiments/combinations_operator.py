"""Someone with a perfect processor, who runs a packaged job and sends back its results."""

from collections import Counter
from functools import cache

import cirq
import numpy as np
import qsimcirq


def run_job(path, folder, form, rng):
    """`form` is "json", "sorted" for JSON with each point's shots in order, or "csv" for counts."""
    job = cirq.read_json(path)
    readings = [op for op in job["circuit"].all_operations() if cirq.is_measurement(op)]
    points = list(cirq.to_resolvers(job["sweep"]))
    every = list(_shots(job["circuit"], readings, points, job["repetitions"], rng))
    if form == "csv":
        lines = ["point,bits,count"]
        for point, bits in enumerate(every):
            counts = Counter(map(bytes, bits + ord("0")))
            lines += (f"{point},{text.decode()},{count}" for text, count in sorted(counts.items()))
        (folder / path.name).with_suffix(".csv").write_text("\n".join(lines))
        return
    keys, results = list(map(cirq.measurement_key_name, readings)), []
    for point, bits in zip(points, every, strict=True):
        bits = bits[np.lexsort(bits.T)] if form == "sorted" else bits
        each = np.split(bits, np.cumsum([len(op.qubits) for op in readings])[:-1], axis=1)
        results.append(
            cirq.ResultDict(params=point, measurements=dict(zip(keys, each, strict=True)))
        )
    cirq.to_json(results, folder / path.name)


def _shots(circuit, readings, points, repetitions, rng):
    """bits[shot, qubit] at each point. Most differ only in their last one-qubit gates, and
    `run_sweep` would take ten times as long because it starts afresh for each.
    """
    assert circuit.are_all_measurements_terminal()
    qubits, body, tail, busy = sorted(circuit.all_qubits()), [], [], set()
    for op in reversed([op for op in circuit.all_operations() if op not in readings]):
        if len(op.qubits) > 1 or op.qubits[0] in busy:
            busy.update(op.qubits)
        (body if op.qubits[0] in busy else tail).insert(0, op)
    body = cirq.Circuit(cirq.I.on_each(qubits), body)
    symbols = sorted(cirq.parameter_names(body))
    read = np.array([qubits.index(qubit) for op in readings for qubit in op.qubits])
    inverted = np.concatenate([op.gate.full_invert_mask() for op in readings])

    @cache
    def prepared(*values):
        resolver = dict(zip(symbols, values, strict=True))
        state = qsimcirq.QSimSimulator().simulate(body, resolver).final_state_vector
        return state.reshape((2,) * len(qubits))

    for point in points:
        state = prepared(*(point[symbol] for symbol in symbols))
        for op in tail:
            matrix = cirq.unitary(cirq.resolve_parameters(op.gate, point))
            state = cirq.targeted_left_multiply(matrix, state, [qubits.index(op.qubits[0])])
        chances = abs(state.ravel().astype(complex)) ** 2
        drawn = rng.choice(len(chances), repetitions, p=chances / chances.sum())
        yield ((drawn[:, None] >> (len(qubits) - 1 - read) & 1) ^ inverted).astype(np.uint8)
