"""Finite-size scaling: where the curves of different sizes cross, and how they collapse."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares

from mipt_qsvt.analysis.observables import COLLISION, PURITY, TRIPARTITE
from mipt_qsvt.analysis.uncertain import Estimate
from mipt_qsvt.errors import InputError, whole_number

_COLUMNS = ["qubits", "rate", "estimate", "stderr"]
_FAMILY = "bricks", "boundary", "ending", "fixed_count", "reset"
_PURITIES = PURITY, COLLISION
_NU = 0.3, 5.0


class NotASweep(InputError):
    """Nobody would expect a fit of this table."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """For a reference qubit there are only `crossings`. Those are of small sizes, and drift as the
    sizes grow, so `p_c`, `nu` and `chi2` are NaN.

    Attributes:
        p_c: The critical rate of the best collapse onto one function of (p - p_c) L^(1/nu).
        nu: Its exponent.
        chi2: Per degree of freedom. Far above 1, the errors understate corrections to scaling.
        crossings: For each pair of sizes, the `rate` where they cross and its `stderr`.
        points: The rows used, with the scaling variable `x`. On a device, `estimate` is the
            mitigated value, and `stderr` includes the mitigation's own error.
    """

    p_c: Estimate
    nu: Estimate
    chi2: float
    crossings: pd.DataFrame = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    _observable: str = field(default=TRIPARTITE, repr=False)

    @property
    def _collapses(self) -> bool:
        return not np.isnan(self.chi2)

    @property
    def _widest(self) -> pd.Series:
        """The crossing of the two sizes that are furthest apart, among those that cross."""
        found = self.crossings.dropna(subset="rate")
        return found.loc[(found["larger"] - found["smaller"]).idxmax()]


def finite_size_scaling(
    summary: pd.DataFrame, *, observable: str = TRIPARTITE, resamples: int = 200, seed: int = 0
) -> Scaling:
    """Fits a summary table. Errors come from refitting tables redrawn within their error bars.

    Args:
        summary: With one row of `observable` for each size and rate.
        observable: One that has no dimension at the transition, so that its curves cross there. Or
            "purity" or "collision_purity", for that of a scrambled reference. From a table that has
            no tripartite information, the first of those two is taken.
        resamples: The size of the bootstrap.
        seed: Fixes the bootstrap.
    """
    if missing := [column for column in ("observable", *_COLUMNS) if column not in summary]:
        raise NotASweep(
            f"scaling needs a sweep over qubits and rate: there is no column {missing[0]}"
        )
    chosen = summary[summary["observable"] == observable]
    name = ""  # of the reference's purity, if that is what crosses
    for one in (
        _PURITIES if observable == TRIPARTITE and chosen.empty else {observable} & {*_PURITIES}
    ):
        of_reference = summary["observable"].eq(one) & (summary.get("subsystem") == "reference")
        if of_reference.any() and not name:
            chosen, name = summary[of_reference], one
    if len(chosen) and not all(map(pd.api.types.is_numeric_dtype, chosen[_COLUMNS].dtypes)):
        raise NotASweep("scaling needs numbers for qubits and rate")
    if "mitigated" in chosen:
        error = np.hypot(chosen["mitigated_stderr"], chosen.get("mitigation_error", 0))
        chosen = chosen.assign(estimate=chosen["mitigated"], stderr=error)
    rows = chosen[_COLUMNS].dropna().sort_values(_COLUMNS[:2], ignore_index=True)
    if not _is_sweep(rows):
        what = name or observable
        needs = f"scaling needs {what} at two sizes or more, each at three rates or more"
        if _is_sweep(chosen):
            raise InputError(f"{needs}, and too many rows have no value. Add rates, or shots")
        raise NotASweep(needs)
    if mixed := [name for name in _FAMILY if name in chosen and chosen[name].nunique() > 1]:
        raise InputError(f"scaling needs one family of circuits; select rows with one {mixed[0]}")
    if rows.duplicated(_COLUMNS[:2]).any():
        raise InputError(
            "scaling needs one row for each size and rate; select the other parameters"
        )
    size, rate, value, error = rows.to_numpy(float).T
    error = np.maximum(error, 1e-3 * error.max() or 1e-12)
    noise = np.random.default_rng(seed).normal(
        size=(whole_number("resamples", resamples, 2), len(rows))
    )
    redrawn = value + error * noise

    if name:
        return _of_reference(name, chosen, rows, error, redrawn)
    order = min(4, max(1, len(rows) // 3 - 1))
    starts = [(p, nu) for p in np.linspace(rate.min(), rate.max(), 7)[1:-1] for nu in (0.8, 1.6)]
    chi2, best = min(
        (_collapse(size, rate, value, error, order, s) for s in starts), key=lambda f: f[0]
    )
    spread = np.std(
        [_collapse(size, rate, v, error, order, best)[1] for v in redrawn], axis=0, ddof=1
    )

    crossings = _crossings(rows, error, redrawn, best[0], spare=2)
    if not rate.min() + 1e-6 < best[0] < rate.max() - 1e-6 or crossings["rate"].isna().all():
        raise _no_crossing(observable, rate)
    return Scaling(
        p_c=Estimate(float(best[0]), float(spread[0])),
        nu=Estimate(float(best[1]), float(spread[1])),
        chi2=float(chi2) / max(1, len(rows) - order - 3),
        crossings=crossings,
        points=rows.assign(x=(rate - best[0]) * size ** (1 / best[1])),
    )


def _is_sweep(rows: pd.DataFrame) -> bool:
    return rows["qubits"].nunique() >= 2 and rows.groupby("qubits")["rate"].nunique().min() >= 3


def _of_reference(
    name: str, chosen: pd.DataFrame, rows: pd.DataFrame, error: np.ndarray, redrawn: np.ndarray
) -> Scaling:
    if "bricks" in chosen and not np.all(chosen.get("scramble", 0)):
        raise InputError(
            "the curves of a reference that is not scrambled do not cross at the transition, so no "
            'crossing is given; set scramble = "1L" in [circuit]'
        )
    crossings = _crossings(rows, error, redrawn, rows["rate"].median(), spare=3)
    if crossings["rate"].isna().all():
        raise _no_crossing(f"{name} of the reference", rows["rate"])
    unknown = Estimate(np.nan, np.nan)
    return Scaling(unknown, unknown, np.nan, crossings, rows.assign(x=np.nan), name)


def _no_crossing(observable: str, rate: np.ndarray) -> InputError:
    return InputError(
        f"the {observable} of different sizes does not cross between rates {rate.min():g} and "
        f"{rate.max():g}, so there is no scaling fit; widen the sweep"
    )


def _crossings(
    rows: pd.DataFrame, error: np.ndarray, redrawn: np.ndarray, near: float, spare: int
) -> pd.DataFrame:
    """Each size's polynomial has `spare` orders fewer than it has points."""
    (size, rate, value, _), found = rows.to_numpy(float).T, []
    for pair in combinations(np.unique(size), 2):
        every = (_crossing(pair, size, rate, v, error, near, spare) for v in (value, *redrawn))
        centre, *tries = every
        crossed = np.array(tries)[~np.isnan(tries)]
        scatter = crossed.std(ddof=1) if len(crossed) > 1 and not np.isnan(centre) else np.nan
        found.append((*map(int, pair), centre, scatter))
    return pd.DataFrame(found, columns=["smaller", "larger", "rate", "stderr"])


