"""Logical ANDs onto a qubit, correct up to phases that cancel when they are undone."""

from collections.abc import Sequence

import cirq
import numpy as np
from scipy.linalg import schur

from mipt_qsvt.hardware.compiler.ops import CZ, H, Op, Switched, X, fixed, phase

_UP, _DOWN = fixed(cirq.ry(np.pi / 4)), fixed(cirq.ry(-np.pi / 4))
_T, _T_INVERSE = phase(np.pi / 4), phase(-np.pi / 4)


def cnot(control: int, target: int) -> list[Op]:
    return [Op((target,), H), Op((control, target), CZ), Op((target,), H)]


def flip_if_all(controls: Sequence[int], target: int) -> list[Op]:
    """From one, two or three controls, in 1, 3 or 6 CZ that all touch the target.

    The last control is needed latest. The forms are Margolus's and Maslov's (arXiv:1508.03273).
    """
    if len(controls) == 1:
        return cnot(controls[0], target)
    on = (target,)
    if len(controls) == 2:
        a, b = (cnot(control, target) for control in controls)
        return [Op(on, _UP), *a, Op(on, _UP), *b, Op(on, _DOWN), *a, Op(on, _DOWN)]
    c, a, b = (cnot(control, target) for control in controls)
    outer = [Op(on, H), Op(on, _T), *c, Op(on, _T_INVERSE), Op(on, H)]
    return [*outer, *2 * [*a, Op(on, _T), *b, Op(on, _T_INVERSE)], *outer]


def narrow(controls: Sequence[int], work: int) -> tuple[list[Op], tuple[int, int]]:
    """Reduces three or more controls to two qubits with the same AND, using one clean qubit.

    Once a pair's AND is stored, the pair is known to be 1 in the only case that matters, and
    serves as work space (Khattar and Gidney, arXiv:2407.17966).
    """
    ops = flip_if_all(controls[:2], work)
    results, spares, previous = [], [controls[0]], controls[1]
    for a, b in zip(controls[2::2], controls[3::2], strict=False):
        ops += [Op((previous,), X), *flip_if_all((a, b), previous)]
        results.append(previous)
        spares.append(a)
        previous = b
    total = controls[-1] if len(controls) % 2 else results.pop()
    for result, spare in reversed(list(zip(results, spares, strict=False))):
        ops += [Op((spare,), X), *flip_if_all((result, total), spare)]
        total = spare
    return ops, (work, total)


def doubly_controlled(matrix: np.ndarray, line: Sequence[int]) -> list[Op]:
    """Exact, for two controls and then the target, with no gate between the outer two."""
    a, b, target = line
    diagonal, basis = schur(matrix, output="complex")
    low, high = np.angle(np.diag(diagonal))
    return [
        Op((a, b), Switched(np.diag([1, 1, 1, np.exp(1j * low)]))),
        Op((target,), Switched(basis).inverse()),
        *phase_on_three((a, b, target), high - low),
        Op((target,), Switched(basis)),
    ]


def phase_on_three(line: Sequence[int], angle: float) -> list[Op]:
    """A phase on |111> in 8 CZ with no work qubit, from the phases of the seven parities."""
    a, b, c = line
    plus, minus = phase(angle / 4), phase(-angle / 4)
    ops = [Op((a,), plus), Op((b,), plus), Op((c,), plus), *cnot(a, b), Op((b,), minus)]
    for turn in (plus, minus, minus):
        ops += [*cnot(b, c), Op((c,), turn), *cnot(a, b)]
    return ops + cnot(b, c)
