"""A quantity's unbiased estimate from each row of shots, for each way of reading the state."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from mipt_qsvt.analysis.observables import PAULIS, Quantity
from mipt_qsvt.analysis.pauli import PauliTally
from mipt_qsvt.analysis.purity import KERNEL, setting_purities
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.analysis.tally import Tally

# After CNOT and H, as a function of the two bits: SWAP, P (x) P, and the projector on |00> + |11>.
_BELL = {
    "trace": [[1, 1], [1, -1]],
    "X": [[1, 1], [-1, -1]],
    "Y": [[-1, 1], [1, -1]],
    "Z": [[1, -1], [1, -1]],
    "fidelity": [[1, 0], [0, 0]],
}


def pairs_of_shots(quantity: Quantity, shots: Shots) -> np.ndarray:
    """The purity of one copy in random bases."""
    columns = shots.columns(quantity.qubits)
    undo = shots.undo[columns]
    return setting_purities(
        shots.data[..., columns], shots.flagged, undo.swapaxes(1, 2) @ KERNEL @ undo
    )


def bell_basis(quantity: Quantity, shots: Shots) -> np.ndarray:
    """From two copies, or from a decoded message and its reference."""
    values, half = np.ones(shots.flagged.shape), len(shots.qubits) // 2
    for i, qubit in enumerate(quantity.qubits):
        name = quantity.letters[i] if quantity.letters else quantity.kind
        if not (columns := shots.columns([qubit])):
            values *= name in ("trace", "Z")  # a qubit in a basis state
            continue
        a, b = columns[0], columns[0] + half
        table = shots.undo[a].T @ np.array(_BELL[name]) @ shots.undo[b]
        values *= table[shots.data[..., a], shots.data[..., b]]
    return shots.mean(values)


def copies_in_a_shot(quantity: Quantity, shots: Shots) -> np.ndarray:
    """From the shadows of copies that were prepared together, each in its own bases."""
    copies, rows = range(quantity.copies), np.arange(len(shots.data))[:, None]
    if quantity.matrix is not None:
        factors = [shots.local(qubit, copy) for copy in copies for qubit in quantity.qubits]
        sums = [np.vdot(quantity.matrix, total).real for _, total in shots.shadow_sums(factors)]
        counts = shots.flagged.sum(axis=1)
        return np.array(sums) / np.where(counts, counts, np.nan)
    values = np.ones(shots.flagged.shape, complex)
    for i, qubit in enumerate(quantity.qubits):
        drawn = [shadows[rows, bits] for bits, shadows in (shots.local(qubit, c) for c in copies)]
        if quantity.letters:
            values *= np.einsum("crsab,ba->crs", drawn, PAULIS[quantity.letters[i]]).prod(axis=0)
        else:
            values *= np.trace(reduce(np.matmul, drawn), axis1=2, axis2=3)
    return shots.mean(values.real)


def against_simulation(
    quantity: Quantity, shots: Shots, simulated: Callable[[str, tuple[int, ...]], np.ndarray]
) -> np.ndarray:
    """tr(rho^Q rho^C): each shot's shadow against the classical state for the record it drew."""
    grouped = shots.by_record()
    sums = np.zeros(shots.settings.max() + 1)
    for row, total in grouped.shadow_sums([grouped.local(qubit) for qubit in quantity.qubits]):
        sums[grouped.settings[row]] += np.vdot(
            simulated(grouped.records[row], quantity.qubits), total
        ).real
    return sums[shots.settings] / shots.flagged.shape[1]


def one_copy_tally(quantities: Sequence[Quantity], *, pauli: bool, pooled: bool = False) -> Tally:
    if pauli:
        return PauliTally(quantities, pooled=pooled)
    purities = [quantity for quantity in quantities if quantity.is_purity]
    return Tally(quantities, dict.fromkeys(purities, pairs_of_shots), paired=True, pooled=pooled)


def bell_tally(quantities: Sequence[Quantity]) -> Tally:
    return Tally(quantities, dict.fromkeys(quantities, bell_basis))


def copies_tally(quantities: Sequence[Quantity]) -> Tally:
    linear = [quantity for quantity in quantities if quantity.kind != "design"]
    return Tally(quantities, dict.fromkeys(linear, copies_in_a_shot), together=True)
