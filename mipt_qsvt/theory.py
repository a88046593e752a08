"""The paper's closed forms, as functions of the spectrum p_am.

p_am are the squared singular values of the map M from a circuit's input qubits to its output, for
one record. Their mean is the record's probability p_m. A function `f` maps singular values to
singular values: a polynomial, or one of the ideal curves here.

>>> p = [0.1, 0.4]
>>> round(uhlmann_fidelity(p), 3), round(decoding(p, ideal_inverse(0.1)).fidelity, 3)
(0.9, 1.0)
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mipt_qsvt.algorithms.arguments import Qubits, checked_record, positions
from mipt_qsvt.algorithms.decoders import Decoding
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.errors import InputError, odd_number, one_of, probability
from mipt_qsvt.qsvt import fixed_point

__all__ = [
    "Performance",
    "approximate_code_bound",
    "decoder_performance",
    "decoding",
    "flag_probability",
    "ideal_inverse",
    "ideal_linear",
    "post_selection",
    "query_lower_bound",
    "spectrum",
    "tail_bound",
    "threshold",
    "uhlmann_fidelity",
]

Function = Callable[[np.ndarray], np.ndarray]
_TASKS = ("post_selection", "decoding")


@dataclass(frozen=True)
class Performance:
    """The flag's probability p_QSVT, and the fidelity F_QSVT behind it."""

    success: float
    fidelity: float

    @property
    def overall(self) -> float:
        """F_overall, which counts a failure as fidelity 0."""
        return self.success * self.fidelity


def flag_probability(p: float, degree: int, p_star: float) -> float:
    """Of a record with probability `p`, under the optimal sequence for the threshold `p_star`."""
    return fixed_point.flag_probability(
        probability("p", p),
        odd_number("degree", degree, fixed_point.MAX_DEGREE),
        probability("p_star", p_star, zero=False),
    )


def spectrum(hybrid: HybridCircuit, record: str | Iterable[int], inputs: Qubits) -> np.ndarray:
    """The p_am in rising order, by simulating the circuit on every basis state of `inputs`."""
    chosen = positions(hybrid, inputs, "inputs", least=0)
    matrix = reference.transfer(hybrid, checked_record(hybrid, record, chosen), chosen)
    values = np.linalg.svd(matrix.reshape(len(matrix), -1), compute_uv=False)
    return np.minimum(values[::-1] ** 2, 1)


def post_selection(p: ArrayLike, f: Function) -> Performance:
    """Of f(M) on half of a maximally entangled state, against the post-selected state."""
    values = _checked(p)
    x = np.sqrt(values)
    return _performance(np.mean(f(x) ** 2), np.mean(x * f(x)) ** 2 / values.mean())


def decoding(p: ArrayLike, f: Function) -> Performance:
    """Of f(M^dagger) on the post-selected state, against the maximally entangled state."""
    values = _checked(p)
    x, p_m = np.sqrt(values), values.mean()
    return _performance(np.mean(values * f(x) ** 2) / p_m, np.mean(x * f(x)) ** 2 / p_m)


def uhlmann_fidelity(p: ArrayLike) -> float:
    """The best fidelity of any channel, for both tasks: mean(sqrt(p))^2 / p_m."""
    values = _checked(p)
    return float(np.sqrt(values).mean() ** 2 / values.mean())


def decoder_performance(
    hybrid: HybridCircuit,
    record: str | Iterable[int],
    *,
    message: Qubits,
    method: str,
    f: Function | None = None,
    erased: Qubits = (),
) -> Performance:
    """Of any `decoder`. `f` is its `polynomial`; without one it is the post-selected decoder.

    The Yoshida-Kitaev decoder, and an erasure, shrink the singular values that `f` is given.
    """
    sent, lost = positions(hybrid, message, "message"), positions(hybrid, erased, "erased", 0)
    matrix = reference.transfer(hybrid, checked_record(hybrid, record, sent), sent)
    return Performance(
        *Decoding(hybrid, sent, method, lost).performance(matrix, f or (lambda x: x))
    )


