"""Users' files as text, and as the rows of a table."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from mipt_qsvt.errors import InputError, brief

MAX_FILE_BYTES = 50_000_000
_HEADER_WITHIN = 20  # lines


def read_text(path: Path, limit: int = MAX_FILE_BYTES, *, any_code_page: bool = False) -> str:
    """In UTF-8 or in whatever its byte-order mark declares, and gzipped or not.

    `any_code_page` is for files in which all that matters is ASCII.
    """
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            raw = (gzip.GzipFile(fileobj=file) if zipped else file).read(limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is cut short or damaged: it cannot be unzipped") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = raw.decode(encoding, "replace" if any_code_page else "strict")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def csv_rows(
    text: str, column: str, name: Callable[[str], str], hint: str = ""
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row and its line, as spreadsheets save them. The header is the line that has `column`.

    `name` gives the name that a cell of the header stands for.
    """
    try:
        start, delimiter, names = _header(text, column, name, hint)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if reader.line_num <= start or not any(cells) or list(map(name, cells)) == names:
                continue
            if any(cells[len(names) :]):
                raise InputError(f"line {reader.line_num} has more cells than the header")
            yield reader.line_num, dict(zip(names, cells + [""] * len(names), strict=False))
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from None


def _header(
    text: str, column: str, name: Callable[[str], str], hint: str
) -> tuple[int, str, list[str]]:
    """Its line, its delimiter and its names. A title may stand above it."""
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        for delimiter in ",;\t|":
            cells: list[str] = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=True), []
            )
            if column in (names := list(map(name, cells))):
                if twice := [one for one in names if one and names.count(one) > 1]:
                    raise InputError(f"the header has two columns {brief(repr(twice[0]))}")
                return number, delimiter, names
    raise InputError(f"it has no header with a column {column!r}{hint}")
