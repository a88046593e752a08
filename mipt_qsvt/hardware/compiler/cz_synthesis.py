"""Two-qubit gates from CZ in closed form, which is far quicker than a fit.

Everything here works on stacks of matrices, and gives turns[variant, layer, qubit]: the one-qubit
gates before, between and after the CZ. A result is right up to a phase for each variant.
"""

from collections.abc import Sequence

import cirq
import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from mipt_qsvt.hardware.compiler.ops import TOLERANCE

_I, _X, _Y, _Z, _H, _S = map(cirq.unitary, (cirq.I, cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S))
_PAULIS, _YY, _ZZ = np.array([_X, _Y, _Z]), np.kron(_Y, _Y), np.array([1, -1, -1, 1])
_ROOT_X = cirq.unitary(cirq.X**0.5)
# Turns XZ into XX and ZX into YY.
_FRAME = np.array([_ROOT_X.conj().T, _H @ _S.conj().T])
_SWAPPED = [0, 2, 1, 3]


def generic(matrix: np.ndarray) -> np.ndarray | None:
    """A unitary from two or three CZ. None if it needs fewer, or is too close to that to tell."""
    weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    if weyl.b < 1e-6:
        return None
    if abs(weyl.c) < TOLERANCE:
        return _from_two(weyl)[None]
    # Vatan and Williams, quant-ph/0308006, in the form that Cirq uses.
    x, y, z = (
        _turn(pauli, angle - np.pi / 4)
        for pauli, angle in zip(_PAULIS, (weyl.a, weyl.b, weyl.c), strict=True)
    )
    layers = [
        [_ROOT_X @ weyl.K2l, _H @ weyl.K2r],
        [_H @ x, y @ _H],
        [_H, _H @ z @ _ROOT_X.conj().T],
        [weyl.K1l, weyl.K1r @ _H],
    ]
    return np.array([layers])


def partial(
    matrices: np.ndarray, fresh: Sequence[bool], dead: Sequence[bool], count: int
) -> np.ndarray | None:
    """From `count` CZ, right wherever the `fresh` qubits enter in 0 and the `dead` leave in 0.

    None if that is too few. If both qubits are known on one side, none may be on the other.
    """
    if not any(fresh):  # the transpose runs backwards
        turns = partial(matrices.swapaxes(1, 2), dead, fresh, count)
        return None if turns is None else turns[:, ::-1].swapaxes(-1, -2)
    if not fresh[0]:
        turns = partial(matrices[:, _SWAPPED][:, :, _SWAPPED], fresh[::-1], dead[::-1], count)
        return None if turns is None else turns[:, :, ::-1]
    if count == 2:
        return _up_to_a_phase_gate(matrices)
    images = matrices[:, :, :2].reshape(-1, 2, 2, 2)  # [variant, out 0, out 1, in 1]
    if fresh[1]:
        return _state(images[..., 0])
    if any(dead):
        return _block(images[:, 0] if dead[0] else images[:, :, 0], crosses=not dead[0])
    return _isometry(images)


def _turn(pauli: np.ndarray, angle: float) -> np.ndarray:
    """exp(i angle pauli)"""
    return np.cos(angle) * _I + 1j * np.sin(angle) * pauli


def _from_two(weyl: TwoQubitWeylDecomposition) -> np.ndarray:
    """Between two CZ, rotations about X make exp(i (a XZ + b ZX))."""
    first, last = np.array([[weyl.K2l, weyl.K2r], [weyl.K1l, weyl.K1r]])
    between = [_turn(_X, weyl.a), _turn(_X, weyl.b)]
    return np.array([_FRAME.conj().swapaxes(1, 2) @ first, between, last @ _FRAME])


def _up_to_a_phase_gate(matrices: np.ndarray) -> np.ndarray | None:
    """Any unitary is exp(i angle ZZ) and then two CZ (Shende et al., quant-ph/0406176).

    With qubit 0 in 0, the first is a one-qubit gate.
    """
    found = []
    for matrix in matrices:
        # U needs only two if the trace of U YY U^T YY is real, at determinant 1.
        terms = (_YY @ matrix.T @ _YY @ matrix).diagonal() / np.sqrt(np.linalg.det(matrix))
        angle = np.arctan2(-terms.sum().imag, (terms @ _ZZ).real) / 2
        weyl = TwoQubitWeylDecomposition(matrix * np.exp(1j * angle * _ZZ), fidelity=None)
        if abs(weyl.c) > TOLERANCE:
            return None
        found.append(turns := _from_two(weyl))
        turns[0, 1] = turns[0, 1] @ _turn(_Z, -angle)
    return np.array(found)


def _state(amplitudes: np.ndarray) -> np.ndarray:
    """By its Schmidt decomposition."""
    left, weights, right = np.linalg.svd(amplitudes)
    return _layers(_H, _rotation(*weights.T), left @ _H, right.swapaxes(1, 2))


def _block(block: np.ndarray, crosses: bool) -> np.ndarray | None:
    """A 2 x 2 block from qubit 1 to itself, or if it `crosses` to qubit 0."""
    left, values, right = np.linalg.svd(block)
    if crosses:  # this is teleportation, which keeps half of the weight
        if np.abs((values**2).sum(axis=1) - 1).max() > TOLERANCE:
            return None
        return _layers(_H, right, left @ _H, _rotation(*values.T).swapaxes(1, 2))
    # <0| R(a) Z^k R(b) |0> is cos(a + b) or cos(a - b).
    plus, minus = np.arccos(np.minimum(1, values)).T
    first, last = ((np.cos(x / 2), np.sin(x / 2)) for x in (plus - minus, plus + minus))
    return _layers(_rotation(*first), right, _rotation(*last), left)


def _isometry(images: np.ndarray) -> np.ndarray | None:
    """One CZ will do if qubit 1 keeps some basis, whose two states steer qubit 0."""
    seen = np.einsum("vabi,pbc,vacj->vpij", images.conj(), _PAULIS, images)
    transfer = np.einsum("vpij,qji->vpq", seen, _PAULIS).real / 2
    leaving, kept, entering = np.linalg.svd(transfer)
    if kept[:, 0].min() < 1 - 1e-14:  # the shortfall is the square of an error
        return None
    axes = np.array([entering[:, 0], leaving[:, :, 0]])
    before, after = np.linalg.eigh(np.tensordot(axes, _PAULIS, 1))[1]
    steered = np.einsum("vabi,vbk,vik->vak", images, after.conj(), before)
    # With a real overlap, the two are mirror images, like R(b) |0> and Z R(b) |0>.
    overlap = (steered[..., 0].conj() * steered[..., 1]).sum(axis=1)
    phases = np.stack([np.ones_like(overlap), np.exp(1j * np.angle(overlap))], axis=1)[:, None]
    halves = steered / phases @ _H / 2**0.5
    left, _, right = np.linalg.svd(halves)
    first = _rotation(*np.linalg.norm(halves, axis=1).T)
    return _layers(first, before.conj().swapaxes(1, 2), left @ right, after * phases)


def _rotation(cos: np.ndarray, sin: np.ndarray) -> np.ndarray:
    return np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)


def _layers(*gates: np.ndarray) -> np.ndarray:
    """Around one CZ: the gates of qubits 0 and 1 before it, and then after it."""
    turns = np.empty((len(gates[-1]), 4, 2, 2), complex)
    for i, gate in enumerate(gates):
        turns[:, i] = gate
    return turns.reshape(-1, 2, 2, 2, 2)
