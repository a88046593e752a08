"""What every protocol answers.

Analysis needs no simulator, so a protocol imports whatever builds circuits only where it does so.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.errors import InputError
from mipt_qsvt.protocols.estimation import TaskEstimate
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.spec.observables import check_positions, requested
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    import cirq

    from mipt_qsvt.algorithms.amplify import Amplified
    from mipt_qsvt.circuits.hybrid import HybridCircuit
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


class Protocol(ABC):
    """One kind of experiment, for one task."""

    name: ClassVar[str]
    classical: ClassVar[str] = "exact"  # the subfolder for what `classical_values` returns
    columns: tuple[str, ...] = ("exact",)  # those values, as they stand in the summary

    def __init__(self, design: Design) -> None:
        self.design = design

    def __str__(self) -> str:
        return f"the {self.name} protocol with {self.design.protocol.readout} readout"

    # Which observables can it give?

    def observables(self, qubits: int) -> list[Observable]:
        return requested(self.design, qubits)

    def refusal(self, observable: Observable) -> str:
        """Why it cannot give this one, or nothing."""
        return ""

    def check(self, qubits: int) -> None:
        check_positions(self.design, qubits)
        for one in self.observables(qubits):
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
        return progress.trial(self.examples()[0]) or progress.measurements([""])

    def examples(self) -> list[Request]:
        """A small job for each circuit that will run. The first takes the data."""
        return [Request(MEASURE, (("", 0),), self.design.sampling.shots)]

    # What do these shots estimate?

    @abstractmethod
    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        """None before there are any."""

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

    def amplified(self, hybrid: "HybridCircuit") -> "Amplified | None":
        """Its amplification, if a forecast of that is a forecast of the whole experiment."""
        return None