def _collapse(
    size: np.ndarray,
    rate: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
    order: int,
    start: tuple[float, float],
) -> tuple[float, tuple[float, float]]:
    """chi^2 about the best polynomial in the scaling variable, and (p_c, nu)."""

    def residuals(guess: np.ndarray) -> np.ndarray:
        x = (rate - guess[0]) * size ** (1 / guess[1])
        design = np.vander(x / np.abs(x).max(), order + 1) / error[:, None]
        return design @ np.linalg.lstsq(design, value / error)[0] - value / error

    bounds = (rate.min(), _NU[0]), (rate.max(), _NU[1])
    fit = least_squares(residuals, start, bounds=bounds, x_scale=(0.01, 0.1), ftol=1e-6)
    return 2 * fit.cost, (fit.x[0], fit.x[1])


def _crossing(
    pair: tuple[float, float],
    size: np.ndarray,
    rate: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
    near: float,
    spare: int,
) -> float:
    """Of smooth curves through the two sizes' points; NaN outside the rates that both cover."""
    curves, low, high = [], -np.inf, np.inf
    for mine in (size == length for length in pair):
        order = min(3, max(1, int(mine.sum()) - spare))
        curves.append(
            Polynomial.fit(rate[mine], value[mine], order, w=1 / error[mine], domain=[0, 1])
        )
        low, high = max(low, rate[mine].min()), min(high, rate[mine].max())
    roots = np.array((curves[0] - curves[1]).roots(), complex).tolist()
    inside = [root.real for root in roots if abs(root.imag) < 1e-12 and low <= root.real <= high]
    return float(min(inside, key=lambda root: abs(root - near), default=np.nan))
