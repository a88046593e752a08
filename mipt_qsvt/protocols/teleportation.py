"""A message goes through the circuit and a decoder, and is compared with its reference."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import Chebyshev

from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import FIDELITY, Observable, Quantity
from mipt_qsvt.errors import InputError, prefixed
from mipt_qsvt.protocols.base import Ignored, Known, Preparation, Spending
from mipt_qsvt.protocols.estimation import TaskEstimate, from_shots
from mipt_qsvt.protocols.two_stage import TwoStage
from mipt_qsvt.spec.observables import label
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask

if TYPE_CHECKING:
    from mipt_qsvt.algorithms.decoders import Decoding
    from mipt_qsvt.circuits.hybrid import HybridCircuit
    from mipt_qsvt.circuits.window import Window


class Teleportation(TwoStage):
    columns = ("exact", "theory", "uhlmann")

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        assert design.teleportation is not None
        self.section = design.teleportation
        asked = design.asking.observable.model_dump(exclude_defaults=True)
        if asked not in ({}, {"names": [FIDELITY]}) or design.protocol.readout == "bell":
            raise InputError(
                "[teleportation] measures its fidelity: remove [observable] and readout"
            )

    def observables(self, qubits: int) -> list[Observable]:
        sent = self.design.inputs
        return [Observable(FIDELITY, label(sent), ((Quantity("fidelity", sent), 1),), 1)]

    def refusal(self, observable: Observable) -> str:
        return ""

    def ignored(self) -> Iterator[Ignored]:
        yield from super().ignored()
        if self.section.method != "pseudoinverse":
            yield "teleportation", ("headroom", "p_max"), "only the pseudoinverse has these"

    def window(self, hybrid: "HybridCircuit") -> "Window":
        from mipt_qsvt.circuits.window import whole

        return whole(self.whole(hybrid))

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        return replace(super().spending(hybrid), pauli=False)

    def facts(self, hybrid: "HybridCircuit") -> dict[str, Any]:
        from mipt_qsvt.circuits.segments import cut

        lost = len(self.design.inputs) - cut(hybrid, self.design.inputs).narrowest()
        problem = f"is rank-deficient, so no decoder passes fidelity {2.0**-lost:g}"
        return super().facts(hybrid) | {"problem": problem if lost > 0 else ""}

    def measured(self, hybrid: "HybridCircuit", lowering: float) -> Preparation:
        from mipt_qsvt.algorithms.decoders import after

        program = after(self.state(hybrid, lowering), *self._decoder(hybrid))
        references = range(len(hybrid.qubits), len(self.whole(hybrid).qubits))
        return Preparation(program, program.outputs, [*self.design.inputs, *references])

    def _decoder(self, hybrid: "HybridCircuit") -> "tuple[Decoding, Chebyshev]":
        from mipt_qsvt.algorithms.decoders import Decoding

        section, encoding = self.section, self.design.amplification.encoding
        chosen = Decoding(hybrid, self.design.inputs, section.method, (*section.erased,), encoding)
        with prefixed("in [teleportation], "):
            return chosen, chosen.polynomial(
                section.p_star, section.delta, section.headroom, section.p_max, section.degree
            )

    def _matrix(self, branch: np.ndarray) -> np.ndarray:
        """M as [message, output]."""
        size = 2 ** len(self.design.inputs)
        return branch.reshape(-1, size).T * math.sqrt(size)

    def expected(
        self, hybrid: "HybridCircuit", branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        decoding, polynomial = self._decoder(hybrid)
        matrix = self._matrix(branch).reshape(-1, *(2,) * len(hybrid.qubits))
        success, fidelity = decoding.performance(matrix, polynomial)
        # A flag that never holds leaves no fidelity, and no shot in the estimate either.
        return None, amplified * success, fidelity if success else 0.0

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        return from_shots(self, stored, estimators.bell_tally, random_bases=False)

    def known_means(self, hybrid: "HybridCircuit", branches: np.ndarray) -> Known:
        """`uhlmann` is the best that any channel can do, if nothing is erased."""
        from mipt_qsvt.theory import uhlmann_fidelity

        theory, best = 0.0, math.nan if self.section.erased else 0.0
        for branch in branches:
            spectrum = np.linalg.svd(self._matrix(branch), compute_uv=False) ** 2
            theory += float(spectrum.mean()) * self.expected(hybrid, branch, 1)[2]
            best += float(spectrum.mean()) * uhlmann_fidelity(spectrum)
        key = self.observables(len(hybrid.qubits))[0].key
        return {"theory": {key: theory}, "uhlmann": {key: best}}
