"""The time of each row, from whichever columns of a user's table give it."""

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import BadInput
from ...records import Remark
from . import cells, times
from .cells import Column, refuse, texts
from .time_units import TimeUnit

_EXCEL_EPOCH = pd.Timestamp("1899-12-30")
# Outside a workbook a smaller number could as well count days from 1950, or be a modified Julian day.
_EARLIEST_SERIAL_IN_TEXT = pd.Timestamp("2000-01-01")
_EARLIEST_SERIAL_IN_A_WORKBOOK = pd.Timestamp("1930-01-01")
_DAY_S = 86_400
_NUMBER = r"\d+(?:[.,]\d+)?"
_BARE_CLOCK = rf"({_NUMBER}) ?(?:Z|UTC|h)?"
_OWN_ZONE = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M ?)?(?:Z|UTC|GMT|[+-]\d)"
_MONTHS = {name[:3].lower(): str(number) for number, name in enumerate(calendar.month_name) if name}
_RANGES = {
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 60),
    "second": (0, 60),
}


@dataclass(frozen=True)
class Times:
    moments: Column | None  # in UTC; None if no column gives them
    used: set[str]  # the names of the columns that gave them
    remarks: list[Remark]


def times_of(
    given: Mapping[str, Column],
    units: Mapping[str, TimeUnit],
    date_order: str | None,
    serial_epoch: pd.Timestamp | None,
) -> Times:
    """`given` and `units` are by the names in `headings.TIMES`. `serial_epoch` is a workbook's, and else None."""
    reader = _Reader(given, units, serial_epoch)
    order = date_order or next((unit.date_order for unit in units.values() if unit.date_order), None)
    moments = reader.moments(order)
    return Times(moments, reader.used, reader.remarks)


