"""Text that a spreadsheet would take for a formula."""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+$)|[\t\r]")


def defused(value: Any) -> Any:
    """With an apostrophe before it, which spreadsheets take to mean text."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    safe = table.rename(columns=defused)
    for index, kind in enumerate(each.kind for each in table.dtypes):
        if kind == "O":
            safe.isetitem(index, table.iloc[:, index].map(defused).array)
    return safe
