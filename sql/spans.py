"""Runs of days, so that a job reads only what has changed, and never more than it can hold."""

from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# The column that dates the rows of a table. An id begins with its date.
DATED_BY = {
    **dict.fromkeys(("footprints", "spectra", "flagged_channels", "calculations"), "fov_id"),
    **dict.fromkeys(("matchups", "retrievals", "adequacy"), "fov_id"),
    "cloud_screens": "fov_id",
    **dict.fromkeys(("profiles", "ascents"), "profile_id"),
    **dict.fromkeys(("validation_pairs", "comparisons", "validation_days", "validation_yields"), "day"),
    **dict.fromkeys(("validation_series", "validation_months", "humidity_tops"), "day"),
    **dict.fromkeys(("departure_days", "departure_series", "departure_counts"), "day"),
}
EARLIEST, LATEST = date(1800, 1, 1), date(2200, 1, 1)
TIME_MARGIN_DAYS = 1  # how far a row's `time` may lie from the days of its file, which ids or launches give
_MOST_ROWS = 300_000
_WIDEST_PAUSE = timedelta(days=31)


@dataclass(frozen=True)
class Span:
    first: date = EARLIEST
    last: date = LATEST

    def widened(self, days: int) -> "Span":
        return Span(self.first - timedelta(days=days), self.last + timedelta(days=days))

    def holds(self, ids_or_times: pd.Series) -> "pd.Series[bool]":
        if ids_or_times.dtype.kind == "M":
            days: pd.Series[pd.Timestamp] = ids_or_times.dt.floor("D")
            return days.between(pd.Timestamp(self.first), pd.Timestamp(self.last))
        return ids_or_times.astype("str").between(f"{self.first:%Y%m%d}", f"{self.last:%Y%m%d}U")

    def condition(self, column: str) -> str:
        """The same in SQL."""
        if column == "day":
            return f"day BETWEEN DATE '{self.first}' AND DATE '{self.last}'"
        return f"{column} BETWEEN '{self.first:%Y%m%d}' AND '{self.last:%Y%m%d}U'"


def days_of(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """NULL for an id that begins with no date."""
    if column.type == pa.date32():
        return column
    return pc.strptime(pc.utf8_slice_codeunits(column, 0, 9), "%Y%m%dT", "s", error_is_null=True).cast(pa.date32())


def spans_of(rows_by_day: list[tuple[date, int]], margin_days: int, *, everything: bool) -> list[Span]:
    """They cover these days with a margin or, if `everything`, all time."""
    spans, rows = list[Span](), 0
    for day, count in sorted(rows_by_day):
        around = Span(day, day).widened(margin_days)
        if spans and rows + count <= _MOST_ROWS and (everything or day - spans[-1].last <= _WIDEST_PAUSE):
            spans[-1], rows = Span(spans[-1].first, around.last), rows + count
            continue
        if spans and (everything or around.first <= spans[-1].last):
            spans[-1], around = Span(spans[-1].first, day - timedelta(days=1)), Span(day, around.last)
        spans.append(around)
        rows = count
    if everything:
        spans = spans or [Span()]
        spans[0] = Span(EARLIEST, spans[0].last)
        spans[-1] = Span(spans[-1].first, LATEST)
    return spans
