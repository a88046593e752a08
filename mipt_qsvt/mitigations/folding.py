"""Run each job again at three times the noise, and extrapolate to none.

Noise drives every quantity towards its floor, the value that it has for a random state. What is
extrapolated is the excess over that floor. `analysis.noise_model` does so for a purity, with the
overlap of the two runs as a level between them. Every other quantity leans on a purity: for the
signal and its guards, and for the curvature that two levels cannot show.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mipt_qsvt.analysis import noise_model, von_neumann
from mipt_qsvt.analysis.levels import Average, Level
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.analysis.uncertain import Uncertain, covariance, propagated, weighted_sum
from mipt_qsvt.mitigations.base import Mitigated, Mitigation, Numbers
from mipt_qsvt.observables.moments import moment_of
from mipt_qsvt.store.design import Design

_CLEAR = 5  # standard errors, from which an excess shows its own decay
Link = Callable[[float, float], float]  # of a value and its floor
_NO_EXCESS = [Uncertain(0.0)] * 3
_TRUSTED_SIGNAL = 0.7  # without three levels of its own


class Folding(Mitigation):
    """With no pulse between the copies. Only folders of format 2 still run it.

    Its coherent errors differ from the plain circuit's, so the overlap is no level of noise.
    """

    name, folds, gauge = "folding", (1, 3), "fixed"
    shares_calibration = corrects_records = True

    def shots(self, shots: int, fold: int) -> int:
        """The folded run has less weight in the result."""
        return shots if fold == 1 else max(min(16, shots), shots // 2)

    def measure(
        self, observable: Observable, levels: Mapping[int, Level], design: Design
    ) -> Mapping[str, Average | Uncertain]:
        plain, fidelity = levels[1], design.placement.fidelity or design.facts.needs_no_job
        found = {"forecast": Uncertain(float(fidelity) ** 2)}  # a purity has two noisy copies
        found["unscaled"] = Uncertain(float(design.placement.folds_partly))
        found["shortfall"] = Uncertain(shortfall(plain.contrast))
        # Behind an amplification's flag the curve bends either way, and the overlap misleads.
        if plain.overlaps and self.gauge == "pulsed" and design.highest_degree == 1:
            levels = {**levels, 2: plain.overlaps(levels[3])}

        def add(name: str, single: Observable) -> None:
            floor = single.first.floor(
                sum(design.facts.known[q] is None for q in single.first.qubits)
            )
            if floor is not None:
                found[f"{name} floor"] = Uncertain(-math.log2(floor) if single.entropy else floor)
            for fold, level in levels.items():
                if fold != 2 or single.first.is_purity:
                    found[f"{name} {fold}"] = level.average(single).mean

        for i, (quantity, _) in enumerate(observable.terms):
            span = len(quantity.qubits) if observable.is_logarithmic else observable.span
            add(f"term {i}", Observable("", "", ((quantity, 1),), span, observable.entropy))
            if plain.true_purities:
                add(f"purity {i}", moment_of(quantity.qubits))
        if plain.true_purities:
            add("all", moment_of(plain.read))
        return found

    def in_common(self, circuits: Sequence[Numbers]) -> dict[str, list[Uncertain]]:
        """Under "auto" a few circuits can lack the overlap. The rest still show the bend."""
        found = super().in_common(circuits)
        for name in [key.removesuffix(" floor") for key in found if key.endswith(" floor")]:
            having = [own if f"{name} 2" in own else None for own in circuits]
            if len(circuits) / 2 <= sum(map(bool, having)) < len(circuits):
                each = [_Decay.of(own, name).excess if own else _NO_EXCESS for own in having]
                found |= {f"{name} most {i + 1}": [own[i] for own in each] for i in range(3)}
        return found

    def infer(
        self, observable: Observable, means: Numbers, circuits: Sequence[Numbers]
    ) -> Mitigated:
        terms = [_Decay.of(means, f"term {i}") for i in range(len(observable.terms))]
        purities = [_Decay.of(means, f"purity {i}") for i in range(len(terms)) if "all 1" in means]
        witnesses = [*purities, _Decay.of(means, "all")] if purities else terms
        if any(math.isnan(number.value) for number in means.values()):
            return Mitigated.withheld("Too few shots share a record to mitigate. Raise shots.")
        # The circuit's signal is the weakest of those that its purities show.
        witnesses = [one for one in witnesses if one.room]
        clear = [one for one in witnesses if not one.on_floor]
        signal = min((one.signal for one in clear), default=math.nan if witnesses else 1.0)
        assumed = signal if clear or not witnesses else means["forecast"].value
        found, warning, unscaled = [], "", means["unscaled"].value > 0
        for term, witness in zip(terms, purities or terms, strict=True):
            if doubt := witness.doubt():
                # On its floor a purity shows no signal. A strong one from elsewhere will do.
                if not (witness.on_floor and _TRUSTED_SIGNAL < assumed < noise_model.MOST_SIGNAL):
                    return Mitigated.withheld(f"{doubt} {_ADVICE}", signal)
                warning = "" if clear else _ASSUMED
            found.append(_without_noise(observable, term, witness, assumed, unscaled))
        factors = [factor for _, factor in observable.terms]
        value = weighted_sum(zip(factors, (value for value, _ in found), strict=True))
        error = math.hypot(
            *(factor * error for factor, (_, error) in zip(factors, found, strict=True))
        )
        if all(one.overlap is None for one in witnesses) and signal < _TRUSTED_SIGNAL:
            warning = _TWO_LEVELS
        if share := means["shortfall"].value:
            plain = sum(f * term.fold1.value for f, term in zip(factors, terms, strict=True))
            error = math.hypot(error, share * (value.value - plain))
            warning = f"{warning} {POOR_QUBIT}".strip()
        return Mitigated(value, signal, error, warning)


class TwirledFolding(Folding):
    """With further pulses, so that the errors of one-qubit gates grow too."""

    name, gauge = "twirled_folding", "pulsed"


class PairFolding(TwirledFolding):
    """For a mean by pairs, in which half of the shots would give a quarter of the pairs."""

    name = "pair_folding"

    def shots(self, shots: int, fold: int) -> int:
        return shots


_ADVICE = "Use fewer qubits, less depth or a lower degree, or a lower error."
_ASSUMED = (
    "A purity is on its floor, where it shows no signal. Its mitigated value assumes the noise "
    "that the device's calibration forecasts: noise far above that would look the same."
)
POOR_QUBIT = (
    "A qubit that holds a bit of the record or of the flag is often misread. Here that is only "
    "partly corrected, and mitigation_error allows for the rest."
)
_TWO_LEVELS = (
    "These shots give two levels of noise, and not three. Below a signal of "
    f"{_TRUSTED_SIGNAL} a mitigated value can then be off by several times its mitigation_error."
)


@dataclass(frozen=True)
class _Decay:
    """A mean at each level of noise. A quantity that has no floor is extrapolated along a line."""

    fold1: Uncertain
    overlap: Uncertain | None
    fold3: Uncertain
    floor: Uncertain | None

    @classmethod
    def of(cls, means: Numbers, name: str) -> "_Decay":
        overlap, floor = means.get(f"{name} 2"), means.get(f"{name} floor")
        found = cls(means[f"{name} 1"], overlap, means[f"{name} 3"], floor)
        if floor and f"{name} most 2" in means:
            known = [*found.excess, *(means[f"{name} most {fold}"] for fold in (1, 2, 3))]
            if all(one.value > 0 for one in known):
                middle = propagated(_bent_alike, *known)
                return replace(found, overlap=weighted_sum([(1, floor), (1, middle)]))
        return found

    def mapped(self, function: Link) -> "_Decay":
        """With each level, and the floor itself, replaced by function(level, floor)."""
        assert self.floor is not None
        every = self.fold1, self.overlap, self.fold3, self.floor
        fold1, overlap, fold3, floor = (x and propagated(function, x, self.floor) for x in every)
        assert fold1 and fold3
        return _Decay(fold1, overlap, fold3, floor)

    @property
    def excess(self) -> list[Uncertain]:
        """At levels 1, 2 and 3, or at 1 and 3 only."""
        levels = filter(None, (self.fold1, self.overlap, self.fold3))
        return [weighted_sum([(1, x), (-1, self.floor or Uncertain(0.0))]) for x in levels]

    @property
    def room(self) -> float:
        """For a purity: the most that its excess can be."""
        return 1 - (self.floor.value if self.floor else 0)

    @property
    def signal(self) -> float:
        first, *_, last = self.excess
        return math.sqrt(max(0, last.value / first.value)) if first.value else math.nan

    @property
    def on_floor(self) -> bool:
        return noise_model.on_floor(*three_levels(self.excess), self.room)

    def doubt(self) -> str | None:
        if not self.room:
            return None
        return noise_model.doubt(*three_levels(self.excess), self.room)


def shortfall(contrast: float) -> float:
    """The most that an extrapolation misses of a poor bit's harm, as a share of its correction.

    A purity depends on such a bit as contrast^(2 k) at level k, which levels off.
    """
    return (1 - contrast**2) * (2 + contrast**2) / (contrast**2 + contrast**4)


def three_levels(excess: Sequence[Uncertain]) -> tuple[np.ndarray, np.ndarray]:
    """Their values and covariance. A middle one that is missing is put on the exponential."""
    if len(excess) == 2:
        excess = [excess[0], propagated(lambda a, b: math.sqrt(abs(a * b)), *excess), excess[1]]
    return np.array([one.value for one in excess]), np.nan_to_num(covariance(excess))


def _without_noise(
    observable: Observable, term: _Decay, purity: _Decay, signal: float, unscaled: bool
) -> tuple[Uncertain, float]:
    """One term's value, and the model's own error in it."""
    quantity = observable.first
    if quantity.is_spectral and not purity.room:  # no qubit is read, and the state is known
        return term.fold1, 0.0
    if not quantity.is_spectral:
        return _by_tangent(term, signal ** (quantity.copies / 2))
    if purity.on_floor:  # then noise itself may have made the excess, at either level
        found, error = _by_tangent(term, signal)
        return found, math.hypot(error, term.excess[0].value, found.value - term.fold1.value)
    # An entropy does not decay exponentially, but the purity that it stands for does.
    to_purity, back = _links(observable)
    decay = term.mapped(to_purity)
    excess = decay.excess
    if min(one.value for one in excess) <= 0:
        return _by_tangent(term, signal)
    if purity.overlap is None:
        found, error = _by_tangent(decay, purity.signal, own=True)
        return _mapped_back(back, found, error, term)
    if decay.overlap is None:
        excess.insert(1, propagated(_bent_alike, *excess, *purity.excess))
    assert decay.floor is not None
    values, spread = three_levels(excess)

    def value(floor: float, *levels: float) -> float:
        return floor + noise_model.zero_noise(np.array(levels), spread, decay.room)[0]

    error = noise_model.zero_noise(values, spread, decay.room, unscaled=unscaled)[1]
    return _mapped_back(back, propagated(value, decay.floor, *excess), error, term)


def _mapped_back(
    back: Link, purity: Uncertain, error: float, term: _Decay
) -> tuple[Uncertain, float]:
    assert term.floor is not None
    found = propagated(back, purity, term.floor)
    return found, abs(back(purity.value - error, term.floor.value) - found.value)


def _links(observable: Observable) -> tuple[Link, Link]:
    """From a term's value to a purity that decays exponentially, and back."""
    if observable.entropy:
        return lambda entropy, _: 2.0**-entropy, lambda purity, _: -math.log2(max(purity, 1e-9))
    if observable.first.is_logarithmic:
        return _equivalent_purity, _equivalent_entropy
    return lambda value, _: value, lambda value, _: value


