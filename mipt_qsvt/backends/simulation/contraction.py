"""A noisy part's whole distribution as a tensor network, in which a finished qubit is one bit.

The tensors are real: a density matrix is written in the Pauli basis. The settings are one more
index, so the contraction does once what they have in common.
"""

from itertools import count
from typing import Any

import cotengra
import numpy as np

from mipt_qsvt.backends.simulation.channels import Columns, Part, symbols
from mipt_qsvt.backends.simulation.outcomes import choose, unpack
from mipt_qsvt.memo import kept

_PAULI = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]]) / 2**0.5
_PAIR = np.kron(_PAULI, _PAULI)
_ZERO, _TRACE = _PAULI[:, 0].real, (np.array([1, 0, 0, 1]) @ _PAULI.conj().T).real
_MOST_STEPS, _MOST_BITS = 250, 27  # beyond these the search itself, or the result, is too costly
_AT_ONCE, _LARGEST = 2**22, 2**26  # numbers in the result for several settings, and in any tensor
_SECONDS_PER_PRODUCT, _SECONDS_PER_NUMBER = 1e-10, 5e-9


def cost(part: Part, points: int, shots: int) -> tuple[float, int]:
    """Seconds and bytes."""
    if not 0 < len(part.steps) <= _MOST_STEPS or len(_read(part)) > _MOST_BITS:
        return np.inf, 0
    tree = _tree(part, together := _together(part, points))
    once = tree.contraction_cost() * _SECONDS_PER_PRODUCT + tree.total_write() * _SECONDS_PER_NUMBER
    return once * -(-points // together), 32 * (tree.max_size() + (together << len(_read(part))))


def least_seconds(part: Part, points: int) -> float:
    """Those of only writing the result down."""
    return points * 2.0 ** min(len(_read(part)), 200) * _SECONDS_PER_NUMBER


def distributions(part: Part, point: Columns, effects: np.ndarray) -> np.ndarray:
    """[setting, outcome], over the part's qubits that are read."""
    arrays, begun = [], set[int]()
    for step in part.steps:
        tensor = (_PAIR @ step.at(point) @ _PAIR.conj().T).real.reshape(4, 4, 4, 4)
        for axis, qubit in ((3, step.qubits[1]), (2, step.qubits[0])):
            tensor = tensor if qubit in begun else np.tensordot(tensor, _ZERO, (axis, 0))
        begun.update(step.qubits)
        arrays.append(tensor)
    read, varied = _read(part), _varied(part)
    for q, effect in enumerate((effects @ _PAULI.conj().T).real.swapaxes(0, 1)):
        arrays.append(effect if q in varied else effect[0] if q in read else _TRACE)
    arrays.append(np.ones(len(effects)))
    return _tree(part, len(effects)).contract(arrays).reshape(len(effects), -1)


def sample(
    part: Part, point: Columns, effects: np.ndarray, shots: int, rng: np.random.Generator, _: int
) -> np.ndarray:
    read, together = _read(part), _together(part, len(effects))
    bits = np.zeros((len(effects), shots, len(part.qubits)), np.uint8)
    for first in range(0, len(effects), together):
        some = effects[np.arange(first, first + together) % len(effects)]  # one tree serves all
        for row, weights in zip(bits[first:], distributions(part, point, some), strict=False):
            row[:, read] = unpack(choose(np.maximum(weights, 0), rng.random(shots)), len(read))
    return bits


def _read(part: Part) -> list[int]:
    return [i for i, qubit in enumerate(part.qubits) if qubit < part.measured]


def _varied(part: Part) -> list[int]:
    return [i for i in range(part.shared, len(part.qubits)) if symbols([part.readout[i]])]


def _together(part: Part, points: int) -> int:
    groups = -(-points // max(1, _AT_ONCE >> len(_read(part))))
    return -(-points // groups)


@kept
def _tree(part: Part, settings: int) -> Any:
    wires, sizes, inputs, fresh = dict[int, int](), {0: settings}, [], count(1)
    for step in part.steps:
        before = [wires[qubit] for qubit in step.qubits if qubit in wires]
        wires.update(zip(step.qubits, fresh, strict=False))
        sizes |= {wires[qubit]: 4 for qubit in step.qubits}
        inputs.append([*(wires[qubit] for qubit in step.qubits), *before])
    bits, varied = dict(zip(_read(part), fresh, strict=False)), _varied(part)
    sizes |= dict.fromkeys(bits.values(), 2)
    for q in range(len(part.qubits)):
        inputs.append([0] * (q in varied) + ([bits[q]] if q in bits else []) + [wires[q]])

    def search(repeats: int) -> Any:
        greedy = cotengra.RandomGreedyOptimizer(repeats, seed=0, parallel=False)
        return cotengra.array_contract_tree(
            [*inputs, [0]], [0, *bits.values()], sizes, optimize=greedy
        )

    # A search should cost less than it can save.
    if 1e9 < (tree := search(6)).contraction_cost() < 1e15:
        tree = search(128 if tree.contraction_cost() > 2e10 else 24)
        tree.subtree_reconfigure_(seed=0, minimize="combo")
    if _LARGEST < tree.max_size() <= 2**36:
        tree.slice_(target_size=_LARGEST, seed=0)
    return tree
