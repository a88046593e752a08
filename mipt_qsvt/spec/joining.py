"""One label for all the values that differ only by rounding, or by their Unicode form."""

import math
import re
import unicodedata
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

Label = int | float | str

_DIGITS, _DECIMALS = 12, 6  # a number keeps at least these
_SINGLE_ROUNDING = 4e-7  # relative; a few units in the last place of a float32
_SAME_LOOK = ("<compat>", "<wide>", "<narrow>", "<noBreak>")  # unlike "<super>": x² is not x2
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")


def joined_rows(rows: Sequence[Mapping[str, Label]]) -> list[dict[str, Label]]:
    """The labels of an ensemble's circuits, with each column joined and its name in NFC."""
    columns = defaultdict[str, set[Label]](set)
    for row in rows:
        for name, value in row.items():
            columns[name].add(value)
    values = {name: joined(column) for name, column in columns.items()}
    names = {name: unicodedata.normalize("NFC", name) for name in columns}
    if len(set(names.values())) < len(names):  # two columns must not become one
        names = {name: name for name in columns}
    return [{names[name]: values[name][value] for name, value in row.items()} for row in rows]


def joined(column: Collection[Label]) -> dict[Label, Label]:
    """The label for each value. It is `rounded`, or in NFC, unless its column shows more.

    So folders that are merged agree on a label without having seen each other's.
    """
    numbers = _joined_numbers([value for value in column if not isinstance(value, str)])
    texts = _joined_texts([value for value in column if isinstance(value, str)])
    return dict([*numbers.items(), *texts.items()])


def rounded(number: float) -> int | float:
    """Without the error of arithmetic in double precision, or of a short decimal in single.

    >>> rounded(3 * 0.1), rounded(float(np.float32(0.3))), rounded(2.9999999999999996)
    (0.3, 0.3, 3)
    """
    if _is_single(number):
        four_digits, six_digits = float(f"{number:.4g}"), float(f"{number:.6g}")
        if math.isclose(four_digits, number, rel_tol=_SINGLE_ROUNDING):
            number = four_digits
        elif float(np.float32(six_digits)) == number:
            number = six_digits
    number = _shortened(number)
    return int(number) if number == int(number) else number


def word_key(text: str) -> str:
    """Equal for the forms of one word, such as those with the micro sign and with Greek mu."""
    letters = (
        unicodedata.normalize("NFKC", letter)
        if unicodedata.decomposition(letter).startswith(_SAME_LOOK)
        else letter
        for letter in _INVISIBLE.sub("", text)
    )
    return unicodedata.normalize("NFC", "".join(letters))


def _shortened(number: float) -> float:
    if number == int(number):
        return number
    return round(number, max(_DECIMALS, _DIGITS - 1 - math.floor(math.log10(abs(number)))))


def _is_single(number: float) -> bool:
    """Whether it is a float32 with many digits, which a double is by chance once in 2^29."""
    return _shortened(number) != number and float(np.float32(number)) == number


def _joined_numbers(numbers: list[float]) -> dict[float, int | float]:
    doubles = sorted(number for number in numbers if not _is_single(number))
    reaches_zero = min(numbers, default=1) <= 0
    found: dict[float, int | float] = {}
    for number in numbers:
        meant = number
        if reaches_zero and _is_left_over(number):
            meant = 0
        elif _is_single(number):  # such as 1/3, which only its double can tell
            place = bisect(doubles, number)
            for double in doubles[max(0, place - 1) : place + 1]:
                if math.isclose(double, number, rel_tol=_SINGLE_ROUNDING):
                    meant = double
        found[number] = rounded(meant)
    return found


def _is_left_over(number: float) -> bool:
    """Whether it is what 0.1 + 0.2 - 0.3 leaves: tiny, and of a few bits, as 1e-17 is not."""
    return abs(number) < 1e-14 and (number * 2.0**64).is_integer()


def _joined_texts(texts: list[str]) -> dict[str, str]:
    """Numbers are among them if an "n/a" has turned their column into text."""
    numbers = {text: number for text in texts if (number := _printed_number(text)) is not None}
    meant = _joined_numbers(list(numbers.values()))
    keys, spellings = dict[str, Label](), defaultdict[Label, list[str]](list)
    for text in texts:
        keys[text] = key = meant[numbers[text]] if text in numbers else word_key(text)
        if text in numbers and numbers[text] != key:
            spellings[key].append(str(key))
        else:
            spellings[key].append(unicodedata.normalize("NFC", text))
    shortest = {key: min(sorted(some), key=len) for key, some in spellings.items()}
    return {text: shortest[key] for text, key in keys.items()}


def _printed_number(text: str) -> float | None:
    """Only if it is as Python prints one, so that the versions 1.1 and 1.10 stay apart."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text):
        return int(text)
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?", text) and repr(float(text)) == text:
        return float(text)
    return None
