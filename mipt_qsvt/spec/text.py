"""Users' files as text."""

import codecs
import gzip
import zlib
from pathlib import Path

from mipt_qsvt.errors import InputError

MAX_FILE_BYTES = 50_000_000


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
