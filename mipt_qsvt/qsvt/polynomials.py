"""The polynomials of the paper, as odd Chebyshev series with |P| <= 1 on [-1, 1].

A linear programme gives the least degree, but is slow beyond about 100. A small threshold is
therefore stretched to a larger one by a Chebyshev polynomial, and the programme solves for that.
Here a is the square root of p_star.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import minimize_scalar
from scipy.special import i0

from mipt_qsvt.errors import InputError, odd_number, probability
from mipt_qsvt.qsvt import series
from mipt_qsvt.qsvt.minimax import Problem

LEAST_DELTA = 1e-6
_MOST_SOLVED = 151
_FLOOR = 0.1  # enough to keep the sign between grid points; 0.5 would cost a quarter more degree
_STRETCH = Callable[[int], tuple[Problem, Callable[[Chebyshev], Chebyshev]]]


def sign_polynomial(p_star: float, delta: float = 0.01, *, degree: int | None = None) -> Chebyshev:
    """1 - delta <= P(x) <= 1 for x^2 >= p_star.

    >>> sign_polynomial(1 / 16, 0.01).degree()
    17

    Args:
        p_star: The threshold.
        delta: The allowed shortfall.
        degree: Overrides `delta`: the best polynomial of at most this degree.
    """
    return _sign(*_checked(p_star, delta, degree)).copy()


def linear_polynomial(
    p_star: float, delta: float = 0.01, *, headroom: float = 0.9, degree: int | None = None
) -> Chebyshev:
    """headroom x / sqrt(p_star) within a factor 1 +- delta, for x^2 <= p_star.

    A `headroom` below 1 avoids a kink that no cheap polynomial follows. It costs headroom^2 of the
    success probability, and no fidelity. Beyond the threshold it stays positive for about 20
    times as far, but does not level off at 1. `degree` is as for `sign_polynomial`.
    """
    return _linear(*_checked(p_star, delta, degree), _headroom(headroom)).copy()


def inverse_polynomial(
    p_star: float,
    delta: float = 0.01,
    *,
    headroom: float = 0.9,
    p_max: float = 1.0,
    degree: int | None = None,
) -> Chebyshev:
    """headroom sqrt(p_star) / x within a factor 1 +- delta, for p_star <= x^2 <= p_max.

    `headroom` and `degree` are as for `linear_polynomial`.
    """
    checked = _checked(p_star, delta, degree)
    if probability("p_max", p_max, zero=False) < p_star:
        raise InputError(f"p_max must be at least p_star, {p_star:g}, not {p_max:g}")
    return _inverse(*checked, _headroom(headroom), math.sqrt(p_max)).copy()


def grover_polynomial(degree: int) -> Chebyshev:
    """sin(degree arcsin x): Grover's search, the fastest to rise, and then to overshoot."""
    degree = odd_number("degree", degree, series.MAX_DEGREE)
    return (-1) ** (degree // 2) * Chebyshev.basis(degree)


def _checked(p_star: float, delta: float, degree: int | None) -> tuple[float, float, int | None]:
    a = math.sqrt(probability("p_star", p_star, zero=False))
    if probability("delta", delta, zero=False, one=False) < LEAST_DELTA:
        raise InputError(
            f"delta must be at least {LEAST_DELTA:g} for a real polynomial, not {delta:g}"
        )
    return (
        a,
        float(delta),
        None if degree is None else odd_number("degree", degree, series.MAX_DEGREE),
    )


def _headroom(value: float) -> float:
    return probability("headroom", value, zero=False)


def _margin(headroom: float, delta: float) -> float:
    """Kept between |P| and 1: finding phases slows down as the two meet."""
    return max((1 - headroom) / 50, delta / 50)


@lru_cache(maxsize=64)
def _sign(a: float, delta: float, degree: int | None) -> Chebyshev:
    guess = max(1, 0.93 * math.log(1 / delta)) / math.asin(a)
    if (degree or guess) > 125:
        return _windowed_sign(a, delta, degree, guess)
    margin = _margin(1, delta)
    problem = Problem(a, 1, np.ones_like, margin)
    # The programme centres on 1 and may not pass it, so the error is all shortfall.
    return _finished(
        problem.solve(degree)[0] if degree else problem.least(delta, guess, _MOST_SOLVED)
    )


def _windowed_sign(a: float, delta: float, degree: int | None, guess: float) -> Chebyshev:
    """A square wave's Fourier series under the best Kaiser window; a tenth above the least."""

    def windowed(d: int, beta: float) -> tuple[Chebyshev, float]:
        k = np.arange(1, d + 1, 2)
        wave = series.odd((-1.0) ** (k // 2) * i0(beta * np.sqrt(1 - (k / (d + 1)) ** 2)) / k)
        points, values = series.sampled(wave, 32)
        return wave, min(values[points >= a].min(), wave(a)) / values.max()

    def best(d: int) -> tuple[Chebyshev, float]:
        top = min(25, d * math.asin(a))
        beta = minimize_scalar(
            lambda b: -windowed(d, b)[1], bounds=(0, top), options={"xatol": 0.01}
        ).x
        wave, lowest = windowed(d, beta)
        return wave * (1 - _margin(1, delta)) / series.peak(wave), lowest

    d = degree or int(guess) | 1
    while True:
        _within_limit(d, a, delta)
        wave, lowest = best(d)
        if degree or 1 - lowest <= 0.95 * delta:
            return _finished(wave)
        d = d + 2 + int(math.log((1 - lowest) / (0.93 * delta)) / math.asin(a)) | 1


@lru_cache(maxsize=64)
def _linear(a: float, delta: float, degree: int | None, headroom: float) -> Chebyshev:
    def stretch(m: int) -> tuple[Problem, Callable[[Chebyshev], Chebyshev]]:
        def target(y: np.ndarray) -> np.ndarray:
            return headroom / a * np.sin(np.arcsin(y) / m)

        def expand(small: Chebyshev) -> Chebyshev:
            return series.through(small(np.sin(m * np.arcsin(series.nodes(m * small.degree())))))

        # Left free beyond the threshold, it would swing to -1 and ruin a state that reaches there.
        top, margin = math.sin(m * math.asin(a)), _margin(headroom, delta)
        return Problem(0, top, target, margin, floor=_FLOOR * headroom), expand

    return _stretched(stretch, a, delta, degree, 0.8 * headroom * math.log(1 / delta))


@lru_cache(maxsize=64)
def _inverse(a: float, delta: float, degree: int | None, headroom: float, b: float) -> Chebyshev:
    def stretch(m: int) -> tuple[Problem, Callable[[Chebyshev], Chebyshev]]:
        margin = _margin(headroom, delta)
        if m == 1:
            return Problem(a, b, lambda x: headroom * a / x, margin), lambda small: small
        wide = math.tanh(m * math.atanh(a))

        def mapped(x: np.ndarray, old: float, new: float, times: float) -> np.ndarray:
            """Takes 0 to 0, and [old, 1] into [new, 1]. Its square is a polynomial in x^2."""
            angle = np.arcsin(np.sqrt((x**2 - old**2) / (1 - old**2) + 0j))
            return np.sqrt(np.abs(new**2 + (1 - new**2) * np.sin(times * angle) ** 2))

        def expand(small: Chebyshev) -> Chebyshev:
            x = series.nodes(m * (small.degree() + 1) - 1)
            y = mapped(x, a, wide, m)
            return series.through(a * y / (wide * x) * small(y))

        def bound(y: np.ndarray) -> np.ndarray:
            return wide * mapped(y, wide, a, 1 / m) / (a * y)

        return Problem(wide, 1, lambda y: headroom * wide / y, margin, bound), expand

    return _stretched(stretch, a, delta, degree, 1.25 * math.log(1 / delta))


def _stretched(
    stretch: _STRETCH, a: float, delta: float, degree: int | None, turns: float
) -> Chebyshev:
    """`turns` is a guess at the degree times a."""
    angle, turns = math.asin(a), max(1.0, turns)
    if degree is not None:
        degree = min(degree, int(20 / angle))  # more would only chase rounding errors
        m = max(1, degree // 45) - 1 | 1
        problem, expand = stretch(m)
        small = (degree // m - 1) | 1
        small -= 2 * (expand(Chebyshev.basis(small)).degree() > degree)
        return _finished(expand(problem.solve(small)[0]))
    _within_limit(0.7 * turns / angle, a, delta)
    most = max(1, int(1 / angle)) - 1 | 1
    usual = min(most, int(turns / 45 / angle) | 1)
    # The least stretch that will do: a stretched linear polynomial repeats after pi / m.
    for m in sorted({usual, min(most, 3 * usual), most}):
        problem, expand = stretch(m)
        if (small_series := problem.least(delta, turns / (m * angle), _MOST_SOLVED)) is not None:
            _within_limit(m * (small_series.degree() + 1) - 1, a, delta)
            return _finished(expand(small_series))
    return _finished(None)


def _within_limit(degree: float, a: float, delta: float) -> None:
    if degree > series.MAX_DEGREE:
        raise InputError(
            f"a threshold of {a * a:.3g} with delta {delta:.3g} needs degree {degree:.3g} or more, "
            f"above the limit of {series.MAX_DEGREE:,}; raise p_star or delta"
        )


def _finished(found: Chebyshev | None) -> Chebyshev:
    if found is None:
        raise InputError(
            "no polynomial within the limit reaches this delta; raise it, or lower headroom"
        )
    if series.peak(found) > 1:
        raise ArithmeticError("the polynomial exceeds 1")
    return found
