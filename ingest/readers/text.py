"""Bytes to text, whichever way the file was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ...errors import BadInput
from .. import limits

FALLBACK_ENCODING = "cp1252"
START_BYTES = 4096  # enough to tell a format by
_PIECE_CHARACTERS = 1 << 16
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


def is_text(head: bytes) -> bool:
    """Whether a file that starts with `head` is."""
    return not re.search(r"[\x00-\x08]", start_of_text(head))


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


def encoding_of(path: Path, encoding: str | None) -> tuple[str, bool]:
    """One in which the whole file at `path` decodes, and whether it had to be assumed.

    `encoding` is for text that is not Unicode.
    """
    with path.open("rb") as file:
        marked = marked_encoding(file.read(64))
    try:
        _decode_all(path, marked or "utf-8")
        return marked or "utf-8", False
    except UnicodeError:
        if marked:
            raise BadInput(f"it is not valid {marked} to its end; the file may be cut short.") from None
    try:
        _decode_all(path, encoding or FALLBACK_ENCODING)
    except (UnicodeError, LookupError) as error:
        cause = getattr(error, "reason", error)
        raise BadInput(f"the text cannot be decoded ({cause}). Name its code page with --encoding.") from None
    return encoding or FALLBACK_ENCODING, encoding is None


def _decode_all(path: Path, encoding: str) -> None:
    line = OpenLine(limits.LINE_CHARACTERS.most)
    with path.open(encoding=encoding) as text:
        while piece := text.read(_PIECE_CHARACTERS):
            line.go_on(len(piece), piece.rfind("\n"))


class OpenLine:
    """The length of the line that a text has come to, for those who read it in pieces."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._length = 0

    def go_on(self, piece_length: int, last_break: int) -> None:
        """By a piece of `piece_length`, in which the last line break is at `last_break`, or -1 if it has none."""
        self._length = self._length + piece_length if last_break < 0 else piece_length - last_break - 1
        if self._length > self._longest:
            raise BadInput(limits.LINE_CHARACTERS.refusal)
