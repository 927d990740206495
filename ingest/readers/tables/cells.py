"""The cells of a user's table as numbers, times and truth values, however people write them."""

import re
from datetime import UTC, date, datetime
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from dateutil import parser as date_parser

from ....errors import BadInput

Column = Any  # a pandas Series, named, whose index says where each cell is in its file

FILL_VALUES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False)
_YEAR_FIRST = re.compile(r"\D*(\d{1,2}:[\d:.]+\D+)?(\d{4}\D+\d{1,2}\D+\d|\d{8})")
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d{1,2}) ?([./ -]) ?(\d{1,2}) ?\2 ?(\d{4}|\d{2})(?![\d:])")
_NAMED_OFFSET = re.compile(r"(?:UTC|GMT)\s*(?=[+-]\d)")


def refuse(column: Column, wrong: Column, why: str) -> NoReturn:
    """Name the first wrong cell."""
    place = column.index[np.asarray(wrong)][0]
    value = column[place]
    shown = "is empty" if pd.isna(value) else f"is {value:g}" if isinstance(value, float) else f"is {str(value)[:60]!r}"
    raise BadInput(f"{column.index.name} {place}: {column.name} {shown}, {why}")


def texts(column: Column) -> Column:
    """Trimmed, with missing for an empty cell. A whole number, as a WMO site often is, gets no '.0'."""
    if column.dtype == object or pd.api.types.is_float_dtype(column):
        column = column.map(lambda cell: f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else cell)
    trimmed = column.astype("str").str.normalize("NFC").str.replace("\xa0", " ").str.strip()
    return trimmed.mask(trimmed == "")


def _written(column: Column) -> Column:
    text = texts(column)
    return text.mask(text.str.lower().isin(_NO_VALUE))


def decimal_mark(columns: list[Column]) -> str:
    """One for the whole table. Only a mark with three digits after it can be a separator of thousands."""
    cells = [
        texts(column[column.map(type).isin([str])]) for column in columns if not pd.api.types.is_numeric_dtype(column)
    ]
    with_comma = [column for column in cells if column.str.contains(",").any()]
    if not with_comma:
        return "."
    every = pd.concat(cells).dropna()
    grouped = every.str.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
    shown = set(every[~grouped].str.extract(r"([.,])\d*(?:[eE][-+]?\d+)?\s*%?$")[0].dropna())
    if len(shown) == 1:
        return str(shown.pop())
    why = "but other numbers have a decimal point." if shown else "and the comma could mark decimals or thousands."
    refuse(with_comma[0], with_comma[0].str.contains(","), f"{why} Save the table with decimal points only.")


def numbers(column: Column, decimal: str = ".", percent: bool = False) -> Column:
    if pd.api.types.is_numeric_dtype(column):
        # A float32 is widened through its shortest decimal, so that 288.15 stays 288.15.
        return column.astype(str).astype(float) if column.dtype == np.float32 else column.astype(float)
    typed = column.map(type).isin([int, float])  # an Excel column can mix numbers and text
    text = _written(column.mask(typed)).str.replace("−", "-")
    if percent:
        text = text.str.rstrip("% ")
    thousands = f"[{',' if decimal == '.' else '.'} '\u2019\u202f]"
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?")
    text = text.mask(grouped, text.str.replace(thousands, "", regex=True)).str.replace(decimal, ".")
    wrong = text.notna() & ~text.str.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    if wrong.any():
        refuse(column, wrong, "which is not a number.")
    return text.astype(float).mask(typed, column[typed].astype(float))


def truths(column: Column) -> Column:
    text = _written(column).str.lower()
    if (wrong := text.notna() & ~text.isin(_TRUTH)).any():
        refuse(column, wrong, "which is neither true nor false.")
    return text.map(_TRUTH).eq(True)


def joined_date_and_time(dates: Column | None, times: Column | None) -> Column:
    """Many tables have the date in one column and the time of day in another."""
    if dates is None or times is None:
        if times is None and dates is not None and not texts(dates).str.contains(":").any():
            raise BadInput(f"{dates.name} has no time of day. Add a column time.")
        return dates if times is None else times
    of_day = texts(times).str.fullmatch(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?\d\d)?", case=False)
    days = texts(dates).str.replace(r"[ T]00:00:00$", "", regex=True)
    return (days + " " + texts(times)).where(of_day, texts(times)).rename(times.name) if of_day.any() else times


def times(column: Column, date_order: str | None) -> Column:
    """In UTC. A time with no zone is taken to be UTC already."""
    if pd.api.types.is_datetime64_any_dtype(column):
        in_utc: Column = pd.to_datetime(column, utc=True)
        return in_utc.dt.tz_localize(None).dt.round("us").astype("datetime64[us]")
    text = _written(column.map(lambda cell: cell.isoformat() if isinstance(cell, date) else cell))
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
        year = year if len(year) == 4 else str(datetime.strptime(year, "%y").year)
        rest = f"{text[: match.start()]} {text[match.end() :].removeprefix('T')}"
        text = f"{datetime(int(year), int(month), int(day)):%Y-%m-%d} {rest}"
    if re.fullmatch(r"[\d.,]+", text) and not re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", text):
        raise ValueError("a bare number has no known epoch")
    # dateutil takes UTC+2 to mean two hours west, fills in whatever a date lacks, and guesses day from month.
    text = _NAMED_OFFSET.sub("", text)
    moment = date_parser.parse(text, default=datetime(1, 1, 1), tzinfos=_zone)
    other = date_parser.parse(text, default=datetime(3, 3, 3), tzinfos=_zone, dayfirst=not _YEAR_FIRST.match(text))
    if moment != other:
        raise ValueError("the date is not whole, or can be read in two ways")
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
