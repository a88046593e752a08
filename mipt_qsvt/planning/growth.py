"""What to add to a finished round whose error bar is still too large.

Only error bars are looked at, never values. Everything that is in keeps counting.
"""

import math

from mipt_qsvt.spec.sections import MOST_SHOTS
from mipt_qsvt.store.design import Design

_TOLERANCE = 1.08  # an error this much above the one asked for is not worth another round
_MOST_AT_ONCE = 16


def factor(reached: float, error: float) -> float:
    """By which the data should grow; 1 if they suffice."""
    if reached <= _TOLERANCE * error:
        return 1
    return 4 if math.isnan(reached) else min(_MOST_AT_ONCE, 1.05 * (reached / error) ** 2)


def larger(design: Design, by: float, noise_share: float) -> Design:
    """One circuit's design with about `by` times the data, as far as its keys are free.

    `noise_share` is the part of its variance that comes from shots and settings, not from records.
    """
    sampling, free = design.sampling, design.chosen
    draws = design.only_record is None and "records" in free
    if draws and noise_share < 0.8:
        # More records bring their own shots, until there are no more.
        sampled = design.measured_records and math.ceil(by * design.measured_records)
        records = {"records": min(MOST_SHOTS, math.ceil(by * sampling.records))}
        design = design.changed(sampling=records, measured_records=sampled)
        if noise_share * by < 0.7:
            return design
    complete = 3**design.read if sampling.bases == "pauli" else 100_000
    if "settings" in free and sampling.settings < complete:
        return design.changed(
            sampling={"settings": min(complete, math.ceil(by * sampling.settings))}
        )
    if "shots" in free:
        return design.changed(sampling={"shots": min(MOST_SHOTS, math.ceil(by * sampling.shots))})
    return design
