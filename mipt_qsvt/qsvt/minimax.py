"""The odd polynomial of least relative error that stays within a bound, by linear programming."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import linprog

from mipt_qsvt.qsvt.series import odd, tops

Curve = Callable[[np.ndarray], np.ndarray]
_ROUNDS = 8


@dataclass(frozen=True)
class Problem:
    """Follow `target` from `low` to `high`, and stay below (1 - margin) `bound` on [0, 1].

    Beyond `high` it stays above about `floor`, if there is one.
    """

    low: float
    high: float
    target: Curve
    margin: float
    bound: Curve = np.ones_like
    floor: float | None = None

    def solve(self, degree: int, *, rough: bool = False) -> tuple[Chebyshev, float]:
        """The polynomial and its error. A `rough` one is right only on a coarse grid."""
        band, everywhere = self._grids(degree, 3)
        fine_band, fine = self._grids(degree, 100)
        for _ in range(_ROUNDS):
            series, claimed = self._on(degree, band, everywhere)
            if rough:
                return series, claimed
            heights, above = _tops(fine, series(fine) / self.bound(fine), 1 - self.margin / 2)
            error, worse = _tops(fine_band, self._error(series, fine_band), 1.002 * claimed + 1e-9)
            if not (len(worse) or len(above)):
                break
            band, everywhere = np.append(band, worse), np.append(everywhere, above)
        if heights > 1 - self.margin / 2:
            series *= (1 - self.margin / 2) / heights
            error, _ = _tops(fine_band, self._error(series, fine_band), 1)
        return series, error

    def least(self, error: float, guess: float, most: int) -> Chebyshev | None:
        """Of the least degree that reaches `error`, or None beyond `most`."""
        best, fails, degree = None, -1, min(most, int(guess) | 1)
        for rough in (True, False):
            works, floor = most + 2, fails
            while works - fails > 2:
                series, reached = self.solve(degree, rough=rough)
                if reached <= error:
                    works, best = degree, series
                else:
                    fails = degree
                # The error falls about exponentially with the degree. At a kink it is slower.
                ratio = math.log(error / 2) / math.log(min(1, max(reached, 1e-12)) / 2)
                stride = max(2, (fails - floor) // 4 * 2) if works > most else 2
                degree = min(works - 2, max(fails + stride, int(degree * ratio) | 1))
            if works > most:
                return None
            degree = works  # a coarse grid flatters, so the truth starts here
        return best

    def _error(self, series: Chebyshev, points: np.ndarray) -> np.ndarray:
        return series(points) / self.target(points) - 1

    def _grids(self, degree: int, density: int) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.arcsin([self.low, self.high])
        lobes = math.ceil(degree * (high - low) / np.pi) + 4
        crowded = (1 - np.cos(np.linspace(0, np.pi, 2 * density * lobes))) / 2
        whole = np.linspace(0, np.pi / 2, density * (degree + 1) // 2 + 1)
        # A relative error is undefined at 0, and hardly differs nearby.
        band = np.maximum(np.sin(low + (high - low) * crowded), 1e-4 * self.high * (low == 0))
        return band, np.sin(whole[1:])

    def _on(self, degree: int, band: np.ndarray, everywhere: np.ndarray) -> tuple[Chebyshev, float]:
        def basis(points: np.ndarray, scale: Curve) -> np.ndarray:
            return (
                np.cos(np.outer(np.arccos(points), range(1, degree + 1, 2)))
                / scale(points)[:, None]
            )

        near, within = basis(band, self.target), basis(everywhere, self.bound)
        lowest = np.full(len(within), self.margin - 1)
        if self.floor is not None:
            lowest[everywhere > self.high] = self.floor
        sizes = [len(near), len(near), len(within)]
        slack = np.repeat([-1, 0], [2 * len(near), 2 * len(within)])[:, None]
        found = linprog(
            np.eye(near.shape[1] + 1)[-1],
            np.hstack([np.vstack([near, -near, within, -within]), slack]),
            np.append(np.repeat([1, -1, 1 - self.margin], sizes), -lowest),
            bounds=[(-2, 2)] * near.shape[1] + [(1e-8, None)],
            options={"presolve": False, "primal_feasibility_tolerance": 1e-9},
        )
        if found.x is None and self.floor is not None:  # too low a degree to rise that far
            return replace(self, floor=None)._on(degree, band, everywhere)
        if found.x is None:
            raise ArithmeticError(f"no polynomial of degree {degree} was found: {found.message}")
        return odd(found.x[:-1]), float(found.x[-1])


def _tops(points: np.ndarray, values: np.ndarray, limit: float) -> tuple[float, np.ndarray]:
    """The greatest modulus, and the points where it peaks above `limit`."""
    places, heights = tops(np.abs(values))
    return float(heights.max()), np.interp(places[heights > limit], range(len(points)), points)
