"""Two-qubit gates as few of the device's entangler, with one-qubit gates between.

Cirq has the optimum for a whole unitary from CZ or sqrt-iSWAP. It has none for SYC, nor for a gate
of which only some rows and columns matter. For CZ there are closed forms, and the rest is fitted
numerically and checked.
"""

from collections.abc import Sequence
from functools import lru_cache

import cirq
import numpy as np

from mipt_qsvt.hardware.compiler import cz_synthesis
from mipt_qsvt.hardware.compiler.ops import IDENTITY, Op, Switched, X, fixed, kron, phase
from mipt_qsvt.hardware.entanglers import CZ, SQRT_ISWAP, SYC, Entangler

_PAULIS = np.array([cirq.unitary(pauli) for pauli in (cirq.X, cirq.Y, cirq.Z)])
_GENERATORS = -1j * np.concatenate([kron(_PAULIS, IDENTITY.table), kron(IDENTITY.table, _PAULIS)])
_ERROR = 1e-8
_STARTS = 6
_PAIR = Op((0, 1))
UNDO = {  # each entangler's inverse, from one use of itself
    CZ: (_PAIR,),
    SYC: (Op((0,), X), _PAIR, Op((1,), X), Op((0,), phase(np.pi / 6))),
    SQRT_ISWAP: (Op((0,), fixed(cirq.Z)), _PAIR, Op((0,), fixed(cirq.Z))),
}


def mirror_image(ops: Sequence[Op], entangler: Entangler) -> list[Op]:
    """The inverse of compiled code, with as many entanglers."""
    inverses: dict[Switched, Switched] = {}
    result: list[Op] = []
    for qubits, matrix in reversed(ops):
        if matrix is not None:
            result.append(Op(qubits, inverses.setdefault(matrix, matrix.inverse())))
        elif len(qubits) == 2:
            result += (Op(tuple(qubits[q] for q in op.qubits), op.matrix) for op in UNDO[entangler])
    return result


def exact(matrix: np.ndarray, entangler: Entangler) -> tuple[Op, ...]:
    """Code on qubits 0 and 1 that equals `matrix` up to a phase."""
    return _exact(matrix.astype(complex).tobytes(), entangler)


@lru_cache(maxsize=4096)
def _exact(content: bytes, entangler: Entangler) -> tuple[Op, ...]:
    matrix = np.frombuffer(content, complex).reshape(4, 4)
    # Cirq is slower, but spares a gate with structure, such as a CNOT, some one-qubit gates.
    dense = entangler == CZ and np.abs(matrix).min() > _ERROR
    if dense and (turns := cz_synthesis.generic(matrix.copy())) is not None:
        return _code(turns, ())
    native = cirq.unitary(entangler.gate)
    if np.allclose(matrix, native, rtol=0, atol=_ERROR):
        return (_PAIR,)
    if np.allclose(matrix, native.conj().T, rtol=0, atol=_ERROR):
        return UNDO[entangler]
    a, b = cirq.LineQubit.range(2)
    if entangler == SYC:
        vector = cirq.kak_vector(matrix)
        same = np.allclose(vector, cirq.kak_vector(native), atol=1e-6)
        for count in range(0 if vector[0] < 1e-6 else 1 if same else 2, 9):
            if found := fit(Switched(matrix), range(4), range(4), count, entangler):
                return found
        raise ArithmeticError("no decomposition into SYC gates was found")
    if entangler == CZ:
        ops = cirq.two_qubit_matrix_to_cz_operations(a, b, matrix, False, clean_operations=False)
    else:
        ops = list(cirq.two_qubit_matrix_to_sqrt_iswap_operations(a, b, matrix))
    return tuple(
        _PAIR if len(op.qubits) == 2 else Op((int(op.qubits[0] == b),), fixed(op))
        for op in ops
        if op.qubits
    )


