"""The phase sequence of a real odd polynomial."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from mipt_qsvt.qsvt import series

_MOST_POINTS = 2**24
_ERROR = 1e-10


def qsvt_phases(polynomial: Chebyshev) -> np.ndarray:
    """The d angles, in time order, for a real odd polynomial of degree d with |P| <= 1.

    With R(x) = [[x, sqrt(1 - x^2)], [sqrt(1 - x^2), -x]], P(x) is the real part of the top left
    entry of exp(i phi_d Z) R ... exp(i phi_1 Z) R. The angles are multiplied out and checked to
    1e-10. A polynomial that comes within (d / 10^6)^2 of 1 is first scaled down by that much,
    unless it is Grover's.

    >>> np.round(qsvt_phases(Chebyshev([0, 0.5])) / np.pi, 6)
    array([-0.333333])
    """
    return np.array(_phases(series.admissible(polynomial).coef.tobytes()))


def phase_error(angles: np.ndarray, wanted: Chebyshev) -> float:
    """The largest difference from `wanted`, at enough points to fix the polynomial."""
    degree = len(angles)
    theta = np.pi * (np.arange((degree + 1) // 2) + 0.5) / (degree + 1)
    x, other = np.cos(theta), np.sin(theta)  # sqrt(1 - x^2) would lose half the digits near 1
    top, bottom = np.ones_like(x, complex), np.zeros_like(x, complex)
    for turn in np.exp(1j * angles).tolist():
        top, bottom = turn * (x * top + other * bottom), (other * top - x * bottom) / turn
    return float(np.abs(top.real - fft.dct(wanted.coef, type=3)[: len(x)] / 2).max())


@lru_cache(maxsize=64)
def _phases(content: bytes) -> tuple[float, ...]:
    wanted = Chebyshev(np.frombuffer(content))
    degree, halves = wanted.degree(), np.array(wanted.coef[1::2], float) / 2
    if not halves[:-1].any() and abs(2 * halves[-1]) >= 1:
        symmetric = np.zeros(degree + 1)
        symmetric[[0, -1]] = np.sign(halves[-1]) * np.pi / 4
    else:
        scale = min(1, (1 - max(1e-10, (degree / 1e6) ** 2)) / series.peak(wanted))
        wanted, symmetric = scale * wanted, _solve(scale * np.concatenate([halves[::-1], halves]))
    last = symmetric[0] + symmetric[-1] + (degree - 2) % 4 * np.pi / 2
    angles = (np.append(symmetric[1:-1] - np.pi / 2, last) + np.pi) % (2 * np.pi) - np.pi
    if not (error := phase_error(angles, wanted)) <= _ERROR:
        raise ArithmeticError(f"the phases miss their polynomial by {error:.1e}")
    return tuple(angles.tolist())


def _solve(laurent: np.ndarray) -> np.ndarray:
    """Symmetric phases by nlft-qsp's inverse non-linear Fourier transform."""
    from nlft_qsp import Polynomial  # imports pyplot, which is slow
    from nlft_qsp.solvers import nlfft

    complement = Polynomial(_complement(laurent)[::-1].tolist(), support_start=1 - len(laurent))
    return np.arctan(np.real(nlfft.inlft(complement, Polynomial(laurent.tolist())).coeffs))


def _complement(laurent: np.ndarray) -> np.ndarray:
    """The outer polynomial whose squared modulus on the unit circle is 1 less that of `laurent`.

    nlft-qsp has this step too, but takes d / (1 - max |P|) points one by one. Its square root does.
    """
    points = 1 << (16 * len(laurent)).bit_length()
    while True:
        rest = 1 - np.abs(fft.rfft(laurent, points)) ** 2
        cepstrum = fft.irfft(np.log(rest))[: points // 2]
        cepstrum[0] /= 2
        found = fft.irfft(np.exp(fft.rfft(cepstrum, points)))[: len(laurent)]
        error = np.abs(np.abs(fft.rfft(found, points)) ** 2 - rest).max()
        if error < 1e-13 or points >= _MOST_POINTS:
            return found
        points *= 2
