"""Undoes readout errors, and estimates a purity without noise from measured data alone.

Without noise the whole state is pure, and a subsystem A and the rest B have the same entropy S.
Local noise adds entropy to each side, and the sum of the two to the whole. So S is taken to be
(S_A + S_B - S_AB) / 2. That is exact for noise on either side of a product state. It gives too
little entropy, and so too high a purity, for an entangled state under strong noise.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mipt_qsvt.analysis.ensemble import Drawn, circuit_estimate
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.tally import ByRecord

TRUSTED_SIGNAL = 0.7
HIGHEST_PURITY = 1.2  # leaves room for the error of the readout's calibration
_LEAST_SIGNAL = 0.2
_MOST_RELATIVE_ERROR = 1 / 3
_LEAST_CONTRAST = 0.2


def readout(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """From a qubit's counts[prepared, read]: its inverse confusion, and the relative variance of
    its contrast. The inverse is NaN where a reading says next to nothing.
    """
    shots = counts.sum(axis=1)
    ones = counts[:, 1] / shots
    contrast = ones[1] - ones[0]
    variance = float((ones * (1 - ones) / shots).sum() / max(contrast, 1e-3) ** 2)
    if contrast < _LEAST_CONTRAST:
        return np.full((2, 2), np.nan), variance
    return np.linalg.inv([1 - ones, ones]), variance


def impossible(purity: float, stderr: float) -> bool:
    """Further above 1 than chance explains."""
    return purity > HIGHEST_PURITY + 4 * stderr


def three_purities(purity: Quantity, parts: Sequence[int]) -> tuple[Quantity, ...]:
    """The purities of A, B and both, within the parts of the circuit that the subsystem cuts.

    A part that lies on one side is pure whatever its gates are, and would only bring its noise.
    """
    inside = set(purity.qubits)
    cut = {parts[q] for q in inside} & {part for q, part in enumerate(parts) if q not in inside}
    both = [q for q, part in enumerate(parts) if part in cut]
    sides = [q for q in both if q in inside], [q for q in both if q not in inside], both
    return tuple(Quantity("trace", tuple(side)) for side in sides)


def mitigate(
    three: Sequence[Quantity], by_record: Mapping[Quantity, ByRecord], drawn: Drawn
) -> tuple[ByRecord, float]:
    """The mitigated purity's estimates, NaN if the signal is unusable; and the signal.

    The signal is the whole's purity, scaled to run from 0 for a random state to 1. Each setting
    gets its term of the linearisation of sqrt(P_A P_B / P_AB), so that their mean is that value
    and their scatter is its error.
    """
    a, b, both = (
        circuit_estimate(Observable("", "", ((q, 1),), 0), by_record, drawn).mean for q in three
    )
    floor = 2.0 ** -len(three[2].qubits)
    signal = (both.value - floor) / (1 - floor) if floor < 1 else both.value
    clear = all(
        m.value > 0 and not m.variance > (_MOST_RELATIVE_ERROR * m.value) ** 2 for m in (a, b, both)
    )
    clear = clear and not any(impossible(m.value, m.stderr) for m in (a, b, both))
    value = (
        math.sqrt(a.value * b.value / both.value) if clear and signal > _LEAST_SIGNAL else math.nan
    )
    found = {}
    for record, own in by_record[three[0]].items():
        first, second, whole = (by_record[quantity][record].values for quantity in three)
        with np.errstate(all="ignore"):
            terms = value * (1 + first / a.value + second / b.value - whole / both.value) / 2
        found[record] = own._replace(values=terms)
    return found, signal