def partial(
    target: Switched, fresh: Sequence[bool], dead: Sequence[bool], count: int, entangler: Entangler
) -> tuple[Op, ...] | None:
    """Code with `count` entanglers that is right where `fresh` and `dead` qubits are 0, if any."""
    if entangler == CZ:
        turns = cz_synthesis.partial(target.table.reshape(-1, 4, 4), fresh, dead, count)
        if turns is not None:
            return _code(turns, target.entries)
        if count == 1:  # two are always enough, though rounding can hide how
            return None
    return fit(target, _zeros(dead), _zeros(fresh), count, entangler)


def _zeros(known: Sequence[bool]) -> list[int]:
    """The basis states in which the known qubits are 0."""
    return [i for i in range(4) if not i & (2 * known[0] + known[1])]


def fit(
    target: Switched, rows: Sequence[int], columns: Sequence[int], count: int, entangler: Entangler
) -> tuple[Op, ...] | None:
    """Code with `count` entanglers that matches `rows` and `columns` of each of the matrices.

    Levenberg-Marquardt, from several seeded starts at once. None if some matrix is not reached.
    """
    pick = (..., np.array(rows)[:, None], np.array(columns))
    wanted = target.table[pick].reshape(-1, 1, len(rows) * len(columns))
    batch, native = (len(wanted), _STARTS), cirq.unitary(entangler.gate)
    rng = np.random.default_rng(count)
    turns = _rotations(rng.uniform(-2, 2, (*batch, count + 1, 2, 3)))
    history: list[np.ndarray] = []
    for _ in range(150):
        upto = kron(turns[..., 0, :, :], turns[..., 1, :, :])
        for layer in range(1, count + 1):
            upto[:, :, layer] = upto[:, :, layer] @ native @ upto[:, :, layer - 1]
        reached = upto[:, :, -1][pick].reshape(*batch, -1)
        overlap = (wanted.conj() * reached).sum(axis=-1, keepdims=True)
        residual = reached - wanted * np.exp(1j * np.angle(overlap))
        error = np.linalg.norm(residual, axis=-1)
        solved = error.min(axis=1) < _ERROR
        if solved.all():
            return _code(turns[np.arange(batch[0]), error.argmin(axis=1)], target.entries)
        history.append(error)
        if len(history) > 8 and (error > 0.95 * history[-6]).all(axis=1)[~solved].any():
            break
        after = upto[:, :, -1:][..., list(rows), :] @ upto.conj().swapaxes(-1, -2)
        slopes = after[:, :, :, None] @ _GENERATORS @ upto[..., list(columns)][:, :, :, None]
        slopes = slopes.reshape(*batch, 6 * (count + 1), -1)
        slopes = np.concatenate([slopes, 1j * reached[:, :, None]], axis=2)  # the free phase
        normal = (slopes.conj() @ slopes.swapaxes(-1, -2)).real
        damping = (0.3 * error**2 + 1e-13)[..., None, None] * np.eye(normal.shape[-1])
        step = np.linalg.solve(normal + damping, -(slopes.conj() @ residual[..., None]).real)
        turns = _rotations(step[:, :, :-1].reshape(*batch, count + 1, 2, 3)) @ turns
    return None


def _rotations(vectors: np.ndarray) -> np.ndarray:
    """exp(-i v . sigma)"""
    angle = np.linalg.norm(vectors, axis=-1)[..., None, None]
    axis = (vectors @ _PAULIS.reshape(3, 4)).reshape(*vectors.shape[:-1], 2, 2)
    return np.cos(angle) * IDENTITY.table - 1j * np.sinc(angle / np.pi) * axis


def _code(turns: np.ndarray, entries: tuple[int, ...]) -> tuple[Op, ...]:
    """From turns[variant, layer, qubit]."""
    ops: list[Op] = []
    for layer in turns.transpose(1, 2, 0, 3, 4):
        tables = layer.reshape(2, *(2,) * len(entries), 2, 2)
        ops += (Op((0,), Switched(tables[0], entries)), Op((1,), Switched(tables[1], entries)))
        ops.append(_PAIR)
    return tuple(ops[:-1])
