"""Decoding a text file."""

import codecs
import os
import re
from pathlib import Path

from sweep._tables.notes import warn

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with ``\\n`` ending its lines.

    A code page cannot be told from the bytes, so falling back on Windows-1252 logs a warning. It can
    change letters in names, never a number.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if content.startswith(WORKBOOKS):
        raise ValueError(f"{path} is a workbook, not a text file")
    text = _decode(content, path).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file: save it as UTF-8 text")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decode(content: bytes, path: object) -> str:
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), None)
    if encoding is None and content.rstrip(b"\0").count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    try:
        text = None if encoding else content.decode("cp1252")
    except UnicodeDecodeError:
        text = None
    if text is None:
        raise ValueError(f"{path}, line {line}: not valid {(encoding or 'utf-8').upper()}: save it as UTF-8")
    warn(f"{path}, line {line}: not UTF-8, so read as Windows-1252; save it as UTF-8 to be sure")
    return text
