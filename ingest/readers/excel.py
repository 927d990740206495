"""The cells of an Excel workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any

from ...errors import BadInput
from .. import limits

Row = list[Any]

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, OSError, EOFError),
    *(RuntimeError, LookupError, ValueError, TypeError, SyntaxError),
)
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
NO_RESULT = " (not calculated)"
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


@dataclass(frozen=True)
class Sheet:
    title: str
    is_hidden: bool
    rows: list[Row]  # they differ in length, and an empty one has no cells
    serial_epoch: datetime  # the day that a date of 0 is


def sheets(path: Path) -> list[Sheet]:
    """The cells as the user sees them: 55% as that text, and a merged cell in each of its rows.

    A formula that no program has calculated comes as its text and `NO_RESULT`.
    """
    found, cell_count = list[Sheet](), 0
    try:
        with zipfile.ZipFile(path) as packed:
            _check_parts(packed)
            never_calculated = _NEVER_CALCULATED.search(packed.read("xl/workbook.xml")) is not None
            with _workbook(path, data_only=True) as results, _workbook(path, data_only=False) as formulas:
                for sheet in results.worksheets:
                    # A read-only sheet tells neither its merged ranges, nor whether it has formulas.
                    markup = packed.read(sheet._worksheet_path)
                    typed = formulas[sheet.title] if _FORMULA.search(markup) else None
                    rows, cell_count = _rows(_values(sheet, typed, never_calculated), cell_count)
                    _fill_down(rows, [each.decode() for each in _MERGED_RANGE.findall(markup)])
                    found.append(Sheet(sheet.title, sheet.sheet_state != "visible", rows, results.epoch))
    except _DAMAGE as error:
        raise BadInput(f"the workbook is damaged ({' '.join(str(error).split())}).") from None
    return found


def _check_parts(packed: zipfile.ZipFile) -> None:
    limits.TABLE_BYTES.check(sum(part.file_size for part in packed.infolist()))
    if {part.compress_type for part in packed.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is not packed as Excel packs it")


@contextmanager
def _workbook(path: Path, *, data_only: bool) -> Iterator[Any]:
    import openpyxl

    # Given a path, openpyxl would judge it by its suffix. Unless read-only, it makes every cell of a merged range,
    # and all up to the farthest with a format.
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)) as workbook,
    ):
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs declare too few cells, and some all that there could be
        yield workbook


def _values(sheet: Any, with_formulas: Any | None, never_calculated: bool) -> Iterator[Row]:
    typed_rows = with_formulas.rows if with_formulas else repeat(())
    for cells, typed_cells in zip(sheet.rows, typed_rows, strict=False):
        row = [None if cell.value is None else _shown(cell) for cell in cells]
        for index, typed in enumerate(typed_cells):
            result = cells[index]
            # In place of a result, libraries write nothing or a zero. An empty text is a result.
            is_blank = result.data_type == "n" and (result.value is None or (never_calculated and result.value == 0))
            if typed.data_type == "f" and is_blank:
                row[index] = (typed.value if isinstance(typed.value, str) else "=…") + NO_RESULT
        yield row


def _shown(cell: Any) -> Any:
    is_percent = cell.data_type == "n" and _multiplies_by_100(cell.number_format)
    return f"{100 * cell.value:.15g}%" if is_percent else cell.value


@cache
def _multiplies_by_100(number_format: str) -> bool:
    """A % that is quoted or escaped is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _rows(given: Iterable[Row], cell_count: int) -> tuple[list[Row], int]:
    """Also returns the count of cells, which goes on from that of the sheets before."""
    rows = list[Row]()
    for row in given:
        limits.SHEET_ROWS.check(len(rows) + 1)
        limits.WORKBOOK_CELLS.check(cell_count := cell_count + len(row))
        rows.append(row if row.count(None) < len(row) else [])
    return rows, cell_count


def _fill_down(rows: list[Row], merged_ranges: Iterable[str]) -> None:
    """Only down a range's first column: across, it is a title, and would give one value to several headings."""
    from openpyxl.utils import range_boundaries

    cell_count = 0
    for column, top, _, bottom in map(range_boundaries, merged_ranges):
        first, *others = rows[top - 1 : bottom] or [[]]
        limits.WORKBOOK_CELLS.check(cell_count := cell_count + column * len(others))
        for row in filter(None, others) if len(first) >= column else ():
            row += [None] * (column - len(row))
            row[column - 1] = first[column - 1]
