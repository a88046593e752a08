"""A CSV file that lists circuit files and their labels."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import Any

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.spec.text import csv_rows, naming_file, read_pieces
from mipt_qsvt.spec.values import MAX_TASKS

CIRCUIT = "circuit"
_SYNONYMS = {CIRCUIT, "circuits", "file", "filename", "path"}
_STANDARD = {"qubits", "depth", "rate", "strength"}  # the report knows these, in any case
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d*)([.,]\d+)?|\.\d+)([eE][+-]?\d{1,2})?%?")  # 007 is text
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(path: Path) -> list[tuple[int, dict[str, Any]]]:
    """Each row with its line. A column of numbers becomes numbers, and any other stays text."""
    rows: list[tuple[int, dict[str, Any]]] = []
    with naming_file(path):
        for line, row in csv_rows(read_pieces(path), CIRCUIT, _name):
            if len(rows) == MAX_TASKS:
                raise InputError(f"line {line} is past the limit of {MAX_TASKS:,} circuits")
            rows.append((line, row))
            row.pop("", None)  # the index that pandas writes
            if empty := [name for name, cell in row.items() if not cell]:
                raise InputError(f"line {line} has nothing under {brief(repr(empty[0]))}")
        columns: dict[str, list[str]] = {}
        for name in rows[0][1].keys() - {CIRCUIT} if rows else ():
            plain = (unicodedata.normalize("NFKC", row[name]) for _, row in rows)
            cells = [cell.replace("\N{MINUS SIGN}", "-").replace(" %", "%") for cell in plain]
            columns |= {name: cells} if all(map(_NUMBER.fullmatch, cells)) else {}
        commas = any("," in cell for cells in columns.values() for cell in cells)
        for name, cells in columns.items():
            for (_, labels), number in zip(rows, _numbers(name, cells, commas), strict=True):
                labels[name] = number
    return rows


@lru_cache(maxsize=1024)  # a header can be repeated many times
def _name(cell: str) -> str:
    word = cell.strip().lower()
    if word in _SYNONYMS or word in _STANDARD:
        return CIRCUIT if word in _SYNONYMS else word
    return "" if re.fullmatch(r"unnamed: \d+", word) else cell.strip()


def _numbers(name: str, cells: list[str], commas: bool) -> list[int | float]:
    """In a file with `commas`, a point can mark thousands too."""
    marked = [cell for cell in cells if "," in cell or (commas and "." in cell)]
    if marked and all(map(_THOUSANDS.fullmatch, marked)):
        raise InputError(
            f"{marked[0]!r}, under {brief(repr(name))}, could have decimals or thousands; write "
            "decimals with a point throughout, and thousands without a mark"
        )
    return [_number(cell.replace(",", ".")) for cell in cells]


def _number(cell: str) -> int | float:
    if cell.endswith("%"):
        digits = cell.removesuffix("%")
        return float(digits) if "e" in digits.lower() else float(f"{digits}e-2")
    return int(cell) if cell.lstrip("+-").isdigit() else float(cell)
