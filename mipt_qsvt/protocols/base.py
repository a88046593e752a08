"""What a protocol has to say."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from mipt_qsvt import late, states
from mipt_qsvt.analysis import estimators
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.states.base import Ignored
from mipt_qsvt.states.programs import Preparation
from mipt_qsvt.store.design import Draft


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
    amplified: late.amplify.Amplified | None = None
    copies: int = 1
    pauli: bool = False


class Protocol(ABC):
    """One way to measure a task's state. Only `preparation` has no default.

    Attributes:
        sections: The states that it can prepare, by the section of the spec that asks for each.
        draws_first: Whether a first round draws the records, which are then prepared on purpose.
            Otherwise each shot draws its own.
        per_record: Whether it resolves each record's state, and not only a mean over them.
        collides: Whether a shot is one plain run, so that two can share their record by chance.
        amplifies: Whether [amplification] applies to it.
        simulates: Whether its estimates lean on a simulation of each record.
        remedy: What to do about records that have too few shots.
    """

    name: ClassVar[str]
    sections: ClassVar[tuple[str, ...]] = "circuit", "mixed"
    draws_first: ClassVar[bool] = False
    per_record: ClassVar[bool] = True
    collides: ClassVar[bool] = False
    amplifies: ClassVar[bool] = False
    simulates: ClassVar[bool] = False
    remedy: ClassVar[str] = "Raise shots"

    def __init__(self, design: Draft) -> None:
        self.design, self.state = design, states.of(design, amplified=self.draws_first)

    def __str__(self) -> str:
        return f"the {self.name} protocol with {self.design.protocol.readout} readout"

    @property
    def pools(self) -> bool:
        """Whether its shots are grouped by the record that each drew."""
        return self.per_record and not self.draws_first

    @abstractmethod
    def preparation(self, hybrid: late.hybrid.HybridCircuit, lowering: float) -> Preparation:
        """The circuit that takes the data. `lowering` scales an amplification's thresholds."""

    def estimator(self, circuit: Callable[[], str]) -> estimators.Estimator:
        """What turns its counts into values. `circuit()` reads the task's circuit, as Cirq JSON."""
        if self.state.decoded:
            return estimators.DecodedPairs()
        if self.design.protocol.readout == "bell":
            return estimators.BellBasis()
        if self.design.sampling.bases == "pauli":
            return estimators.PauliBases()
        return estimators.RandomBases()

    def refusal(self, observable: Observable) -> str:
        """Why it cannot give this observable, or nothing."""
        return ""

    def check(self, hybrid: late.hybrid.HybridCircuit) -> None:
        """Raises InputError if its shots could not be analysed."""
        return

    def spending(self, hybrid: late.hybrid.HybridCircuit) -> Spending:
        return Spending()

    # A protocol whose failed flags bias its values also overrides these three.

    def ignored(self) -> Iterator[Ignored]:
        yield "protocol", ("target_error",), "it is the coherent protocol's bound on its bias"

    def bias(self, flag_rate: float) -> float:
        """What it adds to the bias bound, as a share of the observable's range."""
        return 0.0

    def notes(self, linear: pd.DataFrame) -> Iterator[str]:
        """From the summary's rows, without those of entropies."""
        yield from ()
