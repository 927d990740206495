"""Sums of differences as rows: those of a worker's pairs, and those of several workers added up."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...physics.arrays import Floats
from ...validation.differences import VARIABLES
from ...validation.sums import GroupSums
from ..common.frames import group_numbers

FORM = ["variable", "vertical", "smoothed", "pressure_hpa"]


class SumRows:
    """The sums of some pairs, which are whole overpasses and are numbered from 0."""

    def __init__(self, pairs: pd.DataFrame, keys: pd.DataFrame, verticals: list[str], pressure_hpa: Floats) -> None:
        """Each row of `keys` names a group, and its index a pair that counts there. The rest is by column."""
        group = group_numbers(keys)
        self._keys = keys.iloc[np.unique(group, return_index=True)[1]]
        self._columns = pa.table({"vertical": verticals, "pressure_hpa": pressure_hpa})
        overpass = group_numbers(pairs[["day", "overpass"]])
        members = (keys.index.to_numpy(), group, overpass, pairs["simulated"].to_numpy(bool))
        self._plain = GroupSums(*members)
        self._smoothed = GroupSums(*members)

    def add(self, pairs: slice, plain: Floats, uncertainty: Floats | None, smoothed: Floats | None) -> None:
        """(difference or reference, pair, variable, column). The uncertainty is that of the plain difference."""
        count = plain.shape[1]
        difference, reference = plain.reshape(2, count, -1)
        self._plain.add(pairs, difference, reference, None if uncertainty is None else uncertainty.reshape(count, -1))
        if smoothed is not None and np.isfinite(smoothed[0]).any():
            self._smoothed.add(pairs, *smoothed.reshape(2, count, -1))

    def rows(self) -> pa.Table:
        """One for each group and form that has a difference."""
        forms = {False: self._plain, True: self._smoothed}
        return pa.concat_tables(self._rows(sums, smoothed) for smoothed, sums in forms.items() if not sums.is_empty)

    def _rows(self, group_sums: GroupSums, smoothed: bool) -> pa.Table:
        sums = group_sums.finished()
        is_known = sums["n"] > 0
        group, element = np.nonzero(is_known)
        variable, column = np.divmod(element, len(self._columns))
        rows = {
            name: pa.array(values, pa.date32() if name == "day" else pa.string()).take(group)
            for name, values in self._keys.items()
        }
        rows |= {name: self._columns[name].take(column) for name in self._columns.column_names}
        rows |= {"variable": pa.array(VARIABLES).take(variable), "smoothed": pa.repeat(smoothed, len(group))}
        return pa.table(rows | {name: values[is_known] for name, values in sums.items()})


def added_up(rows: pa.Table, keys: list[str]) -> pa.Table:
    """In the order of the rows, so that the last digits are always the same."""
    names = [name for name in rows.column_names if name not in (*keys, *FORM)]
    added = rows.group_by([*keys, *FORM], use_threads=False).aggregate([(name, "sum") for name in names])
    return added.rename_columns({f"{name}_sum": name for name in names}).select(rows.column_names)


def as_stored(rows: pa.Table) -> pa.Table:
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    for name in ("relative_total", "relative_squares"):
        columns[name] = pc.if_else(pc.greater(rows["relative_n"], 0), rows[name], None)
    columns["simulated"] = pc.greater(rows["simulated"], 0)
    return pa.table(columns)
