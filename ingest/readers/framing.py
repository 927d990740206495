"""What lies between the messages of a BUFR or GRIB file."""

import mmap
import re

LOST_MESSAGE = "its start is cut or damaged"
_NOT_IN_A_HEADING = re.compile(rb"[^\0\x01\x03\r\n -~]")


def hides_a_message(content: mmap.mmap, start: int, end: int, marker: bytes) -> bool:
    """Decoders pass over whatever lacks the marker. That may be a GTS heading, padding, or a broken message."""
    if end == len(content) and content[max(start, end - 3) :].endswith((marker[:1], marker[:2], marker[:3])):
        return True
    closing = content.rfind(b"7777", start, end)
    return closing >= 0 and _NOT_IN_A_HEADING.search(content, start, closing) is not None
