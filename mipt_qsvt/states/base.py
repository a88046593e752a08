"""The state that a circuit leaves for each record. Other states differ from it where they must."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from mipt_qsvt import late
from mipt_qsvt.analysis.observables import Observable, quantities
from mipt_qsvt.observables.question import Region
from mipt_qsvt.spec.observables import Size, requested
from mipt_qsvt.states.programs import Preparation, size_of
from mipt_qsvt.store.design import Draft

Ignored = tuple[str, tuple[str, ...], str]  # a section, its keys or none for all, and why
Known = dict[str, dict[str, float]]  # a column of the summary -> an observable's key -> its value

_MOST_NUMBERS = 2**24  # in the matrices of all records together


class State:
    """
    Attributes:
        section: The one of the spec that asks for it.
        columns: The classical values that stand beside an estimate in the summary.
        decoded: Whether a decoder follows the circuit, and brings its own readout.
    """

    section: ClassVar[str] = "circuit"
    columns: ClassVar[tuple[str, ...]] = ("exact",)
    decoded: ClassVar[bool] = False

    def __init__(self, design: Draft) -> None:
        self.design = design

    def observables(self, size: Size, *, per_record: bool = True) -> list[Observable]:
        return requested(self.design, size, per_record=per_record)

    def check(self) -> None:
        """Raises InputError for keys that contradict each other."""

    def ignored(self) -> Iterator[Ignored]:
        yield from ()

    # What runs.

    def whole(self, hybrid: late.hybrid.HybridCircuit) -> late.hybrid.HybridCircuit:
        """The circuit whose pure state is measured: with a reference for each unknown input."""
        return late.mixed.purification(hybrid, self.design.inputs) if self.design.inputs else hybrid

    def window(self, hybrid: late.hybrid.HybridCircuit) -> late.window.Window:
        """The part of the whole that runs."""
        if not self.design.windowed:
            return late.window.whole(self.whole(hybrid))
        regions, pinned = self.regions(size_of(hybrid))
        return late.window.window(self.whole(hybrid), regions, pinned, self.design.collides)

    def regions(self, size: Size) -> tuple[tuple[Region, ...], Region]:
        """The subsystems whose spectra are asked for, and the qubits whose basis matters."""
        wanted = quantities(self.observables(size))
        pinned = {qubit for q in wanted if not q.is_spectral for qubit in q.qubits}
        return tuple(dict.fromkeys(q.qubits for q in wanted if q.is_spectral)), (*sorted(pinned),)

    def amplification(
        self, hybrid: late.hybrid.HybridCircuit, lowering: float = 1
    ) -> late.amplify.Amplified:
        """Fixed-point amplification of the window, with its thresholds scaled by `lowering`."""
        window = self.window(hybrid)
        read, options = None if window.labels is None else window.read, self.design.amplification
        return late.amplify.amplified(
            window.hybrid, **options.model_dump(), lowering=lowering, read=read
        )

    @property
    def fixed_point(self) -> bool:
        """Whether `amplification` is all that its flag stands for, so that a forecast knows it."""
        return True

    def one_copy(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> late.program.Program:
        """Prepares the state for a chosen record."""
        return self.amplification(hybrid, lowering).program

    def with_decoder(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        """Only if it is `decoded`."""
        raise NotImplementedError

    def problem(self, hybrid: late.hybrid.HybridCircuit) -> str:
        """Why it is unlikely to work, or nothing."""
        return ""

    # What should come out.

    def expected(
        self, hybrid: late.hybrid.HybridCircuit, branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        """The flagged state, the flag's probability and the fidelity, for `validate`.

        `branch` is sqrt(p_m) psi_m, and `amplified` the chance that amplifying it flags. No state
        stands for all zeros on the qubits that are read.
        """
        return branch, amplified, 1.0

    def known_means(
        self, hybrid: late.hybrid.HybridCircuit, asked: Sequence[Observable], branches: np.ndarray
    ) -> Known:
        """Its `columns`, from sqrt(p_m) psi_m for every record."""
        return {"exact": exact_means(asked, branches, branches)}

    def bias(self) -> float:
        """What its polynomial adds to the bias bound, as a share of the observable's range."""
        return 0.0

    def notes(self, linear: pd.DataFrame) -> Iterator[str]:
        """From the summary's rows, without those of entropies."""
        yield from ()


def exact_means(
    observables: Sequence[Observable], states: np.ndarray, branches: np.ndarray
) -> dict[str, float]:
    """Of `states`, each weighted by the squared norm of its branch. Costly ones are left out."""
    weights = late.reference.squared_norms(branches)
    normalised = (states.T / np.sqrt(late.reference.squared_norms(states))).T

    def mean(observable: Observable) -> float:
        total = 0.0
        for quantity, factor in observable.terms:
            values = quantity.of_states(normalised)
            values = -np.log2(values) if observable.entropy else values
            total += factor * quantity.exact_mean(values, weights)
        return total

    cheap = (o for o in observables if len(weights) * o.first.numbers_per_state <= _MOST_NUMBERS)
    return {one.key: mean(one) for one in cheap}
