"""The cells of a user's table as numbers, names and truth values, however people write them."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ....errors import BadInput
from ..excel import NO_RESULT

Column = Any  # a pandas Series, named, whose index says where each cell is in its file

FILL_VALUES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False)
_SPREADSHEET_ERROR = r"#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|#+)"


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


def written(column: Column) -> Column:
    """As `texts`, and missing too where a word such as NA says so."""
    text = texts(column)
    if (failed := text.str.fullmatch(_SPREADSHEET_ERROR)).any():
        refuse(column, failed, "which is a spreadsheet's error.")
    if (pending := text.str.endswith(NO_RESULT)).any():
        refuse(column, pending, "a formula with no result. Have a spreadsheet program calculate it, and save it again.")
    return text.mask(text.str.lower().isin(NO_VALUE))


def labels(column: Column) -> Column:
    if isinstance(column.dtype, pd.StringDtype):  # a long table has few labels, and each is judged once
        places, distinct = pd.factorize(column, use_na_sentinel=False)
        if len(distinct) < len(column):
            return labels(column.drop_duplicates()).iloc[places].set_axis(column.index)
    text = written(column)
    return text.mask(text.isin([spelling for fill in FILL_VALUES for spelling in (f"{fill}", f"{fill:g}")]))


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


def numbers(column: Column, decimal: str = ".", percent_in_one: float | None = None) -> Column:
    """A cell may end in % only in a column of shares, where `percent_in_one` gives its unit."""
    if pd.api.types.is_numeric_dtype(column):
        if (infinite := column.isin([-np.inf, np.inf])).any():
            refuse(column, infinite, "which is not a number.")
        # A float32 is widened through its shortest decimal, so that 288.15 stays 288.15.
        return column.astype(str).astype(float) if column.dtype == np.float32 else column.astype(float)
    typed = column.map(type).isin([int, float])  # an Excel column can mix numbers and text
    text = written(column.mask(typed)).str.replace("−", "-")
    in_percent = text.str.endswith("%")
    if percent_in_one:
        text = text.str.rstrip("% \u202f")
    thousands = f"[{',' if decimal == '.' else '.'} '\u2019\u202f]"
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?")
    text = text.mask(grouped, text.str.replace(thousands, "", regex=True)).str.replace(decimal, ".")
    wrong = text.notna() & ~text.str.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    if wrong.any():
        refuse(column, wrong, "which is not a number.")
    values = text.astype(float).mask(typed, column[typed].astype(float))
    return values.mask(in_percent, (values / percent_in_one).round(10)) if percent_in_one else values


def truths(column: Column) -> Column:
    if column.dtype == bool:
        return column
    text = written(column).str.lower()
    if (wrong := text.notna() & ~text.isin(_TRUTH)).any():
        refuse(column, wrong, "which is neither true nor false.")
    return text.map(_TRUTH).eq(True)
