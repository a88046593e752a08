"""Records a second that are replayed on one circuit, against a numpy script that batches them.

The circuit is a ring of Haar bricks of depth 2L. Its middle qubit starts in a Bell pair with a
reference, whose state is wanted for each record. Ours starts from the Cirq circuit, and the script
from its matrices. The times are those of the processor, on one core, and the best of three turns.

python experiments/benchmarks/replay_speed.py
"""

import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mipt_qsvt as mq
from mipt_qsvt.algorithms.mixed import purification
from mipt_qsvt.backends import replay, trajectories
from mipt_qsvt.circuits import window
from mipt_qsvt.circuits.brickwork import realization

FAMILY = {"rate": 0.17, "seed": 1, "bricks": "haar", "boundary": "periodic", "ending": "measured"}
CASES = [(8, 600), (8, 20_000), (12, 600), (12, 4000)]  # qubits and records


def circuit(size):
    return purification(mq.brickwork(size, 2 * size, **FAMILY), (size // 2,))


def ours(hybrid, records):
    return replay.reduced_states(window.whole(hybrid), records, (len(hybrid.qubits) - 1,))


def batch(size, layers, records):
    """In single precision, with the records as the last axis, so that each gate is one product."""
    states = np.zeros((2,) * (size + 1) + (len(records),), np.complex64)
    states[(0,) * (size + 1)] = states[(*np.eye(size, dtype=int)[size // 2], 1)] = 1
    outcomes, turned = iter(records.T), 0
    for gates, measured in layers:
        before = 1
        for gate in gates:
            states, before = gate @ states.reshape(before, len(gate), -1), before * len(gate)
        keep = np.full((1,) * size + (len(records),), 2 ** (len(measured) / 2), np.complex64)
        for qubit in measured:
            shape = [2 if (qubit - turned) % size == axis else 1 for axis in range(size)]
            keep = keep * (next(outcomes) == np.arange(2).reshape(*shape, 1))
        # The ring turns by one qubit, so the next layer's pairs are the leading ones.
        states, new = states.reshape((2,) * (size + 1) + (-1,)), np.empty_like(states)
        target = np.moveaxis(new.reshape(states.shape), size - 1, 0)
        np.multiply(states, keep[..., None, :], out=target)
        states, turned = new, turned + 1
    blocks = np.ascontiguousarray(states.reshape(-1, 2, len(records)).T)
    rho = np.vecdot(blocks[:, None], blocks[:, :, None])
    return rho / np.einsum("raa->r", rho)[:, None, None]


def script(size, records, together, fused):
    drawn, layers = realization(size, 2 * size, **FAMILY), []
    matrices = drawn.matrices().astype(np.complex64)
    for number, (_, bricks) in enumerate(drawn.pattern.layers):
        gates = np.roll(matrices[bricks], -(number // 2), axis=0)
        gates = list(map(np.kron, gates[::2], gates[1::2])) if fused else gates
        layers.append((gates, np.flatnonzero(drawn.measured[number])))
    starts = range(0, len(records), together)
    return np.concatenate([batch(size, layers, records[i : i + together]) for i in starts])


def timed(function, *args):
    start = time.process_time()
    function(*args)
    return time.process_time() - start


def compare(size, count):
    records = np.unique(trajectories.of_hybrid(circuit(size)).records(count, 0), axis=0)
    ways = [(2**n >> size, fused) for n in (14, 15, 16, 17) for fused in (False, True)]
    way = min(ways, key=lambda way: timed(script, size, records[: 2**20 >> size], *way))
    apart = np.abs(ours(circuit(size), records) - script(size, records, *way)).max()
    assert apart < 1e-4, apart
    turns = [
        (timed(ours, circuit(size), records), timed(script, size, records, *way)) for _ in range(3)
    ]
    a, b = map(min, zip(*turns, strict=True))
    row = {"qubits": size, "measurements": records.shape[1], "records": len(records)}
    return row | {"ours": len(records) / a, "script": len(records) / b, "ratio": b / a}


if __name__ == "__main__":
    with threadpool_limits(1):
        print(pd.DataFrame([compare(*case) for case in CASES]).round(2).to_string(index=False))