def _by_tangent(term: _Decay, signal: float, *, own: bool = False) -> tuple[Uncertain, float]:
    """y1 / s, where y3 = s^2 y1, is 1.5 y1 / s - 0.5 y3 / s^3 to first order in any error of s.

    So it needs no ratio of small numbers: where the term's own s is unclear, the circuit's will do.
    Its error is its distance from the straight line, which is the same formula with s = 1.
    """
    first, *_, last = term.excess
    clear = abs(first.value) > _CLEAR * math.sqrt(first.variance())
    if term.floor is None:
        slope = 1.0
    elif own or (clear and signal**2 < term.signal < 1):
        slope = term.signal
    else:
        slope = min(1, signal)
    floor = term.floor or Uncertain(0.0)
    found = weighted_sum([(1, floor), (1.5 / slope, first), (-0.5 / slope**3, last)])
    line = floor.value + 1.5 * first.value - 0.5 * last.value
    return found, math.hypot(found.value - line, (1 - min(1, signal)) * (line - term.fold1.value))


def _bent_alike(first: float, last: float, *purity: float) -> float:
    """A middle level that lies as far from the exponential as the purity's does."""
    return math.sqrt(abs(first * last / (purity[0] * purity[2]))) * purity[1]


def _depolarised(bits: float) -> tuple[np.ndarray, np.ndarray]:
    """The von Neumann entropies and the purities of a pure state mixed with a random one.

    The table goes on a little beyond both ends, where noisy estimates can lie.
    """
    size, share = 2.0**bits, np.linspace(0, 1.2, 2401)
    small = (1 - share) / size
    entropy = von_neumann.of_spectra((small + share)[:, None])
    entropy += (size - 1) * von_neumann.of_spectra(small[:, None])
    purity = 1 / size + share**2 * (1 - 1 / size)
    return np.append(bits + 1, entropy), np.append(1 / size - 1, purity)


def _equivalent_purity(entropy: float, bits: float) -> float:
    entropies, purities = _depolarised(bits)
    return float(np.interp(-entropy, -entropies, purities))


def _equivalent_entropy(purity: float, bits: float) -> float:
    entropies, purities = _depolarised(bits)
    return float(np.interp(purity, purities, entropies))
