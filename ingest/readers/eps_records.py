"""The container of EUMETSAT's native format: big-endian records, back to back."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from .. import limits

HEADER_BYTES = 20
AUXILIARY, MEASUREMENT = 5, 8  # record classes
DATA_GAP = 13  # the instrument group of a dummy measurement
_TIME = np.dtype([("day", ">u2"), ("millisecond", ">u4")])
LINES_IN_A_RUN = 8  # a fault such as a wrong unit costs this many scan lines
_EPOCH = np.datetime64("2000-01-01", "ms")


@dataclass(frozen=True)
class Product:
    """What the main header says."""

    platform: str
    processor: str | None
    rank: str


@dataclass(frozen=True)
class EpsRecord:
    offset: int
    record_class: int
    group: int
    subclass: int
    version: int
    content: bytes  # with its header, from which offsets count

    def stored(self, kind: str | np.dtype[Any], offset: int, *shape: int) -> NDArray[Any]:
        dtype, count = np.dtype(f">{kind}" if isinstance(kind, str) else kind), math.prod(shape)
        if offset + count * dtype.itemsize > len(self.content):
            raise BadInput(f"its {len(self.content)} bytes are too few for what it should hold")
        return np.frombuffer(self.content, dtype, count, offset).reshape(shape)

    def times(self, offset: int, *shape: int) -> NDArray[np.datetime64]:
        """NaT where it is no time of a day; a leap second is allowed for."""
        stored = self.stored(_TIME, offset, *shape)
        since = (stored["day"].astype(int) * 86_400_000 + stored["millisecond"]).astype("timedelta64[ms]")
        return np.where(stored["millisecond"] < 86_401_000, _EPOCH + since, np.datetime64("NaT", "ms"))

    @property
    def start(self) -> NDArray[np.datetime64]:
        return self.times(8)


def scaled(stored: NDArray[Any], digits: int = 0) -> Floats:
    """NaN for missing, which is all bits set, or the most negative value of a signed type."""
    limits = np.iinfo(stored.dtype)
    values = np.asarray(stored / 10.0**digits)
    values[stored == (limits.min or limits.max)] = np.nan
    return values


def records_in(file: BinaryIO) -> Iterator[EpsRecord]:
    offset = 0
    while header := file.read(HEADER_BYTES):
        record_class, group, subclass, version, size = struct.unpack_from(">4BI", header.ljust(HEADER_BYTES, b"\0"))
        if len(header) == HEADER_BYTES and not (
            1 <= record_class <= MEASUREMENT and HEADER_BYTES <= size <= limits.EPS_RECORD_BYTES.most
        ):
            raise BadInput(f"the header of the record at byte {offset} is damaged")
        content = header + file.read(max(size - HEADER_BYTES, 0))
        if len(content) < max(size, HEADER_BYTES):
            raise BadInput(f"the file is cut short in the record at byte {offset}")
        yield EpsRecord(offset, record_class, group, subclass, version, content)
        offset += size
