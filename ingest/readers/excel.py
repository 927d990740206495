"""The cells of an Excel workbook."""

import zipfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import BadInput
from .. import limits

Row = tuple[Any, ...]

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, OSError, EOFError),
    *(RuntimeError, LookupError, ValueError, TypeError, SyntaxError),
)


def sheets(path: Path) -> dict[str, list[Row]]:
    """By title. Rows differ in length, and an empty one has no cells."""
    import openpyxl

    found, cell_count = dict[str, list[Row]](), 0
    try:
        with path.open("rb") as file:  # given a path, openpyxl would judge it by its suffix
            _check_parts(file)
            # Unless read-only, openpyxl makes every cell of a merged range, and all up to the farthest with a format.
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as workbook:
                for sheet in workbook.worksheets:
                    sheet.reset_dimensions()  # some programs declare too few cells, and some all that there could be
                    found[sheet.title], cell_count = _rows(sheet.values, cell_count)
    except _DAMAGE as error:
        raise BadInput(f"the workbook is damaged ({' '.join(str(error).split())}).") from None
    return found


def _check_parts(file: BinaryIO) -> None:
    with zipfile.ZipFile(file) as packed:
        limits.TABLE_BYTES.check(sum(part.file_size for part in packed.infolist()))
        if {part.compress_type for part in packed.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError("it is not packed as Excel packs it")


def _rows(given: Iterable[Sequence[Any]], cell_count: int) -> tuple[list[Row], int]:
    """Also returns the count of cells, which goes on from that of the sheets before."""
    rows = list[Row]()
    for row in given:
        limits.SHEET_ROWS.check(len(rows) + 1)
        limits.WORKBOOK_CELLS.check(cell_count := cell_count + len(row))
        rows.append(tuple(row) if row.count(None) < len(row) else ())
    return rows, cell_count
