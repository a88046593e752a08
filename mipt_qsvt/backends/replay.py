"""The states that given records leave behind an ideal circuit."""

from collections.abc import Iterator

import numpy as np

from mipt_qsvt.backends import memory, trajectories
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.window import Region, Window

_BYTES_PER_AMPLITUDE = 32  # the state, the final one, its conjugate, and room to spare


def reduced_states(window: Window, records: np.ndarray, qubits: Region) -> np.ndarray:
    """The density matrices[record, row, column] of `qubits`, from records[record, entry].

    Noise can draw a record that the ideal circuit never gives. Its state is maximally mixed.
    Records that agree so far share their work, and they do so most if they are sorted.
    """
    size = 2 ** len(qubits)
    found, done = np.empty((len(records), size, size), complex), 0
    for blocks in _blocks(window, records, qubits):
        found[done : done + len(blocks)] = np.vecdot(blocks[:, None], blocks[:, :, None])
        done += len(blocks)
    found[~found.any(axis=(1, 2))] = np.eye(size)
    found /= np.einsum("raa->r", found).real[:, None, None]
    return found


def _blocks(window: Window, records: np.ndarray, qubits: Region) -> Iterator[np.ndarray]:
    """For some records at a time: [record, the index of `qubits`, that of the rest]."""
    wires = None if window.labels is None else tuple(sorted({*window.read, *qubits}))
    if program := trajectories.of_hybrid(window.hybrid, wires):
        order = [*qubits, *(qubit for qubit in program.schedule.live if qubit not in qubits)]
        if (width := max(program.schedule.width, len(order))) > 20:
            what = f"replaying a record on {width} qubits"
            memory.check(_BYTES_PER_AMPLITUDE << width, what, "Use fewer qubits or less depth")
        for states in program.replayed(records, order):
            yield states.reshape(len(states), 2 ** len(qubits), -1)
        return
    for record in records.tolist():  # a gate has more than two qubits
        (state,), axes = reference.behind(window, tuple(record), qubits)
        block = np.moveaxis(state, axes, range(len(axes))).reshape(1, 2 ** len(qubits), -1)
        yield block * (np.linalg.norm(block) > 1e-12)
