"""What a mitigation has to say: which jobs it needs, and the value without noise from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from mipt_qsvt.analysis.levels import Average, Level
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.analysis.uncertain import Uncertain
from mipt_qsvt.store.design import Design

Numbers = Mapping[str, Uncertain]
MITIGATED = "mitigated"  # if `measure` gives this, the table of records shows its values
BIT_ORDER = "If the results were ingested, check the order of their bits."


@dataclass(frozen=True)
class Mitigated:
    """A value without the noise, or NaN.

    Attributes:
        signal: The share of the effect that survives the noise.
        error: The model's own; None if the mitigation cannot tell.
        warning: Why there is no value, or what is doubtful about it, in whole sentences.
    """

    value: Uncertain
    signal: float = math.nan
    error: float | None = None
    warning: str = ""

    @classmethod
    def withheld(cls, reason: str, signal: float = math.nan) -> "Mitigated":
        return cls(Uncertain(math.nan), signal, warning=reason)


class Mitigation:
    """The defaults are those of no mitigation at all.

    Attributes:
        folds: The multiples of the noise at which each job runs.
        gauge: What stands between the copies of a folded gate, as `folding.folded` names it.
        shares_calibration: Whether one calibration of the readout serves all circuits of a run.
        corrects_records: Whether the readout errors of a record's bits are undone too.
    """

    name: ClassVar[str] = ""
    folds: ClassVar[tuple[int, ...]] = (1,)
    gauge: ClassVar[str] = "fixed"
    shares_calibration: ClassVar[bool] = False
    corrects_records: ClassVar[bool] = False

    def shots(self, shots: int, fold: int) -> int:
        """Of a setting at this fold, if the plain run has `shots`."""
        return shots

    def measure(
        self, observable: Observable, levels: Mapping[int, Level], design: Design
    ) -> Mapping[str, Average | Uncertain]:
        """The numbers that it needs of one circuit, under names that are the same for all circuits.

        `levels` are by fold, with the readout errors of the data bits undone.
        """
        return {}

    def in_common(self, circuits: Sequence[Numbers]) -> dict[str, list[Uncertain]]:
        """The numbers to average over a family, each with its value in every circuit."""
        names = (name for name in circuits[0] if all(name in own for own in circuits))
        return {name: [own[name] for own in circuits] for name in names}

    def infer(
        self, observable: Observable, means: Numbers, circuits: Sequence[Numbers]
    ) -> Mitigated:
        """From the `means` of those numbers over a family's `circuits`, which are there for guards.

        One circuit's excess can be all error, so a model is fitted to the means.
        """
        raise NotImplementedError
