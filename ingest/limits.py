"""The most that a file may hold. A few damaged bytes can declare more than any machine has room for."""

from dataclasses import dataclass

from ..errors import BadInput


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    advice: str = "It may be damaged."

    @property
    def refusal(self) -> str:
        return f"it is past the limit of {self.most:,} {self.what}. {self.advice}"

    def check(self, count: int) -> None:
        if count > self.most:
            raise BadInput(self.refusal)


_UNPACK, _SPLIT = "If you trust it, unpack it first.", "If it is sound, split it."

NESTING = Limit(4, "layers of packing", _UNPACK)
MEMBERS = Limit(1_000_000, "members of a packed file", _UNPACK)
UNPACKED_BYTES = Limit(4_000_000_000, "bytes unpacked from a file", _UNPACK)
UNPACKED_RATIO = 500  # a larger file may grow this many times
LEVELS = Limit(100_000, "levels in a profile")
SCAN_LINES = Limit(100_000, "scan lines", _SPLIT)
EPS_RECORD_BYTES = Limit(32_000_000, "bytes in a native record")
BUFR_SUBSETS = Limit(10_000, "subsets in a BUFR message")
BUFR_DESCRIPTORS = Limit(1_000_000, "descriptors in a BUFR template")
GRID_POINTS = Limit(100_000_000, "points in a grid")
GAUSSIAN_ROWS = Limit(4_000, "Gaussian latitudes from pole to equator")
FIELDS = Limit(2_000_000, "fields of a netCDF variable", _SPLIT)
VALUES = Limit(500_000_000, "values read at once", _SPLIT)
ROWS = Limit(100_000_000, "rows in a Parquet or netCDF table", _SPLIT)
TABLE_BYTES = Limit(2_000_000_000, "bytes of a table read at once", _SPLIT)
LINE_CHARACTERS = Limit(1_000_000, "characters in a line")
LINES_BEFORE_LEVELS = Limit(1_000_000, "lines of text above or under a table")
SHEET_ROWS = Limit(1_048_576, "rows in a sheet")
WORKBOOK_CELLS = Limit(50_000_000, "cells in a workbook", _SPLIT)
