"""What a row under a table's header is: a level, a row of units, a rule, a comment or prose."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...records import ReadOptions
from .cells import NO_VALUE
from .headings import NUMBERS, TEXTS, TIMES, name_of

Row = Sequence[Any]

COMMENT_MARK = re.compile(r"\s*(?:#(?!N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)|%|!|//|;)+\s*")
STARTS_AS_NUMBER = re.compile(r"[-+−]?[NSEW]? ?[.,]?\d")
_RULE = re.compile(r"[-=_*+~:|.#`—─\s]*")
_WORD = re.compile(r"[^\W\d_]{2}")
_SUMMARY = re.compile(
    r"(mean|average|avg|median|min(imum)?|max(imum)?|sd|st\.? ?d(ev)?|sum|total|count)\b", re.IGNORECASE
)
_NO_UNIT = (*NO_VALUE, "unitless", "dimensionless", "text", "string")


def text_of(cell: Any) -> str:
    """Empty for a cell with no value."""
    if isinstance(cell, str):
        return cell.strip()
    return "" if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)) else str(cell)


def is_rule(row: Row) -> bool:
    """Or empty."""
    return all(_RULE.fullmatch(text_of(cell)) for cell in row)


def is_marked(row: Row) -> bool:
    """Whether it starts as a comment does."""
    return bool(row) and isinstance(row[0], str) and COMMENT_MARK.match(row[0]) is not None


def unmarked(row: Row) -> list[Any]:
    """Without the mark of a comment."""
    mark = COMMENT_MARK.match(row[0]) if is_marked(row) else None
    return [row[0][mark.end() :], *row[1:]] if mark else list(row)


class Columns:
    """The columns under a header, by what they should hold."""

    def __init__(self, header: Row, options: ReadOptions) -> None:
        self.header = list(header)
        self.names = [name_of(heading, options) for heading in header]
        self.numbers = [index for index, name in enumerate(self.names) if name in NUMBERS]
        self.times = [index for index, name in enumerate(self.names) if name in TIMES]
        self.labels = [index for index, name in enumerate(self.names) if name in TEXTS]

    def _given(self, row: Row, columns: list[int]) -> list[str]:
        cells = (text_of(row[index]) for index in columns if index < len(row))
        return [cell for cell in cells if cell.lower() not in NO_VALUE]

    def _has_numbers(self, row: Row) -> bool:
        given = self._given(row, self.numbers)
        return 2 * sum(cell != "1" and bool(STARTS_AS_NUMBER.match(cell)) for cell in given) >= max(len(given), 1)

    def is_level(self, row: Row) -> bool:
        """Whether it has a time and numbers where those belong. Its cells may still be wrong."""
        times = self._given(row, self.times)
        if len(times) < len(self.times) and row and _SUMMARY.fullmatch(text_of(row[0])):
            return False
        has_time = not self.times or any(map(str.isdigit, "".join(times)))
        return has_time and (self._has_numbers(row) or not self.numbers)

    def units_in(self, row: Row) -> list[str] | None:
        """One for each column, or None if it is no row of units."""
        cells = [*row] if text_of(row[0]) == "%" else unmarked(row)
        given = self._given(cells, self.numbers)
        if not given or self._has_numbers(cells) or any(cell[0].isdigit() for cell in self._given(cells, self.times)):
            return None
        is_short = all(len(cell.split()) <= 3 for cell in given)
        fits = not any(map(text_of, cells[len(self.header) :])) and len([*filter(text_of, cells)]) > 1
        if not (is_short and fits) or (is_marked(row) and len(cells) != len(self.header)):
            return None
        found = [re.sub(r"^[(\[{](.*)[)\]}]$", r"\1", text_of(cell)).strip() for cell in cells[: len(self.header)]]
        return ["" if unit.lower() in _NO_UNIT else unit for unit in found] + [""] * (len(self.header) - len(found))

    def is_prose(self, row: Row, level_above: Row) -> bool:
        """As a footer is, or a row of means. A level that is cut short has no word but those of the one above."""
        numbers = sum(bool(STARTS_AS_NUMBER.match(cell)) for cell in self._given(row, self.numbers))
        if 2 * numbers > len(self.numbers):
            return any(_SUMMARY.match(text_of(cell)) for cell in row)
        above = [*map(text_of, level_above), *[""] * len(row)]
        return any(
            _WORD.search(cell) and cell.lower() not in NO_VALUE and not known.startswith(cell)
            for cell, known in zip(map(text_of, row), above, strict=False)
        )
