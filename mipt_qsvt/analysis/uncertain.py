"""Numbers that carry their errors with them, so that no formula has to combine variances.

An estimate scatters because things were drawn at random: shots, settings, records, circuits and
the calibration's shots. For each such thing a number keeps the amount by which it would move if
that thing were left out, as a jackknife does. Any function passes those amounts on by its slopes,
and the variance is the sum of their squares. Two numbers that come from the same draws have their
amounts under the same `Source`, and so their covariance takes care of itself.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

SIGMAS_95 = float(ndtri(0.975))
# The kinds of source. UNSEEN is room for values that no draw has shown. PAIRS are of shots that
# share a record by chance, and their number grows with the square of the shots.
SHOTS, DRAWS, CALIBRATION, UNSEEN, PAIRS = "shots", "draws", "calibration", "unseen", "pairs"
_SLOPE = "slope"


@dataclass(frozen=True)
class Estimate:
    """A measured value and its standard error, which is NaN where the data cannot give one."""

    value: float
    stderr: float


class Source(NamedTuple):
    """One set of independent draws. It is `shared` if all of a circuit's records depend on the
    same ones, as they do on a calibration; otherwise each record has its own.
    """

    kind: str
    name: Hashable
    shared: bool = False


class Part(NamedTuple):
    """Each draw's part in an error, along the last axis, and the degrees of freedom of their sum
    of squares.
    """

    errors: np.ndarray
    freedom: Any = math.inf


@dataclass(frozen=True, eq=False)
class Uncertain:
    """One number, or an array with a number for each record. `bias` bounds a systematic error."""

    value: Any
    parts: Mapping[Source, Part] = field(default_factory=dict)
    bias: Any = 0.0

    def variance(self, *kinds: str) -> Any:
        """From sources of these kinds; by default from all that were drawn."""
        some = kinds or (SHOTS, DRAWS, CALIBRATION, PAIRS)
        squares = ((p.errors**2).sum(axis=-1) for s, p in self.parts.items() if s.kind in some)
        return sum(squares, 0.0 * self.value)

    @property
    def stderr(self) -> float:
        """The standard error, widened so that 1.96 of it spans Student's 95% interval.

        Readers take two error bars as 95%, and with five samples the plain error would give them
        88%. The sources' degrees of freedom are combined after Welch and Satterthwaite.
        """
        estimated, known, spread = 0.0 * self.value, 0.0, 0.0
        for errors, freedom in self.parts.values():
            variance = float(errors @ errors)
            if freedom == math.inf:
                known += variance
            else:
                estimated, spread = estimated + variance, spread + variance**2 / freedom
        widening = float(stdtrit(estimated**2 / spread, 0.975)) / SIGMAS_95 if spread > 0 else 1
        return math.sqrt(widening**2 * estimated + known)

    def __getitem__(self, record: int) -> "Uncertain":
        def own(values: Any) -> float:
            return float(np.broadcast_to(values, self.value.shape)[record])

        parts = {s: Part(p.errors[record], own(p.freedom)) for s, p in self.parts.items()}
        return Uncertain(own(self.value), parts, own(self.bias))

    def plus(self, parts: Mapping[Source, Part]) -> "Uncertain":
        """With the errors from further sources."""
        return replace(self, parts={**self.parts, **parts})

    def only(self, kind: str) -> dict[Source, Part]:
        return {source: part for source, part in self.parts.items() if source.kind == kind}

    def stretched(self, factor: Any) -> "Uncertain":
        """With the errors from all that was drawn multiplied by `factor`."""
        scaled = chained(self.value, [(factor, self)]).plus(self.only(UNSEEN))
        return replace(scaled, bias=self.bias)


def allowing_for_skew(number: Uncertain) -> Uncertain:
    """With a bar that reaches the outer end of a skewed interval.

    If rare draws are far larger than the rest, a sample without them has both a low mean and a
    small scatter. To first order in the mean's skewness g, the 95% limit moves by (2 z^2 + 1) g / 6
    standard errors (Johnson, JASA 73, 536).
    """
    cubes = sum((p.errors**3).sum(axis=-1) for s, p in number.parts.items() if s.kind != UNSEEN)
    skewness = np.nan_to_num(np.abs(cubes) / np.maximum(number.variance(), 1e-100) ** 1.5)
    return number.stretched(1 + (2 * SIGMAS_95**2 + 1) * skewness / 6 / SIGMAS_95)


def chained(value: Any, inputs: Iterable[tuple[Any, Uncertain]]) -> Uncertain:
    """A function's `value`, with the errors that follow from its slope in each of its inputs."""
    parts, bias = dict[Source, Part](), 0.0
    for slope, number in inputs:
        bias = bias + np.abs(slope) * number.bias
        for source, (errors, freedom) in number.parts.items():
            errors = np.asarray(slope)[..., None] * errors
            if (other := parts.get(source)) is not None:
                errors, freedom = errors + other.errors, np.minimum(freedom, other.freedom)
            parts[source] = Part(errors, freedom)
    return Uncertain(value, parts, bias)


