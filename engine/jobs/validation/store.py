"""The differences of a validation's pairs, brought up to date a day at a time."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....progress import Progress, tracked
from ....sql import Version
from ....sql.columns import conformed
from ....sql.spans import Span
from ....sql.writing.transaction import Transaction
from ..common.sql_files import sql_beside
from ..common.table_workers import worked_through
from .pieces import checksum_of, in_order, pieces_of_pairs
from .recipe import ValidationRecipe
from .sum_rows import added_up, as_stored
from .worker import OF_A_DAY, OF_A_SERIES, ValidationWorker

TABLES = (
    "validation_pairs",
    "comparisons",
    "validation_days",
    "validation_yields",
    "validation_series",
    "humidity_tops",
)

_SECONDS_A_PAIR = 4e-4  # on one core
_SECONDS_A_SONDE = 2e-3
_GATHERED_BYTES = 64 << 20
# What a comparison needs of a pair, beyond the columns of `validation_pairs`.
_FOR_WORKERS = pa.schema(
    {"place": pa.string(), "lag_minutes": pa.float64()}
    | {f"{side}_{axis}": pa.float64() for side in ("test", "reference") for axis in ("latitude", "longitude")}
)
_NOT_FOR_WORKERS = ["fov_id", "time", "left_out", "in_range", "trained_on", "surface", "processor", "cloud"]
# By a checksum of each day's rows, since a join would hold them all again.
_CHANGED_DAYS = """
WITH stored_pairs AS (FROM stored.validation_pairs WHERE version_id = $id AND day BETWEEN $first AND $last),
before AS (SELECT version_id, day, bit_xor(md5_number(p::VARCHAR)) AS checksum FROM stored_pairs p GROUP BY ALL),
now AS (SELECT version_id, day, bit_xor(md5_number(p::VARCHAR)) AS checksum FROM found p GROUP BY ALL)
SELECT version_id, day FROM before FULL JOIN now USING (version_id, day)
WHERE before.checksum IS DISTINCT FROM now.checksum
"""
_YIELDS = """
SELECT version_id, site, day, count(*) FILTER (in_range AND left_out IS DISTINCT FROM 'excluded') AS collocated,
       count(*) FILTER (in_range AND left_out IS NULL) AS accepted, mode(sonde_type ORDER BY sonde_type) AS sonde_type,
       mode(processor ORDER BY processor) AS processor,
       list(good_down_to_hpa ORDER BY good_down_to_hpa)
           FILTER (in_range AND left_out IS NULL AND good_down_to_hpa IS NOT NULL) AS good_down_to_hpa
FROM found GROUP BY ALL ORDER BY ALL
"""


def rows_to_store(transaction: Transaction, version: Version, pairs: pd.DataFrame) -> pa.Table:
    layout = pa.unify_schemas([transaction.layout("validation_pairs"), _FOR_WORKERS])
    return conformed(pairs.filter(layout.names).assign(version_id=version.id), layout)


def store_pairs(transaction: Transaction, version: Version, span: Span, pairs: pa.Table) -> list[pa.Table]:
    """From all the span's `rows_to_store`. Gives pieces to `compare`, of the days whose pairs have changed."""
    stored_columns = transaction.layout("validation_pairs").names
    about = {"id": version.id, "first": span.first, "last": span.last}
    days = transaction.arrow(_CHANGED_DAYS, found=pairs.select(stored_columns), **about)
    for table in TABLES:
        transaction.remove(table, days.to_pandas(date_as_object=False))
    is_changed = np.asarray(pc.is_in(pairs["day"], days["day"]))
    is_compared = np.asarray(pairs["left_out"].is_null())
    order = in_order(pairs, is_changed)
    pieces = pieces_of_pairs(ValidationRecipe.of(version), pairs, order[is_compared[order]])
    found = pa.concat_tables([*pieces, pairs.take(order[~is_compared[order]])]).select(stored_columns)
    transaction.append("validation_pairs", found)
    transaction.append("validation_yields", transaction.arrow(_YIELDS, found=found))
    return [piece.drop_columns(_NOT_FOR_WORKERS) for piece in pieces]


def compare(transaction: Transaction, version: Version, pieces: list[pa.Table], progress: Progress) -> None:
    pa.default_memory_pool().release_unused()  # the workers need what the pairing of a large day has left
    core_seconds = sum(_core_seconds(ValidationRecipe.of(version), piece) for piece in pieces)
    results = worked_through(transaction, ValidationWorker, version, pieces, checksum_of, core_seconds)
    gathered: dict[str, list[pa.Table]] = defaultdict(list)
    for index, tables in enumerate(tracked(results, "Comparing", len(pieces), progress)):
        for name, rows in tables:
            gathered[name].append(rows)
        is_last = index + 1 == len(pieces)
        is_full = sum(rows.nbytes for rows in gathered["days"]) > _GATHERED_BYTES
        if is_last or (is_full and pieces[index]["day"][-1] != pieces[index + 1]["day"][0]):
            _store_days(transaction, version, gathered)
            gathered.clear()


def _core_seconds(recipe: ValidationRecipe, pairs: pa.Table) -> float:
    sides = {"test_profile_id": recipe.kind, "reference_profile_id": recipe.reference}
    sondes = sum(len(pairs[side].unique()) for side, kind in sides.items() if kind == "sonde")
    return len(pairs) * _SECONDS_A_PAIR + sondes * _SECONDS_A_SONDE


def _store_days(transaction: Transaction, version: Version, gathered: dict[str, list[pa.Table]]) -> None:
    """From what the workers gave for whole days."""
    if gathered["humidity_tops"]:
        tops = pa.concat_tables(gathered["humidity_tops"]).to_pandas()
        transaction.append("humidity_tops", tops.drop_duplicates(["day", "profile_id"]))
    if gathered["days"]:
        days = as_stored(_of_whole_days(gathered["days"], OF_A_DAY))
        transaction.append("validation_days", days.append_column("version_id", pa.repeat(version.id, len(days))))
    if gathered["series"]:
        sums = _of_whole_days(gathered["series"], OF_A_SERIES)
        series = transaction.arrow(sql_beside(__file__, "daily_series"), sums=sums, id=version.id)
        transaction.append("validation_series", series)


def _of_whole_days(sums: list[pa.Table], keys: list[str]) -> pa.Table:
    """From the sums of pieces in their order. Most days lie in one piece, and need no adding."""
    rows = pa.concat_tables(sums)
    ranges = [pc.min_max(each["day"]) for each in sums]
    cut_days = [later["min"] for earlier, later in pairwise(ranges) if earlier["max"] == later["min"]]
    is_cut = pc.is_in(rows["day"], pa.array(cut_days, pa.date32()))
    return pa.concat_tables([rows.filter(pc.invert(is_cut)), added_up(rows.filter(is_cut), keys)]).sort_by("day")
