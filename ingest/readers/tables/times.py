"""The cells of a user's table as times, however people write them."""

import re
from datetime import UTC, date, datetime

import pandas as pd
from dateutil import parser as date_parser

from ....errors import BadInput
from .cells import Column, refuse, texts, written

_YEAR_FIRST = re.compile(r"\D*(\d{1,2}:[\d:.]+\D+)?(\d{4}\D+\d{1,2}\D+\d|\d{8})")
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d{1,2}) ?([./ -]) ?(\d{1,2}) ?\2 ?(\d{4}|\d{2})(?![\d:])")
# 2020032511, as pandas may write it too, or a date and then 11 or 1100.
_PACKED = re.compile(r"((?:19|20)\d\d(?:\d{4}|-\d\d-\d\d))(?:[ T_]*(\d\d)(\d\d)?(\d\d)?)?(?:\.0| ?Z| ?UTC)?")
_NAMED_OFFSET = re.compile(r"(?:UTC|GMT)\s*(?=[+-]\d)")
TIME_OF_DAY = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?\d\d)?"
# What Excel, Python and pandas put before a time of day that has no date.
NO_DATE = r"^(1899-12-3[01]|190[04]-01-01|1970-01-01|0 days)[ T]"
LAST_YEAR_OF_NO_DATE = 1970
WITH_AN_HOUR = r":|\d{10}|(?:\d{8}|\d{4}-\d\d-\d\d)[ T_]\d\d"
_FIRST_YEAR, _LAST_YEAR = 1905, 2100
TWO_DIGITS_FROM = 50  # 1950: sondes go back that far, and no data comes from the future


def moments(dates: Column | None, times: Column | None, date_order: str | None) -> Column:
    """From the columns date and time, of which one may be absent."""
    if dates is None or times is None:
        if times is None and dates is not None and not texts(dates).str.contains(WITH_AN_HOUR).any():
            raise BadInput(f"{dates.name} has no time of day. Add a column time.")
        return in_utc(dates if times is None else times, date_order)
    given = texts(times).str.replace(NO_DATE, "", regex=True)
    of_day = given.str.fullmatch(TIME_OF_DAY, case=False)
    days = texts(dates).str.replace(r"[ T]00:00:00$", "", regex=True)
    found = in_utc((days + " " + given).where(of_day, given).rename(times.name) if of_day.any() else times, date_order)
    # A launch can be on the eve of its nominal date.
    if (apart := (found - in_utc(dates.mask(of_day), date_order)).abs() > pd.Timedelta(days=2)).any():
        refuse(times, apart, f"but {dates.name} gives another day. Keep the one that is right.")
    return found


def has_dates_alone(column: Column) -> bool:
    if column.dtype.kind == "M":
        return False
    return bool(texts(column).str.fullmatch(r"(?!\d{10})[\d./-]{6,10}").all())


def in_utc(column: Column, date_order: str | None) -> Column:
    """A time with no zone is taken to be UTC already."""
    if pd.api.types.is_datetime64_any_dtype(column):
        found: Column = pd.to_datetime(column, utc=True)
        found = found.dt.tz_localize(None).dt.round("us").astype("datetime64[us]")
    else:
        found = _parsed(column, date_order)
    if (unreal := (found.dt.year < _FIRST_YEAR) | (found.dt.year > _LAST_YEAR)).any():
        refuse(column, unreal, f"which is not in the years {_FIRST_YEAR} to {_LAST_YEAR}.")
    return found


def _parsed(column: Column, date_order: str | None) -> Column:
    text = written(column.map(lambda cell: cell.isoformat() if isinstance(cell, date) else cell))
    spellings = list(text.dropna().unique())
    order = date_order or _evident_order(spellings)
    parsed = {}
    for spelling in spellings:
        try:
            parsed[spelling] = _parse_time(spelling, order)
        except BadInput as error:
            refuse(text, text == spelling, str(error))
        except (ValueError, OverflowError):
            refuse(text, text == spelling, "which is not a date and time such as 2020-04-03 11:30.")
    return text.map(parsed).astype("datetime64[us]")


def _year_last(text: str) -> re.Match[str] | None:
    return None if _YEAR_FIRST.match(text) else _YEAR_LAST.search(text)


def _evident_order(spellings: list[str]) -> str | None:
    dates = [match for spelling in spellings if (match := _year_last(spelling)) and len(match[4]) == 4]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in dates)
    month_first = any(int(match[3]) > 12 for match in dates)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise BadInput(f"and {name} does not say how far it is from UTC. Write an offset such as +01:00.")
    return offset_s


def _parse_time(text: str, order: str | None) -> datetime:
    if match := _year_last(text):
        first, _, second, year = match.groups()
        if order is None and (int(first) != int(second) or len(year) == 2):
            raise BadInput("which can be read day first or month first. Give --date-order dmy or --date-order mdy.")
        day, month = (first, second) if order == "dmy" else (second, first)
        year = year if len(year) == 4 else ("19" if int(year) >= TWO_DIGITS_FROM else "20") + year
        rest = f"{text[: match.start()]} {text[match.end() :].removeprefix('T')}"
        text = f"{datetime(int(year), int(month), int(day)):%Y-%m-%d} {rest}"
    if packed := _PACKED.fullmatch(text):
        day, hour, minute, second = packed.groups("00")
        text = f"{datetime.strptime(day.replace('-', ''), '%Y%m%d'):%Y-%m-%d} {hour}:{minute}:{second}"
    if re.fullmatch(r"[\d.,]+", text):
        raise ValueError("a bare number has no known epoch")
    # dateutil takes UTC+2 to mean two hours west, fills in whatever a date lacks, and guesses day from month.
    text = _NAMED_OFFSET.sub("", text)
    moment = date_parser.parse(text, default=datetime(1, 1, 1), tzinfos=_zone)
    other = date_parser.parse(text, default=datetime(3, 3, 3), tzinfos=_zone, dayfirst=not _YEAR_FIRST.match(text))
    if moment != other:
        raise ValueError("the date is not whole, or can be read in two ways")
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
