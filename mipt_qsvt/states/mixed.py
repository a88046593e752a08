"""Some qubits start maximally mixed, and reference qubits hold their purification."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev

from mipt_qsvt import late
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.errors import InputError, prefixed
from mipt_qsvt.states.base import Ignored, Known, State, exact_means
from mipt_qsvt.states.programs import size_of
from mipt_qsvt.store.design import Draft


class Mixed(State):
    """For a protocol that runs the circuit as it is, so that the references are ordinary qubits."""

    section = "mixed"

    def ignored(self) -> Iterator[Ignored]:
        keys = "p_star", "delta", "headroom", "degree"
        yield "mixed", keys, f"{self.design.protocol.name} needs no polynomial"


class AmplifiedMixed(Mixed):
    """Amplified together with its references as one pure state, if it is `purified`. Otherwise a
    polynomial that is linear in the singular values acts on the circuit's qubits alone.
    """

    columns = ("exact", "theory")

    def __init__(self, design: Draft) -> None:
        super().__init__(design)
        assert design.mixed is not None
        self._options = design.mixed

    def check(self) -> None:
        if self.design.purified:
            used, unused = "amplification", "mixed"
        else:
            used, unused = "mixed", "amplification"
        for key in ("p_star", "degree"):
            if getattr(getattr(self.design, unused), key) is not None:
                raise InputError(f"{unused}.{key} would be ignored here; set {used}.{key} instead")

    def ignored(self) -> Iterator[Ignored]:
        if self.design.purified:
            yield "mixed", ("delta", "headroom"), "a purification takes those of [amplification]"
        else:
            keys = "delta", "sequence", "split", "largest_group"
            yield "amplification", keys, "[mixed] has its own polynomial"

    def window(self, hybrid: late.hybrid.HybridCircuit) -> late.window.Window:
        if self.design.purified or not self.design.windowed:
            return super().window(hybrid)
        # The polynomial's threshold refers to the whole record, so no part can be left out.
        return late.window.smaller_sides(self.whole(hybrid), *self.regions(size_of(hybrid)))

    @property
    def fixed_point(self) -> bool:
        return self.design.purified

    def one_copy(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> late.program.Program:
        if self.design.purified:
            return super().one_copy(hybrid, lowering)
        inputs, encoding = self.design.inputs, self.design.amplification.encoding
        return late.mixed.beside_references(hybrid, inputs, encoding, self._polynomial(hybrid))

    def _polynomial(self, hybrid: late.hybrid.HybridCircuit) -> Chebyshev:
        options = self._options
        degree = options.degree if hybrid.num_measurements else 1
        with prefixed("in [mixed], "):
            return late.mixed.linear(options.p_star, options.delta, options.headroom, degree)

    def expected(
        self, hybrid: late.hybrid.HybridCircuit, branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        """What the linear polynomial makes of the branch, whose references come last."""
        if self.design.purified:
            return branch, amplified, 1.0
        size = 2 ** len(self.design.inputs)
        left, x, right = np.linalg.svd(branch.reshape(-1, size), full_matrices=False)
        values = self._polynomial(hybrid)(x * math.sqrt(size)) / math.sqrt(size)
        return (left * values @ right).reshape(branch.shape), float(values @ values), 1.0

    def known_means(
        self, hybrid: late.hybrid.HybridCircuit, asked: Sequence[Observable], branches: np.ndarray
    ) -> Known:
        shaped = np.array([self.expected(hybrid, branch, 1)[0] for branch in branches])
        theory = exact_means(asked, shaped, branches)
        return super().known_means(hybrid, asked, branches) | {"theory": theory}

    def bias(self) -> float:
        return 0.0 if self.design.purified or self._options.degree else 2 * self._options.delta

    def notes(self, linear: pd.DataFrame) -> Iterator[str]:
        shift = (linear["theory"] - linear["exact"]).abs()
        if self.design.purified or self._options.degree == 1 or all(shift <= linear["bias_bound"]):
            return
        found = f"and here the polynomial moves a value by {shift.max():.2g}. Raise p_star"
        yield (
            "bias_bound holds only if no input gives a record with a probability above "
            f"mixed.p_star, {found if shift.notna().any() else 'which is too costly to check'}."
        )