class _Reader:
    def __init__(
        self, given: Mapping[str, Column], units: Mapping[str, TimeUnit], serial_epoch: pd.Timestamp | None
    ) -> None:
        self._given = given
        self._units = units
        self._serial_epoch = serial_epoch
        self._has_serials = serial_epoch is not None
        self.used: set[str] = set()
        self.remarks: list[Remark] = []

    def moments(self, date_order: str | None) -> Column | None:
        dates = self._dated("date")
        if dates is None and ("time" not in self._given or self._is_time_of_day(self._given["time"])):
            dates = self._dates_from_parts()
        is_beside_date = dates is not None and "time" in self._given and self._units["time"].epoch is None
        clock = self._clock("time") if is_beside_date else None
        of_day = self._dated("time") if clock is None else None
        if dates is None and of_day is None:
            return None
        if clock is None and "hour" in self._given and (dates is None or of_day is None):
            only = dates if of_day is None else of_day
            if self._wants_an_hour(only, is_date=of_day is None, date_order=date_order):
                dates, clock = only, self._clock_from_parts()
        if clock is not None:
            found = self._at_midnight(dates, date_order) + pd.to_timedelta(clock.round(6), unit="s")
            return self._in_utc(found.astype("datetime64[us]"), dates)
        if of_day is not None and times.has_dates_alone(of_day):
            self.remarks.append(Remark(f"{of_day.name} has dates alone, which were taken as 00:00 UTC."))
        return self._in_utc(times.moments(dates, of_day, date_order), dates if of_day is None else of_day)

    def _take(self, name: str) -> Column:
        self.used.add(name)
        return self._given[name]

    def _in_utc(self, moments: Column, written: Column) -> Column:
        offsets = {self._units[name].ahead_of_utc for name in self.used} - {pd.Timedelta(0)}
        if not offsets:
            return moments
        if len(offsets) > 1 or texts(written).str.contains(_OWN_ZONE).any():
            raise BadInput(f"{written.name} has one time zone in a heading, and another beside it. Keep one.")
        return moments - offsets.pop()

    def _dated(self, name: str) -> Column | None:
        """The column, with its counts of days or seconds as dates."""
        if name not in self._given:
            return None
        column, unit = self._take(name), self._units[name]
        if column.dtype.kind == "M":
            return column
        if unit.epoch is not None:
            counts = cells.numbers(column, cells.decimal_mark([column]))
            counts = counts.mask(counts.isin(cells.FILL_VALUES))
            if (unreal := (counts * unit.step_s).abs() > 1e11).any():
                refuse(column, unreal, "which is too far from its epoch.")
            return (unit.epoch.as_unit("us") + _durations(counts * unit.step_s)).rename(column.name)
        text = texts(column)
        is_serial = text.str.fullmatch(r"\d{5}(?:[.,]\d+)?")
        return self._from_serials(column, text[is_serial].str.replace(",", ".")) if is_serial.any() else column

    def _from_serials(self, column: Column, serials: Column) -> Column:
        seconds = serials.astype(float) * _DAY_S
        # A spreadsheet shows a few decimals, and saves no more in text. 11:00 must not become 10:59:57.
        doubt_s = _DAY_S / 2 / 10 ** serials.str.partition(".")[2].str.len().max().astype(float)
        whole_minutes = (seconds / 60).round() * 60
        seconds = whole_minutes.where((whole_minutes - seconds).abs() <= doubt_s, seconds.round())
        moments = (self._serial_epoch or _EXCEL_EPOCH) + _durations(seconds)
        earliest = _EARLIEST_SERIAL_IN_TEXT if self._serial_epoch is None else _EARLIEST_SERIAL_IN_A_WORKBOOK
        if (unlikely := ~moments.between(earliest, pd.Timestamp.now() + pd.Timedelta(days=366))).any():
            refuse(
                column[serials.index],
                unlikely,
                f"which is not a date, and as Excel's serial date would be in {moments[unlikely].iloc[0].year}. "
                f"Name its epoch in the heading, as in '{column.name} (days since 1858-11-17)'.",
            )
        self._has_serials = True
        self.remarks.append(
            Remark(f"{column.name} was read as Excel's serial dates: {serials.iloc[0]} is {moments.iloc[0]}.")
        )
        are_days = not serials.str.contains(".", regex=False).any()
        written = moments.dt.strftime("%Y-%m-%d" if are_days else "%Y-%m-%d %H:%M:%S")
        return written.reindex(column.index).astype(object).fillna(column.astype(object)).rename(column.name)

    def _is_time_of_day(self, column: Column) -> bool:
        if column.dtype.kind == "M" and column.max().year > times.LAST_YEAR_OF_NO_DATE:
            return False
        text = texts(column).dropna().str.replace(times.NO_DATE, "", regex=True)
        is_bare = text.str.fullmatch(_BARE_CLOCK) & ~text.str.match(r"\d{7}|\d{5}(?!\d)")
        return bool((is_bare | text.str.fullmatch(times.TIME_OF_DAY, case=False)).all())

    def _whole_numbers(self, name: str) -> Column:
        column = self._take(name)
        if name == "month":
            column = texts(column).map(lambda cell: _MONTHS.get(cell[:3].lower(), cell), na_action="ignore")
        values = cells.numbers(column, cells.decimal_mark([column]))
        lowest, highest = _RANGES.get(name, (0, 9999))
        if (wrong := (values < lowest) | (values > highest) | ((values % 1 > 0) & (name != "second"))).any():
            refuse(column, wrong, f"which is not a whole number from {lowest} to {highest}.")
        return values

    def _dates_from_parts(self) -> Column | None:
        has_month = {"month", "day"} <= self._given.keys()
        if "year" not in self._given or not (has_month or "day_of_year" in self._given):
            return None
        year = self._whole_numbers("year")
        year = year.mask(year < 100, year + np.where(year >= times.TWO_DIGITS_FROM, 1900, 2000))
        day = self._whole_numbers("day" if has_month else "day_of_year")
        month = self._whole_numbers("month") if has_month else 0 * day + 1
        first = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": 1}), errors="coerce")
        dates = first + pd.to_timedelta(day - 1, unit="D")
        is_real = (dates.dt.month == month) if has_month else (dates.dt.year == year)
        if (wrong := ~is_real & (year + month + day).notna()).any():
            refuse(day, wrong, "and that month or year has no such day.")
        return dates.dt.strftime("%Y-%m-%d").rename("the date")

    def _wants_an_hour(self, column: Column, *, is_date: bool, date_order: str | None) -> bool:
        """Whether the column has only days. A time that is whole needs no column hour."""
        moments = times.in_utc(column, date_order).dropna()
        if not (moments == moments.dt.floor("D")).all():
            return False
        is_text = column.map(type).isin([str, int]).any()
        if is_date or is_text:
            return is_date or not texts(column).str.contains(times.WITH_AN_HOUR).any()
        if texts(self._given["hour"]).dropna().str.fullmatch("0+").all():
            return False
        raise BadInput(
            f"{column.name} is always at midnight, and {self._given['hour'].name} gives other hours. "
            f"If it is only the day, give --column '{column.name}=date'."
        )

    def _at_midnight(self, dates: Column, date_order: str | None) -> Column:
        days = times.in_utc(dates, date_order)
        if (timed := days.notna() & (days != days.dt.floor("D"))).any():
            refuse(dates, timed, "which has a time of day, and another column gives one too. Keep one.")
        return days

    def _clock_from_parts(self) -> Column:
        seconds = self._clock("hour")
        if seconds is None:
            hours = self._take("hour")
            text = cells.written(hours).str.replace(times.NO_DATE, "", regex=True)
            if (wrong := text.notna() & ~text.str.fullmatch(times.TIME_OF_DAY, case=False)).any():
                refuse(hours, wrong, "which is not an hour or a time of day.")
            day = pd.Timestamp("2000-01-01")
            seconds = (times.in_utc((f"{day:%Y-%m-%d} " + text).rename(hours.name), None) - day).dt.total_seconds()
        for name, step_s, whole_s in (("minute", 60, 3600), ("second", 1, 60)):
            if name not in self._given or (seconds % whole_s > 0).any():
                break
            seconds = seconds + step_s * self._whole_numbers(name)
        return seconds

    def _clock(self, name: str) -> Column | None:
        """Seconds from midnight, if the column has bare numbers such as 11 or 1100."""
        column = self._given[name]
        text = cells.written(column)
        digits = (
            text.str.extract(f"^{_BARE_CLOCK}$", flags=re.IGNORECASE)[0].str.replace(",", ".").str.removesuffix(".0")
        )
        if digits.isna().all() or (digits.isna() & text.notna()).any():
            return None
        form = self._units[name].clock or self._form_of_clock(name, digits.dropna())
        if form is None:
            return None
        self.used.add(name)
        values = digits.astype(float)
        if form in ("hours", "days"):
            seconds = (values * (3600 if form == "hours" else _DAY_S)).round()
            wrong = seconds > _DAY_S
        else:
            packed = values * (100 if form == "hhmm" else 1)
            minute, second = packed // 100 % 100, packed % 100
            seconds = 3600 * (packed // 10_000) + 60 * minute + second
            wrong = (minute >= 60) | (second >= 60) | (seconds > _DAY_S) | (values % 1 > 0)
        if wrong.any():
            refuse(column, wrong, "which is not a time of day such as 11, 1100 or 11:00.")
        return seconds

    def _form_of_clock(self, name: str, digits: Column) -> str | None:
        """One for the whole column: 30 beside 1130 is half past midnight. None for numbers that hold a date."""
        width = digits.str.partition(".")[0].str.len().max()
        has_decimals = digits.str.contains(".", regex=False)
        if width == 5 or width > 6:
            return None
        if not has_decimals.any():
            return "hours" if width <= 2 else "hhmm" if width <= 4 else "hhmmss"
        if name == "hour":
            return "hours"
        if self._has_serials and (digits.astype(float) < 1).all():
            return "days"
        return refuse(
            digits.rename(self._given[name].name),
            has_decimals,
            "which could be hours, hours and minutes, or a share of a day. "
            f"If it is hours, give --column '{self._given[name].name}=hour'.",
        )


def _durations(seconds: Column) -> Column:
    return (seconds * 1000).round().astype("timedelta64[ms]").astype("timedelta64[us]")
