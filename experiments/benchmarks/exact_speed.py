"""Trajectories a second of the exact backend, and of a numpy script that batches its circuits.

Each builds new rings of Haar bricks of depth 4L, runs each once, and takes the seven purities of
the tripartite information. Ours also writes and analyses its run folder. The times are those of
the processor, on one core, and the best of three turns.

python experiments/benchmarks/exact_speed.py            against the script
python experiments/benchmarks/exact_speed.py scale      ten times the circuits, and two workers
"""

import resource
import sys
import tempfile
import time
from itertools import combinations

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mipt_qsvt as mq

RATE = 0.17
COUNTS = {8: (4000, 2048), 12: (1500, 256), 16: (200, 8)}  # of circuits: ours, and the script's


def ours(size, count, workers=1):
    circuit = {"qubits": size, "depth": "4L", "rate": RATE, "boundary": "periodic"}
    spec = {
        "circuit": circuit | {"realizations": count},
        "observable": {"names": "tripartite_information"},
        "sampling": {"records": 1},
    }
    with tempfile.TemporaryDirectory() as folder:
        results = mq.run(spec, folder, backend="exact", workers=workers, report=False)
    return results.summary["estimate"][0]


def haar(rng, count):
    """Gram-Schmidt along the whole stack, which is several times quicker than a batched QR."""
    q = rng.standard_normal((4, 4, 2 * count), np.float32).view(np.complex64)
    for i in range(4):
        for j in range(i):
            q[i] -= (q[j].conj() * q[i]).sum(axis=0) * q[j]
        q[i] *= 1 / np.sqrt((q[i].real ** 2 + q[i].imag ** 2).sum(axis=0))
    return q.transpose(2, 0, 1)


def batch(rng, size, count, fused):
    """In single precision. Each product takes the leading qubits and leaves them last, so that
    nothing is transposed. With `fused` it applies two bricks at once.
    """
    states = np.zeros((count, 2**size), np.complex64)
    states[:, 0] = 1
    every = haar(rng, 2 * size**2 * count).reshape(4 * size, size // 2, count, 4, 4)
    ones = (np.arange(2 ** (size // 2))[:, None] >> np.arange(size // 2)[::-1] & 1).astype(np.uint8)
    for gates in every:
        gates = np.ascontiguousarray(gates)
        if fused:
            pairs = gates[::2, :, :, None, :, None] * gates[1::2, :, None, :, None, :]
            gates = pairs.reshape(-1, count, 16, 16)
        for gate in gates:
            states = states.reshape(count, gate.shape[1], -1).swapaxes(1, 2) @ gate
        # One basis state, drawn by the Born rule, gives all of a layer's outcomes.
        states = states.reshape(count, len(ones), len(ones))
        parts, each = states.view(np.float32), np.arange(count)
        high = draw(rng, np.einsum("abc,abc->ab", parts, parts))
        low = draw(rng, np.abs(states[each, high]) ** 2)
        masks = (rng.random((2, count, size // 2)) < RATE) @ (1 << np.arange(size // 2))
        index = np.arange(len(ones))
        keep = [
            (index ^ x[:, None]) & m[:, None] == 0 for x, m in zip((high, low), masks, strict=True)
        ]
        scale = (
            1 / np.abs(states[each, high, low]) / np.float32(len(ones))
        )  # to keep the norm near 1
        states *= (keep[0] * scale[:, None])[:, :, None]
        states *= keep[1].astype(np.complex64)[:, None, :]
        # The ring turns by one qubit, so the next layer's pairs are the leading ones.
        halves, states = (
            states.reshape(count, 2, -1),
            np.empty((count, 2 ** (size - 1), 2), np.complex64),
        )
        states[:, :, 0], states[:, :, 1] = halves[:, 0], halves[:, 1]
    states = states.reshape(count, -1)
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    quarters, information = states.reshape(count, *(2 ** (size // 4),) * 4), 0
    for some in (s for n in (1, 2, 3) for s in combinations((1, 2, 3), n)):
        side = (4,) if len(some) == 3 else some
        block = np.moveaxis(quarters, side, range(1, len(side) + 1))
        block = block.reshape(count, quarters.shape[1] ** len(side), -1)
        rho = (block @ block.conj().swapaxes(1, 2)).view(np.float32)
        information += (-1) ** len(some) * np.log2(np.einsum("abc,abc->a", rho, rho))
    return information


def draw(rng, weights):
    totals = weights.cumsum(axis=1)
    return (totals > rng.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1)


def script(size, count, together, fused):
    rng = np.random.default_rng(0)
    return np.mean([batch(rng, size, together, fused) for _ in range(count // together)])


def timed(function, *args, clock=time.process_time):
    start = clock()
    value = function(*args)
    return clock() - start, value


def against_script():
    for size, (count, theirs) in COUNTS.items():
        ways = [(max(1, 2**n >> size), fused) for n in (14, 15, 16, 17) for fused in (False, True)]
        way = min(set(ways), key=lambda way: timed(script, size, max(way[0], theirs // 4), *way)[0])
        turns = [(timed(ours, size, count), timed(script, size, theirs, *way)) for _ in range(3)]
        (a, our_value), (b, their_value) = map(min, zip(*turns, strict=True))
        row = {"qubits": size, "ours": count / a, "script": theirs / b}
        yield row | {"ratio": count / a * b / theirs, "our I3": our_value, "its I3": their_value}


def scale():
    """By the clock on the wall. The parent's own work, which is mostly analysis, is serial."""
    for size, (count, _) in COUNTS.items():
        few, many = (timed(ours, size, n, clock=time.perf_counter)[0] for n in (count, 10 * count))
        start = time.process_time()
        two = timed(ours, size, 10 * count, 2, clock=time.perf_counter)[0]
        serial = (time.process_time() - start) / many
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        row = {"qubits": size, "circuits": 10 * count, "seconds": many, "GB": peak}
        row |= {"over a tenth of them": many / few, "two workers over one": many / two}
        yield row | {"parent's share": serial}


if __name__ == "__main__":
    with threadpool_limits(1):
        ours(4, 2)  # the imports
        rows = scale() if sys.argv[1:] == ["scale"] else against_script()
        print(pd.DataFrame(rows).round(2).to_string(index=False))
