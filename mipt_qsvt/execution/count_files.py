"""A job's shots from a CSV file of bit strings or counts, as spreadsheets save one."""

import re

import numpy as np

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.spec.text import csv_rows

_NAMES = {"bitstring": "bits", "bit_string": "bits", "counts": "count"}
_EXACT_DIGITS = 15  # that a spreadsheet keeps of a number
_Row = tuple[int, dict[str, str]]


def read(text: str, job: str, shape: tuple[int, int, int]) -> np.ndarray:
    """bits[point, shot, qubit]"""
    points, shots, width = shape
    rows = list(csv_rows(text, "bits", _name, "; the columns are point, bits and count"))
    if rows and points > 1 and "point" not in rows[0][1]:
        raise InputError(f"it needs a column 'point', because the job has {points} sweep points")
    where, counts, totals = [], [], [0] * points
    for line, row in rows:
        if row.get("job", job).lower() != job:
            raise InputError(f"line {line} is for another job, {brief(row['job'])}")
        where.append(point := _whole(row, "point", line, 0))
        if point >= points:
            raise InputError(f"line {line} has point {point}; the job's are 0 to {points - 1}")
        counts.append(_whole(row, "count", line, 1))
        totals[point] += counts[-1]
    strings = _bit_strings(rows, width)
    for point, total in enumerate(totals):
        if total != shots:
            cause = "; it is cut short" if total < shots else ""
            if cause and rows and "count" not in rows[0][1]:
                others = sorted(rows[0][1].keys() - {"point", "bits", "job", ""})
                cause = ". There is no column 'count', so each row is one shot: " + (
                    f"if {brief(repr(others[0]))} holds the counts, rename it"
                    if others
                    else "add that column, or the rows that are missing"
                )
            raise InputError(f"point {point} has {total} shots and the job has {shots}{cause}")
    bits = np.frombuffer("".join(strings).encode(), np.uint8).reshape(-1, width) - ord("0")
    order = np.argsort(where, kind="stable")
    return np.repeat(bits[order], np.array(counts)[order], axis=0).reshape(shape)


def _name(cell: str) -> str:
    name = cell.strip().lower().replace(" ", "_")
    return _NAMES.get(name, name)


def _whole(row: dict[str, str], name: str, line: int, default: int) -> int:
    text = row.get(name, str(default))
    # A count that a spreadsheet has rounded shows up in the point's total.
    if not re.fullmatch(r"[0-9]{1,12}([.,]00?|([.,][0-9]+)?[eE]\+?0?[0-9])?", text) or (
        (number := float(text.replace(",", "."))) % 1
    ):
        raise InputError(f"line {line}: {name} must be a whole number, not {brief(repr(text))}")
    return int(number)


def _bit_strings(rows: list[_Row], width: int) -> list[str]:
    """Undoes what a spreadsheet did to strings that it took for numbers, where that is certain."""
    strings, advice = [], "format the column as text, and save the original again"
    for line, row in rows:
        text = row["bits"].removeprefix("'").removeprefix('="').removesuffix('"')
        if number := re.fullmatch(r"1(?:[.,]([01]+))?E\+?([0-9]{1,3})", text, re.IGNORECASE):
            if len(number[1] or "") != int(number[2]):
                raise InputError(
                    f"line {line}: a spreadsheet has rounded the bits to {text}; {advice}"
                )
            text = f"1{number[1] or ''}"
        if (found := re.fullmatch(r"([01]+)([.,]00?)?", text)) is None:
            raise InputError(f"line {line}: bits must be 0s and 1s, not {brief(repr(row['bits']))}")
        strings.append(found[1])
    lengths = set(map(len, strings))
    if lengths <= {width}:
        return strings
    stripped = not any(text.startswith("0") and len(text) > 1 for text in strings)
    if stripped and max(lengths) == width <= _EXACT_DIGITS:
        return [text.zfill(width) for text in strings]
    line, text = next((row[0], t) for row, t in zip(rows, strings, strict=True) if len(t) != width)
    short = stripped and len(text) < width
    hint = f". If a spreadsheet dropped leading zeros, {advice}" if short else ""
    raise InputError(f"line {line}: the width is {len(text)} bits, and the job's is {width}{hint}")
