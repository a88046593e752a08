"""Odd Chebyshev series: reading one from a user, and evaluating it everywhere at once."""

import numpy as np
from numpy.polynomial import Chebyshev, Hermite, HermiteE, Laguerre, Legendre, Polynomial
from scipy import fft

from mipt_qsvt.errors import InputError

MAX_DEGREE = 20_001
ROUNDING = 1e-8


def admissible(polynomial: object) -> Chebyshev:
    """The polynomial as a Chebyshev series, checked to be real, odd and at most 1 on [-1, 1]."""
    if not isinstance(
        polynomial, Chebyshev | Hermite | HermiteE | Laguerre | Legendre | Polynomial
    ):
        raise InputError(
            "polynomial must be a numpy.polynomial series, such as Polynomial([0, 0.5]) or "
            f"Chebyshev([0, 0.5]), not {type(polynomial).__name__}"
        )
    if (degree := len(np.trim_zeros(polynomial.coef, "b")) - 1) > MAX_DEGREE:
        raise InputError(f"the polynomial has degree {degree:,}; the limit is {MAX_DEGREE:,}")
    if not np.isfinite(polynomial.coef).all() or np.imag(polynomial.coef).any():
        raise InputError("the polynomial's coefficients must be real numbers")
    if not (isinstance(polynomial, Chebyshev) and (polynomial.domain == polynomial.window).all()):
        polynomial = polynomial.convert(kind=Chebyshev, domain=[-1, 1])
    coefficients = np.append(np.real(polynomial.coef), 0.0)
    if np.abs(coefficients[::2]).sum() > ROUNDING or not coefficients[1::2].any():
        raise InputError("the polynomial must be odd, and not zero")
    coefficients[::2] = 0
    series = Chebyshev(coefficients).trim()
    if (top := peak(series)) > 1 + ROUNDING:
        raise InputError(f"the polynomial reaches {top:.9g} on [-1, 1], and must stay within 1")
    return series


def odd(coefficients: np.ndarray) -> Chebyshev:
    """From the coefficients of T_1, T_3, ..."""
    return Chebyshev(np.stack([np.zeros_like(coefficients), coefficients], axis=1).ravel())


def sampled(series: Chebyshev, density: int) -> tuple[np.ndarray, np.ndarray]:
    """Points from 1 to -1, `density` or more to each lobe, and the values there."""
    count = fft.next_fast_len(density * len(series.coef))
    padded = np.zeros(count + 1)
    padded[: len(series.coef)] = series.coef
    return np.cos(np.linspace(0, np.pi, count + 1)), (fft.dct(padded, type=1) + padded[0]) / 2


def peak(series: Chebyshev) -> float:
    """The maximum of |P| on [-1, 1], to about 1e-9: each lobe's top is refined by a parabola."""
    return float(tops(np.abs(sampled(series, 256)[1]))[1].max())


def tops(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractional places and the heights of a sampled curve's local maxima and its two ends."""
    (i,) = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    slope, bend = (values[i + 2] - values[i]) / 2, 2 * values[i + 1] - values[i] - values[i + 2]
    places = np.append(i + 1 + slope / bend, [0, len(values) - 1])
    return places, np.append(values[i + 1] + slope**2 / bend / 2, values[[0, -1]])


def nodes(degree: int) -> np.ndarray:
    """Values here fix a polynomial of this degree. For an odd degree none is 0."""
    return np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))


def through(values: np.ndarray) -> Chebyshev:
    """The odd series with these values at the nodes."""
    return odd(fft.dct(values)[1::2] / len(values))
