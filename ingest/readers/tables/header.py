"""The rows of a text file or a sheet that stand under its header, as raw cells."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import pandas as pd

from ....errors import BadInput
from ... import limits
from ...records import ReadOptions, Remark
from .row_kinds import Columns, Row, is_marked, is_rule, text_of, unmarked

IsHeader = Callable[[list[Any]], bool]
NumberedRow = tuple[int, Row]

HEADER_NEEDED = (
    "A table needs a header row with time, latitude, longitude, pressure_hpa, temperature_k and a humidity. "
    "--column reads your own headings as these."
)
_MOST_TITLE_LINES = 5000  # that no mark shows to be comments
_MOST_TITLE_CELLS = 1_000_000
_MOST_COLUMNS = 16_384  # a spreadsheet's
_MOST_ROWS_BEFORE_A_LEVEL = 100
_NUMBERED_LABEL = re.compile(r"#\d{1,3}")


@dataclass(frozen=True)
class RawTable:
    cells: pd.DataFrame  # under their headings, with an index that says where each row is in its file
    units: list[str] = field(default_factory=list)  # of each column, if there is a row of units
    remarks: list[Remark] = field(default_factory=list)
    serial_epoch: pd.Timestamp | None = None  # day 0 of a workbook's dates


@dataclass(frozen=True)
class Header:
    number: int  # of its row
    columns: Columns
    rows_read: list[NumberedRow]  # after it, up to the first level
    has_level: bool = False


def find_header(rows: Iterator[NumberedRow], is_header: IsHeader, options: ReadOptions) -> Header | None:
    """Reads `rows` up to the first level.

    Titles and comments can list the columns too. The last header counts, and one in a comment only if none other does.
    """
    found: Header | None = None
    titles = title_cells = 0
    for number, row in rows:
        limits.LINES_BEFORE_LEVELS.check(number)
        if is_rule(row):
            continue
        could_be_header = len(row) <= _MOST_COLUMNS and is_header(list(row))
        if could_be_header and (found is None or is_marked(found.columns.header) or not is_marked(row)):
            last = max(index for index, cell in enumerate(row) if text_of(cell))
            found = Header(number, Columns(["" if cell is None else cell for cell in row[: last + 1]], options), [])
            continue
        is_level = found is not None and found.columns.is_level(row)
        if found and (is_level or not is_marked(row) or len(found.rows_read) < _MOST_ROWS_BEFORE_A_LEVEL):
            found.rows_read.append((number, row))
        if found and is_level and (not is_marked(row) or len(row) == len(found.columns.header)):
            return replace(found, has_level=True)
        titles += not is_marked(row)
        title_cells += len(row) * (not is_marked(row))
        if titles > _MOST_TITLE_LINES or title_cells > _MOST_TITLE_CELLS:
            break
    return found


def under_header(
    header: Header, rest: Iterable[NumberedRow], place: str, is_header: IsHeader, *, ragged: bool = False
) -> RawTable:
    """The levels, without empty rows, rules, comments, a footer or repeats of the header.

    `rest` are the rows that `find_header` left, and `place` is the word for one. `ragged` rows may leave out the empty
    cells at their ends.
    """
    body = _Body(header.columns, place, is_header, ragged)
    for number, row in chain(header.rows_read, rest):
        body.add(number, row)
    levels = body.finish()
    cells = pd.DataFrame(list(levels.values()), pd.Index(list(levels), name=place), header.columns.header, dtype=object)
    return RawTable(cells, body.units, body.remarks)


def without_margins(cells: pd.DataFrame, options: ReadOptions) -> RawTable:
    """A Parquet file that was made from a text or a sheet can still have its row of units, its rule and its footer."""
    columns = Columns(list(cells.columns), options)
    if cells.empty or all(columns.is_level(cells.iloc[end].tolist()) for end in (0, -1)):
        return RawTable(cells)
    body = _Body(columns, str(cells.index.name), lambda row: False, ragged=False)
    for number, *row in cells.itertuples(name=None):
        body.add(number, row)
    return RawTable(cells.loc[list(body.finish())], body.units, body.remarks)


class _Body:
    """Takes the rows under a header one by one. Prose is held back until it is known whether levels follow it."""

    def __init__(self, columns: Columns, place: str, is_header: IsHeader, ragged: bool) -> None:
        self._columns = columns
        self._place = place
        self._is_header = is_header
        self._ragged = ragged
        self._levels: dict[int, Row] = {}
        self._marked_levels: dict[int, Row] = {}
        self._level_above: Row = ()
        self._prose: list[NumberedRow] = []
        self._other_header: int | None = None
        self.units: list[str] = []
        self.remarks: list[Remark] = []

    def add(self, number: int, row: Row) -> None:
        columns = self._columns
        is_level = columns.is_level(row)
        if is_marked(row):
            if is_level and len(row) == len(columns.header):
                self._marked_levels[number] = row
                return
        elif is_level:
            self._add_level(number, row)
            return
        if is_rule(row):
            return
        if [*map(text_of, unmarked(row)[: len(columns.header)])] == [*map(text_of, unmarked(columns.header))]:
            self._leave_out_prose("between two tables")
        elif self._level_above and self._is_header(list(row)):
            self._other_header = self._other_header or number
            if not is_marked(row):
                self._prose.append((number, row))
        elif not self._takes_as_units(row) and not is_marked(row):
            if self._prose or columns.is_prose(row, self._level_above):
                limits.LINES_BEFORE_LEVELS.check(len(self._prose))
                self._prose.append((number, row))
            else:
                self._add_level(number, row)

    def _takes_as_units(self, row: Row) -> bool:
        found = self._columns.units_in(row)
        if found and not (self.units or self._level_above or self._prose):
            self.units = found
        return found == self.units

    def _add_level(self, number: int, row: Row) -> None:
        if self._other_header:
            raise BadInput(f"{self._place} {self._other_header} is another header. Give each table a file of its own.")
        if self._prose and not self._level_above and all(len([*filter(text_of, each)]) == 1 for _, each in self._prose):
            self._leave_out_prose("under the header")
        # Between levels it is no footer. Its cells will be refused for what is wrong with them.
        for own_number, cells in (*self._prose, (number, row)):
            self._levels[own_number] = self._fitted(own_number, cells)
        self._prose.clear()
        self._level_above = row
        limits.VALUES.check(len(self._levels) * len(self._columns.header))

    def _fitted(self, number: int, row: Row) -> Row:
        width = len(self._columns.header)
        if len(row) == width:
            return row
        if any(map(text_of, row[width:])) or (len(row) < width and not self._ragged):
            raise BadInput(f"{self._place} {number} has {len(row)} cells, and the header has {width}.")
        return (*row[:width], *[None] * (width - len(row)))

    def _leave_out_prose(self, where: str) -> None:
        if self._prose:
            number, row = self._prose[0]
            start = " ".join(filter(None, map(text_of, row)))[:40]
            more = f", with the {len(self._prose) - 1} after it" * (len(self._prose) > 1)
            self.remarks.append(Remark(f"{self._place} {number} ({start!r}) was left out as text {where}{more}."))
            self._prose.clear()

    def finish(self) -> dict[int, Row]:
        """The levels by the numbers of their rows."""
        if not self._levels and not self._marked_levels:
            return {number: self._fitted(number, row) for number, row in self._prose}
        if self._other_header and any(number > self._other_header for number, _ in self._prose):
            raise BadInput(f"{self._place} {self._other_header} is another header. Give each table a file of its own.")
        self._leave_out_prose("under the table")
        labelled = self._labelled_with_a_mark()
        if labelled:
            self.remarks.append(
                Remark(
                    f"rows that start with # as part of a name, as {self._place} {min(labelled)}, were read as data."
                )
            )
        if commented := self._marked_levels.keys() - labelled.keys():
            self.remarks.append(
                Remark(
                    f"{len(commented)} rows that are commented out, as {self._place} {min(commented)}, were left out."
                )
            )
        return dict(sorted((self._levels | labelled).items())) if labelled else self._levels

    def _labelled_with_a_mark(self) -> dict[int, Row]:
        """A site can be called #3. Any other mark comments a level out, unless every level has it."""
        if self._columns.names[0] is not None and 0 not in self._columns.labels:
            return {}
        plain = {text_of(row[0]) for row in self._levels.values()} if self._marked_levels else set()
        return {
            number: row
            for number, row in self._marked_levels.items()
            if row[0].startswith("#")
            and (not plain or (0 in self._columns.labels and _NUMBERED_LABEL.fullmatch(row[0])))
            and row[0][1:] not in plain
        }
