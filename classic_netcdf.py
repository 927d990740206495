"""Whether a classic netCDF file holds all that its header declares (NetCDF Users Guide, File Format Specifications).

The library does not ask. It makes room for whatever is declared, and reads zeros past the end.
"""

import math
import os
from typing import BinaryIO

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_MOST_DIMENSIONS = 1024  # of one variable


def is_cut_or_damaged(file: BinaryIO) -> bool:
    """False for a file of any other format."""
    file.seek(0)
    if file.read(4) not in STARTS:
        return False
    header = _Header(file)
    try:
        return header.end_of_data() > header.file_bytes
    except (ValueError, LookupError):
        return True


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.file_bytes = file, file.seek(0, os.SEEK_END)
        file.seek(3)
        version = file.read(1)[0]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        record_count, lengths = self._count(), list[int]()
        for _ in self._list():
            self._skip_name()
            lengths.append(self._count())
        self._skip_attributes()
        ends, in_records = [0], list[tuple[int, int]]()
        for _ in self._list():
            self._skip_name()
            if (dimension_count := self._count()) > _MOST_DIMENSIONS:
                raise ValueError("too many dimensions")
            shape = [lengths[self._count()] for _ in range(dimension_count)]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._count()  # the size again, which overflows at 4 GB
            start = self._number(self._offset_bytes)
            if 0 in shape:  # the length of the dimension of records
                in_records.append((start, size))
            else:
                ends.append(start + size)
        record_bytes = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
        ends += [start + (record_count - 1) * record_bytes + size for start, size in in_records if record_count]
        return max(ends)

    def _number(self, size: int) -> int:
        if len(digits := self._file.read(size)) < size:
            raise ValueError("the header is cut short")
        return int.from_bytes(digits)

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _list(self) -> range:
        self._number(4)  # what it is a list of, which its place says too
        return range(self._count())

    def _skip(self, size: int) -> None:
        if size > self.file_bytes:
            raise ValueError("the header is cut short")
        self._file.seek(_padded(size), os.SEEK_CUR)

    def _skip_name(self) -> None:
        if not (size := self._count()):
            raise ValueError("a name is empty")
        self._skip(size)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip_name()
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())
