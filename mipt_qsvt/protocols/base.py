"""What every protocol answers.

Analysis needs no simulator, so a protocol imports whatever builds circuits only where it does so.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mipt_qsvt.analysis.observables import VON_NEUMANN, Observable, Quantity
from mipt_qsvt.errors import InputError
from mipt_qsvt.protocols.estimation import TaskEstimate
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.spec.observables import check_positions, quantities, requested
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    import cirq

    from mipt_qsvt.algorithms.amplify import Amplified
    from mipt_qsvt.circuits.hybrid import HybridCircuit
    from mipt_qsvt.circuits.window import Window
    from mipt_qsvt.qsvt.program import Program

Ignored = tuple[str, tuple[str, ...], str]  # a section, its keys or none for all, and why
Known = dict[str, dict[str, float]]  # column -> observable -> its exact mean


@dataclass(frozen=True)
class Preparation:
    """A program, and how it is read.

    Attributes:
        data: The qubits to measure: those of `qubits`, then any that hold the shot's own record.
        qubits: The hybrid circuit's qubit that each stands for.
        in_bases: Whether those are read in each setting's bases, rather than in Z.
        flagged: False if every shot counts, so that not even the work qubits are read.
        decoding: If each shot draws a record, that is (its bits, 1) times this, modulo 2.
    """

    program: "Program"
    data: "tuple[cirq.Qid, ...]"
    qubits: Sequence[int] = ()
    in_bases: bool = False
    flagged: bool = True
    decoding: np.ndarray | None = None


@dataclass(frozen=True)
class Spending:
    """What a protocol spends its shots on, for a forecast.

    Attributes:
        pooled: The bits of a record among whose values the shots scatter.
        chosen: The bits of a record among whose values it chooses, paying for each.
        amplified: The amplification behind its flag, of which it has `copies`.
        pauli: Whether it can be read in Pauli bases.
    """

    pooled: int = 0
    chosen: int = 0
    amplified: "Amplified | None" = None
    copies: int = 1
    pauli: bool = False


class Protocol(ABC):
    """One kind of experiment, for one task."""

    name: ClassVar[str]
    classical: ClassVar[str] = "exact"  # the subfolder for what `classical_values` returns
    per_record: ClassVar[bool] = True  # whether it resolves each record's state
    columns: tuple[str, ...] = ("exact",)  # those values, as they stand in the summary

    def __init__(self, design: Design) -> None:
        self.design = design

    def __str__(self) -> str:
        return f"the {self.name} protocol with {self.design.protocol.readout} readout"

    # Which observables can it give?

    def observables(self, qubits: int) -> list[Observable]:
        return requested(self.design.asking, qubits, self.design.probes, per_record=self.per_record)

    def as_read(self) -> list[Observable]:
        """The same, with each subsystem replaced by the qubits that are read in its place."""
        sides = {tuple(region): tuple(side) for region, side in self.design.sides}
        if self.design.asked_later:  # the rest of a pure state has the same spectrum
            system = self.design.system
            rest = {tuple(q for q in system if q not in r): s for r, s in sides.items()}
            sides = rest | sides

        def moved(q: Quantity) -> Quantity:
            return replace(q, qubits=sides.get(q.qubits, q.qubits)) if q.is_spectral else q

        every = self.observables(self.design.qubits)
        return [replace(one, terms=tuple((moved(q), c) for q, c in one.terms)) for one in every]

    def refusal(self, observable: Observable) -> str:
        """Why it cannot give this one, or nothing."""
        return ""

    def check(self, qubits: int) -> None:
        """Until the design is settled, it is not known how few qubits a window reads."""
        check_positions(self.design.asking, qubits - self.design.probes)
        settled = bool(self.design.stamp)
        for one in self.as_read() if settled else self.observables(qubits):
            if one.terms[0][0].kind == VON_NEUMANN and self.design.windowed and not settled:
                one = replace(one, terms=((Quantity(VON_NEUMANN, ()), 1),))
            if reason := self.refusal(one):
                raise InputError(f"observable: {self} cannot give {one.name}: {reason}")

    def ignored(self) -> Iterator[Ignored]:
        yield "protocol", ("target_error",), "it is the coherent protocol's bound on its bias"

    # What circuit runs, and which qubits are read?

    @abstractmethod
    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        """It may depend on the request's round and lowering."""

    def whole(self, hybrid: "HybridCircuit") -> "HybridCircuit":
        """The circuit whose pure state is measured: with a reference for each unknown input."""
        from mipt_qsvt.algorithms.mixed import purification

        return purification(hybrid, self.design.inputs) if self.design.inputs else hybrid

    def window(self, hybrid: "HybridCircuit") -> "Window":
        """The part of the whole that runs."""
        from mipt_qsvt.circuits import window

        if not self.design.windowed:
            return window.whole(self.whole(hybrid))
        return window.window(self.whole(hybrid), *self.regions(len(hybrid.qubits)))

    def regions(self, qubits: int) -> tuple[tuple[tuple[int, ...], ...], tuple[int, ...]]:
        """The subsystems whose spectra are asked for, and the qubits whose basis matters."""
        first = copy(self)
        first.design = self.design.changed(asked_later=None)  # the window is the one that ran
        wanted = quantities(first.observables(qubits))
        pinned = {qubit for q in wanted if not q.is_spectral for qubit in q.qubits}
        return tuple(dict.fromkeys(q.qubits for q in wanted if q.is_spectral)), (*sorted(pinned),)

    def facts(self, hybrid: "HybridCircuit") -> dict[str, Any]:
        """The fields of the design that it settles from the circuit."""
        return {"only_record": ""}

    def expected(
        self, hybrid: "HybridCircuit", branch: np.ndarray, amplified: float
    ) -> tuple[np.ndarray | None, float, float]:
        """The flagged state, the flag's probability and the fidelity, for `validate`.

        `branch` is sqrt(p_m) psi_m, and `amplified` the chance that amplifying it flags. No state
        stands for all zeros on the qubits that are read.
        """
        return branch, amplified, 1.0

    # What is still due?

    def due(self, progress: Progress) -> list[Request]:
        """The rest of the first unfinished round. By default each shot draws its own record."""
        if self.design.needs_no_job:
            return []
        return progress.trial(self.examples()[0]) or progress.measurements([""])

    @property
    def most_fold(self) -> int:
        return 3 if self.design.folded else 1

    def examples(self) -> list[Request]:
        """A small job for each circuit that will run. The first takes the data."""
        return [Request(MEASURE, (("", 0),), self.design.sampling.shots, fold=self.most_fold)]

    # What do these shots estimate?

    @abstractmethod
    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        """None before there are any."""

    def missing(self, stored: StoredTask) -> str:
        """What the shots lack for the observables that are asked later, or nothing."""
        from mipt_qsvt.protocols.asking import missing

        return missing(self)

    def classical_values(self, circuit: str | None) -> dict[str, Any]:
        from mipt_qsvt.protocols.exact import summed

        return summed(self, circuit)

    def known_means(self, hybrid: "HybridCircuit", branches: np.ndarray) -> Known:
        """From sqrt(p_m) psi_m for every record."""
        from mipt_qsvt.protocols.exact import means

        return {"exact": means(self.observables(len(hybrid.qubits)), branches, branches)}

    def bias(self, flag_rate: float) -> float:
        """What the protocol adds to the bias bound, as a share of the observable's range."""
        return 0.0

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        yield from ()

    # What would it cost?

    def memory(self, circuit: str | None) -> int | None:
        """The bytes that it needs, if it runs no jobs. Otherwise the backend says."""
        return None

    def spending(self, hybrid: "HybridCircuit") -> Spending:
        return Spending()
