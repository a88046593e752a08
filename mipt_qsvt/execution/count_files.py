"""A job's shots from a CSV file of bit strings or counts, as spreadsheets save one."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.spec.text import csv_rows

MAX_ZERO_ROWS = 2**20  # a histogram may list the outcomes that never came
_NAMES = {"bitstring": "bits", "bit_string": "bits", "counts": "count"}
_EXACT_DIGITS = 15  # that a spreadsheet keeps of a number
_ADVICE = "format the column as text, and save the original again"


def read(pieces: Iterable[str], job: str, shape: tuple[int, int, int]) -> np.ndarray:
    """bits[point, shot, qubit], from the pieces of a text. It stops at the first shot too many."""
    points, shots, width = shape
    where, counts, totals, zero_rows = [], [], [0] * points, 0
    digits, widths, row = bytearray(), _Widths(width), dict[str, str]()
    for line, row in csv_rows(pieces, "bits", _name, "; the columns are point, bits and count"):
        point, count = _point(row, line, job, points), _whole(row, "count", line, 1)
        text = _bit_string(row["bits"], line)
        widths.add(text, line)
        totals[point] += count
        if totals[point] > shots:
            raise InputError(
                f"by line {line}, point {point} has {totals[point]} shots and the job has {shots}"
            )
        if count:
            where.append(point)
            counts.append(count)
            digits += text.zfill(width).encode()
        elif (zero_rows := zero_rows + 1) > MAX_ZERO_ROWS:
            raise InputError(
                f"by line {line}, more than {MAX_ZERO_ROWS:,} rows have the count 0; leave them out"
            )
    widths.check()
    for point, total in enumerate(totals):
        if total < shots:
            cause = _why_too_few(row.keys())
            raise InputError(f"point {point} has {total} shots and the job has {shots}{cause}")
    bits = np.frombuffer(digits, np.uint8).reshape(-1, width) - ord("0")
    order = np.argsort(where, kind="stable")
    return np.repeat(bits[order], np.array(counts)[order], axis=0).reshape(shape)


@lru_cache(maxsize=1024)  # a header can be repeated many times
def _name(cell: str) -> str:
    name = cell.strip().lower().replace(" ", "_")
    return _NAMES.get(name, name)


def _point(row: dict[str, str], line: int, job: str, points: int) -> int:
    if points > 1 and "point" not in row:
        raise InputError(f"it needs a column 'point', because the job has {points} sweep points")
    if "job" in row and row["job"].lower() != job:
        raise InputError(f"line {line} is for another job, {brief(row['job'])}")
    if (point := _whole(row, "point", line, 0)) >= points:
        raise InputError(f"line {line} has point {point}; the job's are 0 to {points - 1}")
    return point


def _whole(row: dict[str, str], name: str, line: int, default: int) -> int:
    if (text := row.get(name)) is None:
        return default
    if text.isascii() and text.isdigit() and len(text) <= 12:
        return int(text)
    # A count that a spreadsheet has rounded shows up in the point's total.
    if not re.fullmatch(r"[0-9]{1,12}([.,]00?|([.,][0-9]+)?[eE]\+?0?[0-9])?", text) or (
        (number := float(text.replace(",", "."))) % 1
    ):
        raise InputError(f"line {line}: {name} must be a whole number, not {brief(repr(text))}")
    return int(number)


def _why_too_few(columns: Iterable[str]) -> str:
    names = set(columns)
    if not names or "count" in names:
        return "; it is cut short"
    cause = ". There is no column 'count', so each row is one shot: "
    if others := sorted(names - {"point", "bits", "job", ""}):
        return f"{cause}if {brief(repr(others[0]))} holds the counts, rename it"
    return f"{cause}add that column, or the rows that are missing"


def _bit_string(cell: str, line: int) -> str:
    """Undoes what a spreadsheet did to a string that it took for a number, if that is certain."""
    if cell and not cell.strip("01"):
        return cell
    text = cell.removeprefix("'").removeprefix('="').removesuffix('"')
    if number := re.fullmatch(r"1(?:[.,]([01]+))?E\+?([0-9]{1,3})", text, re.IGNORECASE):
        if len(number[1] or "") != int(number[2]):
            raise InputError(
                f"line {line}: a spreadsheet has rounded the bits to {text}; {_ADVICE}"
            )
        text = f"1{number[1] or ''}"
    if (found := re.fullmatch(r"([01]+)([.,]00?)?", text)) is None:
        raise InputError(f"line {line}: bits must be 0s and 1s, not {brief(repr(cell))}")
    return found[1]


class _Widths:
    """Allows short bit strings only if the whole column shows that leading zeros were dropped."""

    def __init__(self, width: int) -> None:
        self._width, self._longest, self._has_leading_zero = width, 0, False
        self._first_odd: tuple[int, int] | None = None  # its line and its length

    def add(self, text: str, line: int) -> None:
        length = len(text)
        if length > self._longest:
            self._longest = length
        if length > 1 and text[0] == "0":
            self._has_leading_zero = True
        if length != self._width and self._first_odd is None:
            self._first_odd = line, length
        if self._first_odd and (length > self._width or self._has_leading_zero):
            self.check()  # no later row can mend these

    def check(self) -> None:
        stripped = not self._has_leading_zero
        if self._first_odd is None or (stripped and self._longest == self._width <= _EXACT_DIGITS):
            return
        line, length = self._first_odd
        cause = f"line {line}: the width is {length} bits, and the job's is {self._width}"
        if stripped and length < self._width:
            cause += f". If a spreadsheet dropped leading zeros, {_ADVICE}"
        raise InputError(cause)
