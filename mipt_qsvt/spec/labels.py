"""Labels, and values of a sweep, that look like a slip."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.spec.joining import Label, joined, word_key
from mipt_qsvt.spec.sections import OwnCircuit
from mipt_qsvt.spec.spec import Spec

_NUMBER = re.compile(r"\s*[+\N{MINUS SIGN}-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*%?\s*")
_ALIKE = 1e-6  # relative; tables print six digits


def label_notes(circuits: Sequence[OwnCircuit]) -> list[str]:
    """A note for each kind of slip in each column of labels, which names the first row with it."""
    notes: list[str] = []
    for name in circuits[0].labels if circuits else ():
        rows: dict[Label, str] = {}
        for own in circuits:
            rows.setdefault(own.labels[name], own.row or own.source)
        texts = {value: row for value, row in rows.items() if isinstance(value, str)}
        numbers = {value: row for value, row in rows.items() if not isinstance(value, str)}
        for found in (_among_numbers(texts), _other_case(texts), _nearly_equal(numbers)):
            if slip := next(found, None):
                notes.append(f"The label {brief(repr(name))} {slip}")
    return notes


def _among_numbers(rows: Mapping[str, str]) -> Iterator[str]:
    words = [text for text in rows if not _NUMBER.fullmatch(text)]
    if 0 < len(words) < len(rows):
        yield (
            f"is {brief(repr(words[0]))} in {rows[words[0]]}, which is no finite number. So the "
            "numbers in that column are taken as text too, and are sorted and plotted as text."
        )


def _other_case(rows: Mapping[str, str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for text, row in rows.items():
        key = " ".join(unicodedata.normalize("NFC", word_key(text).casefold()).split())
        if (first := seen.setdefault(key, text)) != text:
            yield (
                f"is {first!r} in {rows[first]} and {text!r} in {row}. These differ only in letter "
                "case or spaces, and make separate families; spell them alike to average them."
            )


def _nearly_equal(rows: Mapping[float, str]) -> Iterator[str]:
    for low, high in pairwise(sorted(rows)):
        whole = isinstance(low, int) and isinstance(high, int)
        if not whole and math.isclose(low, high, rel_tol=_ALIKE):
            yield (
                f"is {low} in {rows[low]} and {high} in {rows[high]}. These print alike, but make "
                "separate families; round them to average them."
            )


def check_sweeps(spec: Spec, stored: Spec | None) -> None:
    """Refuses two values of a sweep that differ only by rounding.

    A folder whose `stored` spec has both must still resume, so the spec's own checks allow them.
    """
    before = _real_sweeps(stored) if stored else {}
    for key, values in _real_sweeps(spec).items():
        labels = joined(values)
        for low, high in pairwise(values):
            if labels[low] == labels[high] and not {low, high} <= set(before.get(key, ())):
                raise InputError(
                    f"{key}: lists a value twice: {low!r} and {high!r} differ only by rounding"
                )


def _real_sweeps(spec: Spec) -> dict[str, list[float]]:
    return {
        "circuit.rate": spec.circuit.rate or [],
        "circuit.strength": spec.circuit.strength or [],
        "hardware.noise_scale": spec.hardware.noise_scale or [],
    }