def weighted_sum(terms: Iterable[tuple[Any, Uncertain]]) -> Uncertain:
    every = list(terms)
    return chained(sum((factor * number.value for factor, number in every), 0.0), every)


def propagated(function: Callable[..., float], *numbers: Uncertain) -> Uncertain:
    """A smooth function of single numbers, whose slopes are found by finite differences."""
    values = np.array([number.value for number in numbers], float)
    steps = np.diag([1e-9 + 0.01 * math.sqrt(np.nan_to_num(n.variance())) for n in numbers])
    slopes = [(function(*values + h) - function(*values - h)) / (2 * h.sum()) for h in steps]
    return chained(function(*values), zip(slopes, numbers, strict=True))


def traced(numbers: Mapping[str, Uncertain]) -> dict[str, Uncertain]:
    """The same numbers, marked so that any function of them knows its slope in each."""
    marks = zip(numbers.items(), np.eye(len(numbers)), strict=True)
    return {name: one.plus({Source(_SLOPE, ""): Part(mark)}) for (name, one), mark in marks}


def retraced(result: Uncertain, numbers: Mapping[str, Uncertain]) -> Uncertain:
    """A function of `traced` numbers, with the errors that it would have from these instead."""
    if (slopes := result.parts.get(Source(_SLOPE, ""))) is None:
        return result
    inputs = zip(slopes.errors.tolist(), numbers.values(), strict=True)
    return chained(result.value, ((slope, number) for slope, number in inputs if slope))


def covariance(numbers: Sequence[Uncertain]) -> np.ndarray:
    sources = dict.fromkeys(
        source for number in numbers for source in number.parts if source.kind != _SLOPE
    )
    total = np.zeros((len(numbers),) * 2)
    for source in sources:
        errors = side_by_side(numbers, source)
        total += errors @ errors.T
    return total


def side_by_side(numbers: Sequence[Uncertain], source: Source) -> np.ndarray:
    """errors[number, draw] of single numbers, with 0 where one does not depend on the source."""
    none = 0 * next(n.parts[source].errors for n in numbers if source in n.parts)
    return np.array([n.parts[source].errors if source in n.parts else none for n in numbers])


def compacted(numbers: Sequence[Uncertain]) -> list[Uncertain]:
    """The same single numbers with the same covariances, in far less memory.

    They must be all the numbers that depend on their sources, apart from a calibration.
    """
    parts = [dict(number.parts) for number in numbers]
    # Draws whose readout errors are undone are counted otherwise, and never meet the raw ones.
    kinds = ((source, len(part.errors)) for own in parts for source, part in own.items())
    for source, size in list(dict.fromkeys(kinds)):
        alike = [own for own in parts if source in own and len(own[source].errors) == size]
        if size <= 8 * len(numbers) or source.kind == CALIBRATION:
            continue
        if not np.isnan(errors := np.array([own[source].errors for own in alike])).any():
            for own, row in zip(alike, np.transpose(np.linalg.qr(errors.T, mode="r")), strict=True):
                own[source] = own[source]._replace(errors=row)
    return [replace(number, parts=own) for number, own in zip(numbers, parts, strict=True)]
