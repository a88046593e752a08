"""Some qubits start maximally mixed, and reference qubits hold their purification."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev

from mipt_qsvt.errors import InputError, prefixed
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Known, Spending
from mipt_qsvt.protocols.two_stage import TwoStage
from mipt_qsvt.store.design import Design

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit
    from mipt_qsvt.circuits.window import Window
    from mipt_qsvt.qsvt.program import Program


class Purification(TwoStage):
    columns = ("exact", "theory")

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        assert design.mixed is not None
        self.section = design.mixed

    def check(self, qubits: int) -> None:
        used, unused = ("amplification", "mixed")[:: 1 if self.design.purified else -1]
        for key in ("p_star", "degree"):
            if getattr(getattr(self.design, unused), key) is not None:
                raise InputError(f"{unused}.{key} would be ignored here; set {used}.{key} instead")
        super().check(qubits)

    def ignored(self) -> Iterator[Ignored]:
        yield from super().ignored()
        if self.design.purified:
            yield "mixed", ("delta", "headroom"), "a purification takes those of [amplification]"
        else:
            yield (
                "amplification",
                ("delta", "sequence", "split", "largest_group"),
                "[mixed] has its own polynomial",
            )

    def window(self, hybrid: "HybridCircuit") -> "Window":
        """The polynomial's threshold refers to the whole record, so no part can be left out."""
        from mipt_qsvt.circuits.window import smaller_sides

        if self.design.purified or not self.design.windowed:
            return super().window(hybrid)
        return smaller_sides(self.whole(hybrid), *self.regions(len(hybrid.qubits)))

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        from mipt_qsvt.protocols.programs import amplification

        amplified = (
            amplification(self.design, self.window(hybrid)) if self.design.purified else None
        )
        return replace(super().spending(hybrid), amplified=amplified)

    def state(self, hybrid: "HybridCircuit", lowering: float) -> "Program":
        from mipt_qsvt.algorithms.mixed import beside_references

        if self.design.purified:
            return super().state(hybrid, lowering)
        encoding = self.design.amplification.encoding
        return beside_references(hybrid, self.design.inputs, encoding, self._polynomial(hybrid))

    def _polynomial(self, hybrid: "HybridCircuit") -> Chebyshev:
        from mipt_qsvt.algorithms.mixed import linear

        section = self.section
        degree = section.degree if hybrid.num_measurements else 1
        with prefixed("in [mixed], "):
            return linear(section.p_star, section.delta, section.headroom, degree)

    def expected(
        self, hybrid: "HybridCircuit", branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        """What the linear polynomial makes of the branch, whose references come last."""
        if self.design.purified:
            return branch, amplified, 1.0
        size = 2 ** len(self.design.inputs)
        left, x, right = np.linalg.svd(branch.reshape(-1, size), full_matrices=False)
        values = self._polynomial(hybrid)(x * math.sqrt(size)) / math.sqrt(size)
        return (left * values @ right).reshape(branch.shape), float(values @ values), 1.0

    def known_means(self, hybrid: "HybridCircuit", branches: np.ndarray) -> Known:
        from mipt_qsvt.protocols.exact import means

        shaped = np.array([self.expected(hybrid, branch, 1)[0] for branch in branches])
        theory = means(self.observables(len(hybrid.qubits)), shaped, branches)
        return super().known_means(hybrid, branches) | {"theory": theory}

    def bias(self, flag_rate: float) -> float:
        return 0.0 if self.design.purified or self.section.degree else 2 * self.section.delta

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        yield from super().notes(summary, finished)
        linear = shared.linear_rows(summary)
        shift = (linear["theory"] - linear["exact"]).abs()
        if self.design.purified or self.section.degree == 1 or all(shift <= linear["bias_bound"]):
            return
        found = f"and here the polynomial moves a value by {shift.max():.2g}. Raise p_star"
        yield (
            "bias_bound holds only if no input gives a record with a probability above "
            f"mixed.p_star, {found if shift.notna().any() else 'which is too costly to check'}."
        )
