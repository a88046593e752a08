"""Checks compiled code block by block, for circuits too wide to simulate whole.

Most of a block's qubits are in a basis state most of the time. qsim cannot use that, so the state
is kept here as a product, and a qubit leaves its factor as soon as it is no longer entangled.
"""

from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from mipt_qsvt.circuits.records import Record
from mipt_qsvt.hardware.compiler.layout import Layout, PlacedCluster
from mipt_qsvt.hardware.compiler.ops import Op, X
from mipt_qsvt.hardware.compiler.reflection import Reflection

_PURE = 1e-13


class _State:
    def __init__(self, layout: Layout, record: Record, ones: Iterable[int] = ()) -> None:
        self._native, self._record = cirq.unitary(layout.entangler.gate), record
        self._factors = {cell: ([cell], np.array([1, 0], complex)) for cell in layout.qubits}
        self.run(Op((cell,), X) for cell in ones)

    def run(self, code: Iterable[Op], *, heralded: bool = False) -> None:
        for cells, matrix in code:
            if matrix is not None:
                self._apply(matrix.at(self._record), cells)
            elif len(cells) == 2:
                self._apply(self._native, cells)
                for cell in cells:
                    self._release(cell)
            elif heralded:
                self.keep_zero(cells)

    def keep_zero(self, cells: Iterable[int]) -> None:
        for cell in cells:
            self._apply(np.diag([1, 0]), [cell])
            self._release(cell)

    def _distinct(self) -> list[tuple[list[int], np.ndarray]]:
        return list({id(factor): factor for factor in self._factors.values()}.values())

    def weight(self) -> float:
        return float(np.prod([np.vdot(tensor, tensor).real for _, tensor in self._distinct()]))

    def amplitude(self, ones: Sequence[int]) -> complex:
        terms = [t[tuple(int(cell in ones) for cell in cells)] for cells, t in self._distinct()]
        return complex(np.prod(terms))

    def vector(self, first: Sequence[int]) -> np.ndarray:
        """The factor of the cells in `first`, which are its leading axes."""
        cells, tensor = self._joined(first)
        return np.moveaxis(tensor, [cells.index(cell) for cell in first], range(len(first)))

    def _joined(self, wanted: Sequence[int]) -> tuple[list[int], np.ndarray]:
        cells, tensor = list[int](), np.ones((), complex)
        for cell in wanted:
            if cell not in cells:
                more, factor = self._factors[cell]
                cells, tensor = cells + more, np.multiply.outer(tensor, factor)
        return cells, tensor

    def _apply(self, matrix: np.ndarray, on: Sequence[int]) -> None:
        cells, tensor = self._joined(on)
        axes, k = [cells.index(cell) for cell in on], len(on)
        tensor = np.tensordot(matrix.reshape((2,) * 2 * k), tensor, (range(k, 2 * k), axes))
        self._store([*on, *(cell for cell in cells if cell not in on)], tensor)

    def _release(self, cell: int) -> None:
        cells, tensor = self._factors[cell]
        rows = np.moveaxis(tensor, cells.index(cell), 0).reshape(2, -1)
        weights, vectors = np.linalg.eigh(rows @ rows.conj().T)
        if len(cells) > 1 and weights[0] <= _PURE * weights[1]:
            self._store([cell], vectors[:, 1])
            rest = (vectors[:, 1].conj() @ rows).reshape(tensor.shape[1:])
            self._store([other for other in cells if other != cell], rest)

    def _store(self, cells: list[int], tensor: np.ndarray) -> None:
        self._factors.update(dict.fromkeys(cells, (cells, tensor)))


def post_selected(
    layout: Layout, record: Record, cells: Sequence[int], signals: Sequence[int]
) -> tuple[float, np.ndarray]:
    """Each U once, then the tail: the flag's probability, and the state with `cells` first."""
    state = _State(layout, record)
    for cluster in layout.clusters.values():
        for one in cluster.nest:
            state.run(one.forward, heralded=True)
            state.keep_zero(one.reflections[0].terminals)
    state.run(layout.tail, heralded=True)
    state.keep_zero(cell for cell in layout.flag if cell not in signals)
    return state.weight(), state.vector(cells)


def cluster_error(layout: Layout, cluster: PlacedCluster, record: Record, angle: float) -> float:
    """The worst amplitude error of U^-1 U and of both reflections, at any level, on sampled basis
    states.
    """
    rng = np.random.default_rng(0)
    ones = [cell for cell in cluster.reflections[1].terminals if rng.random() < 0.5]
    state = _State(layout, record, ones)
    state.run(op for one in cluster.nest for op in one.forward)
    state.run(op for one in reversed(cluster.nest) for op in one.backward)
    errors = (_reflection_error(layout, r, angle, rng) for c in cluster.nest for r in c.reflections)
    return max(abs(1 - abs(state.amplitude(ones))), *errors)


def _reflection_error(
    layout: Layout, reflection: Reflection, angle: float, rng: np.random.Generator
) -> float:
    code, terminals = reflection.code(angle), reflection.terminals
    passed = sorted(
        {cell for op in code for cell in op.qubits}
        - {*terminals, *reflection.work, reflection.signal}
    )
    patterns = [[], *([cell] for cell in terminals)]
    patterns += (
        [terminals[0], *(c for c in terminals[1:] if rng.random() < 0.5)] for _ in range(4)
    )
    amplitudes = []
    for pattern in patterns:
        ones = pattern + [cell for cell in passed if rng.random() < 0.5]
        state = _State(layout, (), ones)
        state.run(code)
        amplitudes.append(state.amplitude(ones))
    expected = amplitudes[0] * np.exp(-1j * angle)
    return float(max(abs(1 - abs(expected)), *(abs(a - expected) for a in amplitudes[1:])))
