"""The fields of an HDF-EOS 2 swath, which is an HDF4 file."""

import math
import os
import struct
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...errors import BadInput
from .. import limits

START = b"\x0e\x03\x13\x01"
_DAMAGED = "the HDF4 file is cut short or damaged{cause}. Download it again."
# The index of a file is a chain of blocks. Each has a count and the place of the next, and then its entries.
_BLOCK_HEAD = struct.Struct(">HI")
_ENTRY = np.dtype([("tag", ">u2"), ("reference", ">u2"), ("offset", ">i4"), ("length", ">i4")])
_UNUSED_TAG = 1
_TRIAL = """
import sys
from pyhdf import HDF, SD, VS
data_sets, whole = SD.SD(sys.argv[1]), HDF.HDF(sys.argv[1])
tables = VS.VS(whole)
data_sets.datasets(), data_sets.attributes(), tables.vdatainfo()
tables.end(), whole.close(), data_sets.end()
"""
_LONGEST_TRIAL_S = 120


class Swath:
    """Fields of several dimensions are HDF's scientific data sets, and those of one are its tables (Vdata)."""

    def __init__(self, data_sets: Any, tables: Any) -> None:
        self._data_sets, self._tables = data_sets, tables
        self.shapes: dict[str, tuple[int, ...]] = {name: about[1] for name, about in data_sets.datasets().items()}

    def lines(self, name: str, lines: slice) -> NDArray[Any]:
        """Of a data set whose first dimension counts the scan lines."""
        count = (lines.stop - lines.start, *self.shapes[name][1:])
        limits.VALUES.check(math.prod(count))
        data_set = self._data_sets.select(name)
        try:
            return np.asarray(data_set.get([lines.start] + [0] * (len(count) - 1), list(count)))
        finally:
            data_set.endaccess()

    def vector(self, name: str) -> NDArray[Any] | None:
        """A field of one dimension, in either form. None if the file lacks it."""
        if name in self.shapes:
            return self.lines(name, slice(0, self.shapes[name][0])).ravel()
        if not self._tables.find(name):
            return None
        table = self._tables.attach(name)
        try:
            count, _, _, record_bytes, _ = table.inquire()
            limits.VALUES.check(count * record_bytes)
            return np.ravel(table.read(count))
        finally:
            table.detach()

    def text(self, name: str) -> str:
        """A global attribute; empty if the file lacks it."""
        return str(self._data_sets.attributes().get(name, ""))


@contextmanager
def opened(path: Path) -> Iterator[Swath]:
    from pyhdf import HDF, SD, VS
    from pyhdf.error import HDF4Error

    with path.open("rb") as file:
        if not _is_whole(file):
            raise BadInput(_DAMAGED.format(cause=""))
        os.lseek(file.fileno(), 0, os.SEEK_SET)  # on some systems /dev/fd shares the position
        name = str(path.absolute())
        # The library takes only names in UTF-8.
        name = name if name.isprintable() or sys.platform == "win32" else f"/dev/fd/{file.fileno()}"
        if _stops_the_library(name, file):
            raise BadInput(_DAMAGED.format(cause=" (the HDF4 library crashes or hangs on it)"))
        try:
            with ExitStack() as stack:
                data_sets = SD.SD(name)
                stack.callback(data_sets.end)
                whole = HDF.HDF(name)
                stack.callback(whole.close)
                tables = VS.VS(whole)
                stack.callback(tables.end)
                yield Swath(data_sets, tables)
        except HDF4Error as error:
            raise BadInput(_DAMAGED.format(cause=f" ({error})")) from None


def _stops_the_library(name: str, file: BinaryIO) -> bool:
    """A damaged header can abort the process, and so lose all files of the run. Another process opens it first."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL, name],
            capture_output=True,
            timeout=_LONGEST_TRIAL_S,
            pass_fds=() if sys.platform == "win32" else (file.fileno(),),
            check=False,
        )
    except subprocess.TimeoutExpired:
        return True
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return trial.returncode not in (0, 1)  # 1 is an exception, whose cause the real reading gives


def _is_whole(file: BinaryIO) -> bool:
    """Whether all that its index names lies inside it. The library would take a lost field for one never written."""
    size_bytes, place, seen = os.fstat(file.fileno()).st_size, len(START), set[int]()
    while place:
        if place in seen or place + _BLOCK_HEAD.size > size_bytes:
            return False
        seen.add(place)
        file.seek(place)
        count, place = _BLOCK_HEAD.unpack(file.read(_BLOCK_HEAD.size))
        content = file.read(count * _ENTRY.itemsize)
        if len(content) < count * _ENTRY.itemsize:
            return False
        entries = np.frombuffer(content, _ENTRY)
        used = entries[entries["tag"] != _UNUSED_TAG]
        if (used["offset"].astype(int) + used["length"] > size_bytes).any():
            return False
    return True