def ideal_linear(p_star: float) -> Function:
    """x / sqrt(p_star), and 1 beyond."""
    a = math.sqrt(probability("p_star", p_star, zero=False))
    return lambda x: np.minimum(x / a, 1)


def ideal_inverse(p_star: float) -> Function:
    """sqrt(p_star) / x, and x / sqrt(p_star) below."""
    a = math.sqrt(probability("p_star", p_star, zero=False))
    return lambda x: np.minimum(x, a) / np.maximum(x, a)


def threshold(p: ArrayLike, fidelity: float, task: str) -> float:
    """The p_star that succeeds most often, of those that are sure to reach `fidelity`.

    Real polynomials do not follow the ideal curves beyond the threshold, so this counts that part
    of the state as lost. The polynomial's error costs a further delta^2.

    Args:
        p: The spectrum.
        fidelity: The least F_QSVT.
        task: "post_selection" or "decoding".
    """
    values, fidelity = np.sort(_checked(p)), probability("fidelity", fidelity)
    seen = values[values > 1e-14 * values.max()]
    if one_of("task", task, _TASKS) == "decoding":
        kept, gain = np.arange(len(seen), 0, -1) / len(values), seen
    else:
        kept, gain = np.cumsum(seen) / values.sum(), 1 / seen
    if not (enough := kept >= fidelity - 1e-12).any():
        raise InputError(
            f"M is rank-deficient, with rank {len(seen)} of {len(values)}, so no decoder passes "
            f"fidelity {kept.max():g}"
        )
    return float(seen[np.argmax(enough * kept * gain)])


def tail_bound(p: ArrayLike, infidelity: float, task: str) -> tuple[float, float]:
    """A p_star with F_QSVT >= 1 - infidelity, and the lower bound (1 - infidelity) alpha on p_QSVT.

    For post-selection, alpha = p_m / p_star, and the p_am above p_star hold at most `infidelity` of
    the weight. For decoding, alpha = p_star / p_m, and at most that share of the p_am lie below.
    The theorems are for curves that drop to 0 beyond the threshold.
    """
    values, slack = np.sort(_checked(p)), probability("infidelity", infidelity, one=False)
    if one_of("task", task, _TASKS) == "decoding":
        p_star = values[int(slack * len(values))]
        return float(p_star), float((1 - slack) * p_star / values.mean())
    above = np.cumsum(values[::-1])[::-1] - values
    p_star = values[np.argmax(above <= slack * values.sum())]
    return float(p_star), float((1 - slack) * values.mean() / p_star)


def approximate_code_bound(p: ArrayLike, infidelity: float) -> float:
    """A lower bound on a decoder's p_QSVT at F_QSVT >= 1 - infidelity: (1 - e'/e)(1 - e).

    e' is the trace distance of the reference's state from the maximally mixed one.
    """
    values, slack = _checked(p), probability("infidelity", infidelity, zero=False)
    return max(0.0, float(1 - np.abs(values / values.mean() - 1).mean() / 2 / slack)) * (1 - slack)


def query_lower_bound(p_m: float, infidelity: float, *, share: float = 0.0) -> float:
    """The fewest phases on the record with which any algorithm flags it, but for `infidelity`.

    With q the larger of p_m and `share`, it is (sqrt(1 - q) - sqrt(infidelity)) / (2 sqrt(q)).
    `share` is the record's part of the Hilbert space, 2^-N for N measurements.
    """
    q = max(probability("p_m", p_m, zero=False), probability("share", share))
    distance = math.sqrt(1 - q) - math.sqrt(probability("infidelity", infidelity))
    return max(0.0, distance) / (2 * math.sqrt(q))


def _performance(success: float, overall: float) -> Performance:
    return Performance(float(success), float(overall / success) if success else math.nan)


def _checked(p: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(p, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not ((values >= -1e-15) & (values <= 1 + 1e-9)).all():
        raise InputError("a spectrum must be a list of probabilities")
    if not values.sum() > 1e-28:
        raise InputError("the spectrum is all zero: this record never occurs")
    return np.clip(values, 0, 1)
