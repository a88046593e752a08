"""A message goes through the circuit and a decoder, and is compared with its reference."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from mipt_qsvt import late
from mipt_qsvt.analysis.observables import FIDELITY, Observable
from mipt_qsvt.errors import InputError, prefixed
from mipt_qsvt.observables.fidelity import fidelity_of
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.states.base import Ignored, Known, State
from mipt_qsvt.states.programs import Preparation
from mipt_qsvt.store.design import Draft


class Teleportation(State):
    section, columns, decoded = "teleportation", ("exact", "theory", "uhlmann"), True

    def __init__(self, design: Draft) -> None:
        super().__init__(design)
        assert design.teleportation is not None
        self._options = design.teleportation
        asked = design.observable.model_dump(exclude_defaults=True)
        if asked not in ({}, {"names": [FIDELITY]}) or design.protocol.readout == "bell":
            raise InputError(
                "[teleportation] measures its fidelity: remove [observable] and readout"
            )

    def observables(self, size: Size, *, per_record: bool = True) -> list[Observable]:
        return [fidelity_of(self.design.inputs)]

    def ignored(self) -> Iterator[Ignored]:
        if self._options.method != "pseudoinverse":
            yield "teleportation", ("headroom", "p_max"), "only the pseudoinverse has these"

    def window(self, hybrid: late.hybrid.HybridCircuit) -> late.window.Window:
        return late.window.whole(self.whole(hybrid))

    @property
    def fixed_point(self) -> bool:
        return False

    def problem(self, hybrid: late.hybrid.HybridCircuit) -> str:
        message = self.design.inputs
        if (lost := len(message) - late.segments.cut(hybrid, message).narrowest()) > 0:
            return f"is rank-deficient, so no decoder passes fidelity {2.0**-lost:g}"
        return ""

    def with_decoder(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        program = late.decoders.after(self.one_copy(hybrid, lowering), *self._decoder(hybrid))
        references = range(len(hybrid.qubits), len(self.whole(hybrid).qubits))
        return Preparation(program, program.outputs, [*self.design.inputs, *references])

    def _decoder(
        self, hybrid: late.hybrid.HybridCircuit
    ) -> tuple[late.decoders.Decoding, Chebyshev]:
        given, message = self._options, self.design.inputs
        encoding = self.design.amplification.encoding
        chosen = late.decoders.Decoding(hybrid, message, given.method, (*given.erased,), encoding)
        with prefixed("in [teleportation], "):
            return chosen, chosen.polynomial(
                given.p_star, given.delta, given.headroom, given.p_max, given.degree
            )

    def _matrix(self, branch: np.ndarray) -> np.ndarray:
        """M as [message, output]."""
        size = 2 ** len(self.design.inputs)
        return branch.reshape(-1, size).T * math.sqrt(size)

    def expected(
        self, hybrid: late.hybrid.HybridCircuit, branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        decoding, polynomial = self._decoder(hybrid)
        matrix = self._matrix(branch).reshape(-1, *(2,) * len(hybrid.qubits))
        success, fidelity = decoding.performance(matrix, polynomial)
        # A flag that never holds leaves no fidelity, and no shot in the estimate either.
        return None, amplified * success, fidelity if success else 0.0

    def known_means(
        self, hybrid: late.hybrid.HybridCircuit, asked: Sequence[Observable], branches: np.ndarray
    ) -> Known:
        """`uhlmann` is the best that any channel can do, if nothing is erased."""
        from mipt_qsvt.theory import uhlmann_fidelity  # which imports Cirq

        decoded, best = 0.0, math.nan if self._options.erased else 0.0
        for branch in branches:
            spectrum = np.linalg.svd(self._matrix(branch), compute_uv=False) ** 2
            decoded += float(spectrum.mean()) * self.expected(hybrid, branch, 1)[2]
            best += float(spectrum.mean()) * uhlmann_fidelity(spectrum)
        return {"theory": {asked[0].key: decoded}, "uhlmann": {asked[0].key: best}}
