"""Latitudes and longitudes as people write them: 46.81N, W 6.94° or 46°48'36"N."""

import re

import pandas as pd

from .cells import Column, refuse, texts

_SIGNS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_PART = r"\d+(?:[.,]\d+)?"
_POSITION = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+−])?(?P<degrees>{_PART}) ?(?:[°º]|DEG)?"
    rf"(?:(?<![\d.,]) ?(?P<minutes>{_PART}) ?['\u2032\u2019]?"
    rf"(?:(?<![\d.,]) ?(?P<seconds>{_PART}) ?(?:[\"\u2033\u201d]|'')?)?)?"
    r" ?(?P<after>[NSEW])?"
)


def in_degrees(column: Column, name: str, sign_of_heading: float) -> Column:
    """The cells that have a letter or a degree sign become numbers, and the others stay as they are.

    `name` is latitude or longitude. `sign_of_heading` is negative under a heading that counts south or west.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column
    text = texts(column).str.upper()
    marked = text.str.contains(r"[°º]|DEG|^[NSEW] ?[-+−]?\d|[\d'\"] ?[NSEW]$")
    degrees = {}
    for spelling in text[marked].unique():
        if match := _POSITION.fullmatch(spelling):
            try:
                degrees[spelling] = _degrees(match, _SIGNS[name], sign_of_heading)
            except ValueError as error:
                refuse(column, text == spelling, str(error))
    return column.astype(object).mask(text.isin(degrees), text.map(degrees).astype(object)) if degrees else column


def _degrees(match: re.Match[str], signs: dict[str, int], sign_of_heading: float) -> float:
    letters = (match["before"] or "") + (match["after"] or "")
    if letters and letters not in signs:
        raise ValueError(f"where only {' or '.join(signs)} can stand. Are the columns swapped?")
    is_negative = match["sign"] in ("-", "−")
    if letters and is_negative:
        raise ValueError("with both a minus and a hemisphere, which can be read in two ways.")
    whole, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    if max(minutes, seconds) >= 60:
        raise ValueError("which has 60 or more minutes or seconds.")
    sign = signs[letters] * sign_of_heading if letters else -1 if is_negative else 1
    return sign * round(whole + minutes / 60 + seconds / 3600, 10)


def with_hemispheres(column: Column, beside: Column, name: str) -> Column | None:
    """`column` with the letters of the column `beside` it, or None if that holds anything else."""
    letters = texts(beside).str.upper()
    if letters.isna().all() or not letters.dropna().isin(_SIGNS[name]).all():
        return None
    return (texts(column) + letters.fillna("")).rename(column.name)
