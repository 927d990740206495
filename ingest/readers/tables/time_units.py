"""What a heading or a row of units says of a column of times: its zone, its format or its epoch."""

import re
from dataclasses import dataclass

import pandas as pd

from . import units

_SINCE = re.compile(r"(\w+) since (\d{4}-\d\d?-\d\d?(?:[ t]\d\d?:\d\d(?::[\d.]+)?)?)")
_ZONE = re.compile(r"(?:utc|gmt|ut|z)(?: ?([+-])(\d\d?)(?::?(\d\d))? ?h?)?(?![a-z])")
_FORMAT = re.compile(r"(?:y{2,4}|mon|m{1,3}|d{1,3}|hh(?:24)?|mi|ss?|[t:./ -])*")
_HOURS = ("h", "hr", "hrs", "hour", "hours")
_NO_NEWS = ("date", "time", "datetime", "iso", "iso8601", "iso 8601", "year", "yr", "month", "day", "minute", "second")


@dataclass(frozen=True)
class TimeUnit:
    ahead_of_utc: pd.Timedelta = pd.Timedelta(0)  # noqa: RUF009 - it cannot change
    date_order: str | None = None
    clock: str | None = None  # what a bare time of day is: "hours", "hhmm" or "hhmmss"
    epoch: pd.Timestamp | None = None
    step_s: float = 0.0


def time_unit(unit: str) -> TimeUnit | None:
    """None if it is not understood, or names a zone without saying how far that is from UTC.

    `unit` is such as UTC+1, dd/mm/yyyy, hhmm or days since 2020-01-01.
    """
    text = " ".join(re.sub(r"[_,]", " ", unit.lower().replace("−", "-")).split())
    ahead = pd.Timedelta(0)
    zone = _ZONE.search(text)
    if zone:
        text = (text[: zone.start()] + text[zone.end() :]).strip()
        if zone[1]:
            ahead = pd.Timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0)) * (1 if zone[1] == "+" else -1)
    if since := _SINCE.fullmatch(text):
        step = units.conversion(since[1], "elapsed_s")
        epoch = pd.to_datetime(since[2].upper(), errors="coerce")
        return TimeUnit(ahead, epoch=epoch, step_s=step[0]) if step and pd.notna(epoch) else None
    if text in _HOURS:
        return TimeUnit(ahead, clock="hours")
    if text in _NO_NEWS:
        return TimeUnit(ahead)
    if not _FORMAT.fullmatch(text):
        return None
    order = "dmy" if re.match(r"d+\W?m+\W?y", text) else "mdy" if re.match(r"m+\W?d+\W?y", text) else None
    return TimeUnit(ahead, order, text if text in ("hhmm", "hhmmss") else None)
