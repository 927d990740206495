"""Bytes to text, whichever way the file was saved."""

import codecs

from ...errors import BadInput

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
