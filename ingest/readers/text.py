"""Bytes to text, whichever way the file was saved."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ...errors import BadInput
from .. import limits

FALLBACK_ENCODING = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros between the letters of UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:64]
    for zeros, letters, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return None


def start_of_text(head: bytes) -> str:
    return head.decode(marked_encoding(head) or "utf-8", errors="replace")


def bounded_lines(text: TextIO) -> Iterator[str]:
    while line := text.readline(limits.LINE_CHARACTERS.most + 1):
        limits.LINE_CHARACTERS.check(len(line))
        yield line


def lines_of(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Numbered and trimmed on the right, without the empty ones. For formats in ASCII, which may be very long."""
    with path.open("rb") as file:
        marked = marked_encoding(file.read(64))
    try:
        with path.open(encoding=marked or encoding or "utf-8", errors="replace") as text:
            for number, line in enumerate(bounded_lines(text), 1):
                if trimmed := line.lstrip("\ufeff").replace("\xa0", " ").rstrip().rstrip("\x1a"):
                    yield number, trimmed
    except LookupError as error:
        raise BadInput(f"the text cannot be decoded ({error}).") from None


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be assumed. `encoding` is for text that is not Unicode."""
    marked = marked_encoding(content)
    try:
        return content.decode(marked or "utf-8"), False
    except UnicodeDecodeError as error:
        if marked:
            raise BadInput(f"byte {error.start} is not valid {marked}; the file may be cut short.") from None
    try:
        return content.decode(encoding or FALLBACK_ENCODING), encoding is None
    except (UnicodeDecodeError, LookupError) as error:
        raise BadInput(f"the text cannot be decoded ({error}). Name its code page with --encoding.") from None
