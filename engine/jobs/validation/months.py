"""A validation's sums for whole months, which make statistics over years quick."""

from datetime import date, timedelta
from itertools import groupby

import pandas as pd
import pyarrow as pa

from ....sql import Version
from ....sql.spans import EARLIEST, Span
from ....sql.writing.transaction import Transaction
from ..common.sql_files import sql_beside
from .mixed_days import sums_of_mixed_days

_SUMMED_BEFORE = "SELECT summed_before FROM stored.summed_validations WHERE version_id = $id"
_MOST_ROWS_IN_A_FILE = 1_000_000


def sum_months(transaction: Transaction, version: Version) -> None:
    """Those that this run has changed or closed. The newest stays open, or each new day would cost a month's work."""
    months = _months_changed(transaction, version, since_run=0)
    if not months:
        return
    newest = max(months)
    changed = _months_changed(transaction, version, since_run=transaction.run_id - 1)
    summed_before = max(transaction.column(_SUMMED_BEFORE, id=version.id), default=EARLIEST)
    to_do = sorted(month for month in months - {newest} if month in changed or month >= summed_before)
    for _, of_a_year in groupby(to_do, key=lambda month: month.year):
        _replace(transaction, version, list(of_a_year))
    if newest != summed_before:
        transaction.remove("summed_validations", pd.DataFrame({"version_id": [version.id]}))
        transaction.append("summed_validations", {"version_id": [version.id], "summed_before": [newest]})


def _months_changed(transaction: Transaction, version: Version, since_run: int) -> set[date]:
    return {day.replace(day=1) for day, _ in transaction.changed_days([version.id], since_run)}


def _replace(transaction: Transaction, version: Version, months: list[date]) -> None:
    transaction.remove("validation_months", pd.DataFrame({"version_id": version.id, "day": months}))
    waiting: list[pa.Table] = []
    for month in months:
        waiting.append(sums_of_month(transaction, version, month))
        if month == months[-1] or sum(map(len, waiting)) > _MOST_ROWS_IN_A_FILE:
            transaction.append("validation_months", *waiting)
            waiting = []


def sums_of_month(transaction: Transaction, version: Version, first_day: date) -> pa.Table:
    last_day = (first_day + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    mixed = sums_of_mixed_days(transaction, version, Span(first_day, last_day))
    about = {"id": version.id, "first": first_day, "last": last_day}
    return transaction.arrow(sql_beside(__file__, "monthly_sums"), of_mixed_days=mixed, **about)
