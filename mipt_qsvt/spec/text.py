"""Users' files as text, and as the rows of a table.

Files are read in pieces, so that one which is past a limit is refused without being held.
"""

import codecs
import csv
import gzip
import io
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from mipt_qsvt.errors import InputError, brief

MAX_FILE_BYTES = 50_000_000
MAX_LINE = 100_000  # characters
MAX_COLUMNS = 1000
MAX_BLANK_ROWS = 1_100_000  # a spreadsheet can save all of its 2^20 rows
_PIECE_BYTES = 2**16
_HEADER_WITHIN = 20  # lines


def read_text(path: Path) -> str:
    return "".join(read_pieces(path))


def read_pieces(
    path: Path, limit: int = MAX_FILE_BYTES, why: str = "", *, any_code_page: bool = False
) -> Iterator[str]:
    """A file's text, in UTF-8 or in whatever its byte-order mark declares, and gzipped or not.

    `why` follows the limit in a refusal. `any_code_page` is for files in which all that matters
    is ASCII.
    """
    blocks = _blocks(path, limit, why)
    first = next(blocks, b"")
    errors = "replace" if any_code_page else "strict"
    characters = codecs.getincrementaldecoder(_encoding(first))(errors)
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    line, blank = 1, True
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].count(b"\n")
            raise InputError(f"{path}, line {line}, is not UTF-8 text; save it as UTF-8") from None
        if "\0" in text:
            raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")
        line += text.count("\n")
        blank = blank and not text.strip()
        if blank and not block:
            raise InputError(f"{path} is empty")
        yield text


def _blocks(path: Path, limit: int, why: str) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            on_disk, size = os.fstat(file.fileno()).st_size, 0
            while max(on_disk, size) <= limit:
                if not (block := source.read(_PIECE_BYTES)):
                    return
                size += len(block)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is cut short or damaged: it cannot be unzipped") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB{why}")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Puts the file before an `InputError`, unless reading it has named it already."""
    try:
        yield
    except InputError as error:
        if str(error).removeprefix("cannot read ").startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


def csv_rows(
    pieces: Iterable[str], column: str, name: Callable[[str], str], hint: str = ""
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row and its line, as spreadsheets save them. The header is the line that has `column`.

    `pieces` are the text, cut anywhere. `name` gives the name that a cell of the header stands for.
    """
    lines = _lines(pieces)
    try:
        start, delimiter, names = _header(lines, column, name, hint)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        empty, place, spare = dict.fromkeys(names, ""), names.index(column), MAX_BLANK_ROWS
        for cells in reader:
            line = start + reader.line_num
            if not "".join(cells).strip() or _is_header(cells, names, place, name):
                if (spare := spare - 1) < 0:
                    raise InputError(
                        f"by line {line}, more than {MAX_BLANK_ROWS:,} rows are blank or repeat "
                        "the header; remove them"
                    )
                continue
            if len(cells) > len(names) and "".join(cells[len(names) :]).strip():
                raise InputError(f"line {line} has more cells than the header")
            spare += 1  # Python's csv module, on Windows, can leave a blank line after each row
            row = empty.copy()
            row.update(zip(names, map(str.strip, cells), strict=False))
            yield line, row
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from None


def _lines(pieces: Iterable[str]) -> Iterator[str]:
    count, rest = 0, ""
    for piece in pieces:
        lines = (rest + piece).split("\n")
        if max(map(len, lines)) > MAX_LINE:
            number = next(i for i, line in enumerate(lines, count + 1) if len(line) > MAX_LINE)
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
        rest = lines.pop()
        count += len(lines)
        yield from [line + "\n" for line in lines]
    if rest:
        yield rest


def _header(
    lines: Iterator[str], column: str, name: Callable[[str], str], hint: str
) -> tuple[int, str, list[str]]:
    """Its line, its delimiter and its names. A title may stand above it."""
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        for delimiter in ",;\t|":
            cells: list[str] = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=True), []
            )
            if column in (names := list(map(name, cells))):
                named = Counter(filter(None, names))
                if twice := [one for one, count in named.items() if count > 1]:
                    raise InputError(f"the header has two columns {brief(repr(twice[0]))}")
                if len(named) > MAX_COLUMNS:
                    raise InputError(f"it has {len(named):,} columns; the limit is {MAX_COLUMNS:,}")
                return number, delimiter, names
    raise InputError(f"it has no header with a column {column!r}{hint}")


def _is_header(cells: list[str], names: list[str], place: int, name: Callable[[str], str]) -> bool:
    """Files that were joined repeat their header. One cell tells nearly every row from it."""
    return (
        len(cells) == len(names)
        and name(cells[place]) == names[place]
        and list(map(name, cells)) == names
    )
