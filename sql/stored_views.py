"""The views of the schema `stored`, each of which reads the files of one table.

A view must name its files: a wildcard would take in retired and uncommitted ones, and pass over a lost one in silence.
But DuckDB opens every file of a list. So a large table's view is a union of stretches of days, each with a condition
that all its rows meet. DuckDB drops the stretches whose condition contradicts the query's, and opens no file there.
"""

import math

import duckdb

from . import catalogue
from .spans import DATED_BY, TIME_MARGIN_DAYS, Span

MOST_IN_ONE_LIST = 48  # files of a dated table
_BYTES_FOR_EACH_OPENING = 100e6  # a footer grows with its file, and that of so many bytes costs as much as the opening
_OPENINGS_FOR_A_STRETCH = 2.5  # what it costs to plan one
_LONG_DAYS = 31  # a file of more days would make the stretch of its neighbours as long

# The catalogue may hold years of files, so they are grouped in SQL, and each stretch comes as one text.
_STRETCHES = f"""
WITH own AS (
    SELECT path, parse_filename(path) AS name, rows, first_day, last_day, profile_kind,
           1 + bytes / {_BYTES_FOR_EACH_OPENING} AS cost,
           CASE WHEN is_dated IS NOT true THEN 'undated'
                WHEN last_day - first_day > {_LONG_DAYS} THEN 'long' ELSE 'short' END AS family
    FROM catalogue.files WHERE table_name = $table AND rows > 0
),
placed AS (
    SELECT *, floor(sum(cost) OVER (PARTITION BY family, profile_kind ORDER BY name) / $cost_of_each) AS stretch
    FROM own
)
SELECT family <> 'undated', profile_kind, min(first_day), max(last_day), sum(rows), string_agg(path, ' ' ORDER BY name)
FROM placed GROUP BY family, profile_kind, CASE WHEN family <> 'undated' THEN stretch END ORDER BY min(name)
"""
_TOTALS = f"""
SELECT count(*), sum(1 + bytes / {_BYTES_FOR_EACH_OPENING}), min(path) FILTER (rows = 0) FROM catalogue.files
WHERE table_name = $table
"""


def point_views_at_files(connection: duckdb.DuckDBPyConnection) -> None:
    tables = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'layout' AND database_name = 'archive'"
    for (table,) in connection.execute(tables).fetchall():
        point_view_at_files(connection, table)


def point_view_at_files(connection: duckdb.DuckDBPyConnection, table: str, span: Span | None = None) -> None:
    """With a span, the view of a dated table shows those days only."""
    if span and table in DATED_BY:
        paths = files_in(connection, table, span)
        query = f"FROM {catalogue.source_of(table, paths)} WHERE {span.condition(DATED_BY[table])}"
    else:
        query = _all_rows(connection, table)
    connection.execute(f"CREATE OR REPLACE VIEW stored.{table} AS {query}")


def files_in(connection: duckdb.DuckDBPyConnection, table: str, span: Span) -> list[str]:
    return catalogue.files_of(connection, table, f"first_day <= DATE '{span.last}' AND last_day >= DATE '{span.first}'")


def _all_rows(connection: duckdb.DuckDBPyConnection, table: str) -> str:
    [(count, cost, empty_file)] = connection.execute(_TOTALS, {"table": table}).fetchall()
    if table not in DATED_BY or count <= MOST_IN_ONE_LIST:
        return f"FROM {catalogue.source_of(table, catalogue.files_of(connection, table))}"
    # A query on one day plans every stretch, and opens the files of one. This makes the sum of the two least.
    cost_of_each = math.sqrt(_OPENINGS_FOR_A_STRETCH * cost)
    has_time = "time" in connection.table(f"layout.{table}").columns
    stretches = connection.execute(_STRETCHES, {"table": table, "cost_of_each": cost_of_each}).fetchall()
    queries = []
    for is_dated, profile_kind, first_day, last_day, rows, paths in stretches:
        # DuckDB plans from a list's first file. An empty one is quick to open, but tells it nothing of the size.
        source = catalogue.read_parquet([*filter(None, [empty_file]), paths], f"explicit_cardinality = {rows}")
        condition = _met_by_all_rows(table, Span(first_day, last_day), has_time=has_time) if is_dated else "true"
        if profile_kind:
            condition += f" AND kind = {catalogue.quoted(profile_kind)}"
        queries.append(f"SELECT * FROM {source} WHERE {condition}")
    return " UNION ALL ".join(queries)


def _met_by_all_rows(table: str, days: Span, *, has_time: bool) -> str:
    """`Contents.is_dated` has checked that."""
    conditions = [days.condition(DATED_BY[table])]
    if has_time:
        near = days.widened(TIME_MARGIN_DAYS)
        conditions.append(f"time BETWEEN TIMESTAMP '{near.first}' AND TIMESTAMP '{near.last} 23:59:59.999999'")
    return " AND ".join(conditions)
