"""Trajectories a second of the exact backend, a plain Cirq loop and a plain qsimcirq loop.

Each builds a new ring of Haar bricks of depth 4L, runs it once, and takes the seven purities of the
tripartite information. All use one core. Ours also writes and analyses its run folder.

python experiments/benchmarks/exact_speed.py
"""

import tempfile
import time
from itertools import combinations

import cirq
import numpy as np
import pandas as pd
import qsimcirq
from scipy.stats import unitary_group
from threadpoolctl import threadpool_limits

import mipt_qsvt as mq

RATE = 0.17
COUNTS = {8: 200, 12: 100, 16: 40, 20: 12}


def ours(size, count):
    circuit = {
        "qubits": size,
        "depth": "4L",
        "rate": RATE,
        "boundary": "periodic",
        "realizations": count,
    }
    spec = {
        "circuit": circuit,
        "observable": {"names": "tripartite_information"},
        "sampling": {"records": 1},
    }
    with tempfile.TemporaryDirectory() as folder:
        mq.run(spec, folder, backend="exact", workers=1, report=False)


def plain(simulator, size, count):
    rng, ring = np.random.default_rng(0), cirq.LineQubit.range(size)
    for _ in range(count):
        moments = []
        for layer in range(4 * size):
            pairs = [(ring[i], ring[(i + 1) % size]) for i in range(layer % 2, size, 2)]
            moments.append(
                [cirq.MatrixGate(unitary_group.rvs(4, random_state=rng))(*p) for p in pairs]
            )
            moments.append(
                [cirq.measure(q, key=f"{layer} {q.x}") for q in ring if rng.random() < RATE]
            )
        result = simulator.simulate(cirq.Circuit.from_moments(*moments))
        state = result.state_vector()
        quarters = state.reshape((2 ** (size // 4),) * 4)
        for some in (s for n in (1, 2, 3) for s in combinations(range(3), n)):
            block = np.moveaxis(quarters, some, range(len(some))).reshape(
                len(quarters) ** len(some), -1
            )
            block = block.T if len(some) == 3 else block
            np.linalg.norm(block @ block.conj().T)


def rate(function, *args):
    start = time.perf_counter()
    function(*args)
    return args[-1] / (time.perf_counter() - start)


def main():
    ours(4, 2)  # the imports
    rows = [
        {
            "qubits": size,
            "ours": rate(ours, size, count),
            "qsimcirq": rate(plain, qsimcirq.QSimSimulator(), size, count),
            "cirq": rate(plain, cirq.Simulator(), size, max(1, count // 4)),
        }
        for size, count in COUNTS.items()
    ]
    table = pd.DataFrame(rows)
    ratios = {f"ours / {peer}": table["ours"] / table[peer] for peer in ("qsimcirq", "cirq")}
    print(table.assign(**ratios).round(2).to_string(index=False))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
