"""What can be estimated: quantities of one state, and observables of the ensemble made of them.

Each kind of quantity is a subclass of `Quantity`, in the package `observables`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mipt_qsvt.analysis.counts import Counts
from mipt_qsvt.analysis.uncertain import Uncertain, chained, weighted_sum

PURITY = "purity"
COLLISION = "collision_purity"
ANNEALED = "renyi2_of_mean_purity"
QUENCHED = "mean_renyi2"
TRIPARTITE = "tripartite_information"
VON_NEUMANN = "von_neumann"
FIDELITY = "teleportation_fidelity"

# Past this relative error in a purity, its logarithm's bias is not known well enough to remove.
_MOST_RELATIVE_ERROR = 0.3

Batches = dict[int, np.ndarray]  # by the batch's number, an estimate of a record's density matrix


@dataclass(frozen=True)
class Quantity(ABC):
    """A function of the state on `qubits`, which is usually linear in `copies` copies of it.

    Attributes:
        kind: Names it in a run folder.
        most_qubits: For an estimate from shadows, whose variance grows very fast with them.
        is_spectral: Whether it depends on the state's eigenvalues alone. Then the other side of a
            pure state can be read in its place.
        is_logarithmic: Whether it needs many shots of each record, and not only a few. Its
            estimate then has a bias, whose bound is added to the interval.
        by_pairs: Whether records are weighted by the square of their probability, as they are among
            pairs of shots that share one. Otherwise the mean is Born's.
        least_draws: Of records.
    """

    qubits: tuple[int, ...]
    copies: int = 2

    kind: ClassVar[str]
    most_qubits: ClassVar[int]
    is_spectral: ClassVar[bool] = False
    is_logarithmic: ClassVar[bool] = False
    by_pairs: ClassVar[bool] = False
    least_draws: ClassVar[int] = 1

    @property
    def key(self) -> str:
        return f"{self.kind}^{self.copies} {' '.join(map(str, self.qubits))}"

    @property
    def is_purity(self) -> bool:
        return False

    def depends_on(self, qubit: int) -> bool:
        return qubit in self.qubits

    # From known pure states.

    @abstractmethod
    def of_states(self, states: np.ndarray) -> np.ndarray:
        """For normalised states[state, qubit, qubit, ...]."""

    def exact_mean(self, values: np.ndarray, weights: np.ndarray) -> float:
        """Over every record, from what `of_states` gave."""
        return float(weights @ values)

    def of_draws(self, values: np.ndarray) -> np.ndarray:
        """From what `of_states` gave for independent draws: numbers whose mean is unbiased."""
        return values

    @property
    def numbers_per_state(self) -> int:
        """That `of_states` holds."""
        return 1 if self.is_spectral else 4 ** len(self.qubits)

    def floor(self, read: int) -> float | None:
        """Its value once noise has left the `read` qubits of it random; None if it has none."""
        return None

    # From shots.

    def from_batches(self, batches: np.ndarray) -> tuple[np.ndarray, float]:
        """From independent estimates of one density matrix: a value for each, whose mean estimates
        the quantity and whose scatter is its error; and a bound on the bias. Too few give none.
        """
        raise NotImplementedError

    def from_records(
        self, records: Sequence[Batches], draws: np.ndarray
    ) -> Iterable[tuple[np.ndarray, float]]:
        """`from_batches` for each record."""
        return (self.from_batches(np.array(list(batches.values()))) for batches in records)

    def from_copies(self, counts: Counts) -> Uncertain:
        """From shots that each hold `copies` copies, read in random bases of their own."""
        raise NotImplementedError

    def in_bell_basis(self, position: int) -> np.ndarray | None:
        """For one of its qubits: a table [bit, bit] of the pair's bits after CNOT and H, whose
        product over the qubits estimates it. None if the Bell basis does not show it.
        """
        return None

    def skewed(self, mean: Uncertain) -> Uncertain:
        """With the error bar that an estimate by `from_batches` needs."""
        return mean


@dataclass(frozen=True)
class Observable:
    """The ensemble's mean of a sum of quantities, or with `entropy` of their -log2.

    Attributes:
        subsystem: Its label in the summary.
        span: The width of the range of one record's value.
    """

    name: str
    subsystem: str
    terms: tuple[tuple[Quantity, float], ...]
    span: float
    entropy: bool = False

    @property
    def first(self) -> Quantity:
        """All its quantities are of one kind."""
        return self.terms[0][0]

    @property
    def is_logarithmic(self) -> bool:
        return self.entropy or self.first.is_logarithmic

    @property
    def key(self) -> str:
        """Tells it from the others that are asked for with it, in every circuit of a family."""
        return f"{self.name} {self.subsystem}"

    def of_records(self, values: Sequence[Uncertain]) -> Uncertain:
        """Each record's value, from those of its quantities."""
        pairs = list(zip(self.terms, values, strict=True))
        if not self.entropy:
            return weighted_sum((factor, value) for (_, factor), value in pairs)
        total = weighted_sum((factor, renyi2(value, len(q.qubits))) for (q, factor), value in pairs)
        return replace(within(total, self.span), bias=self.span * (total.bias > 0))


def quantities(observables: Iterable[Observable]) -> list[Quantity]:
    return list(dict.fromkeys(quantity for one in observables for quantity, _ in one.terms))


def impossible(purity: float, stderr: float) -> bool:
    """Further above 1 than chance, or the error of the readout's calibration, explains."""
    return purity > 1.2 + 4 * stderr


def renyi2(purity: Uncertain, bits: int) -> Uncertain:
    """-log2 of a purity, less the logarithm's bias to second order: variance / (2 P^2 ln 2).

    A purity that is too noisy for that is held to its physical range instead, and the bound on the
    bias is then the entropy's whole range.
    """
    value, variance = purity.value, purity.variance()
    sharp = (value > 0) & ~np.greater(variance, (_MOST_RELATIVE_ERROR * value) ** 2)
    held = np.where(sharp, value, np.clip(value, 2.0**-bits, 1))
    bias = np.where(sharp, np.nan_to_num(variance), 0) / held**2 / (2 * math.log(2))
    entropy = chained((-np.log2(held) - bias + 0.0)[()], [(-1 / (held * math.log(2)), purity)])
    return replace(entropy, bias=np.where(sharp, 0.0, bits)[()])


def within(number: Uncertain, span: float) -> Uncertain:
    """With its variance held to the most that any number in a range of `span` can have."""
    limit = span**2 / 4
    return number.stretched(np.sqrt(limit / np.maximum(number.variance(), limit or 1)))
