import json

import pytest

from obscalc.errors import ObscalcError
from obscalc.sql import Archive


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("guard") / "archive")
    with archive.write("test", create=True) as transaction:
        transaction.append("footprints", {"fov_id": ["a", "b"], "platform": ["Metop-B", "Metop-C"]})
    (archive.folder.parent / "outside.csv").write_text("x\n1\n")
    return archive


@pytest.mark.parametrize(
    "sql",
    [
        "FROM footprints;",
        "DESCRIBE footprints",
        "SUMMARIZE footprints",
        "PIVOT footprints ON platform USING count(*) GROUP BY fov_id",
        "EXPLAIN ANALYZE FROM footprints",
        "EXPLAIN (FORMAT json) FROM footprints",
        "explain (analyze, format 'json') from footprints",
        "EXPLAIN ANALYZE (FORMAT json) FROM footprints",
        "-- why so slow, at 45° N?\nEXPLAIN FROM footprints",
        "/* a */ EXPLAIN /* b */ ANALYZE -- c\n FROM footprints",
        "EXPLAIN (SELECT 1) UNION (SELECT 2)",
        "EXPLAIN PIVOT footprints ON platform IN ('Metop-B') USING count(*)",
        "PRAGMA table_info('footprints')",
        "-- its columns\npragma TABLE_INFO(footprints);",
        "PRAGMA show_tables",
        "PRAGMA version",
        "PRAGMA database_size",
        "CALL pragma_table_info('footprints')",
        "SELECT count(copy.fov_id) FROM footprints copy",
        "-- drop table, copy\nSELECT 'copy'",
    ],
)
def test_queries_run(guarded, sql):
    assert len(guarded.query(sql))


@pytest.mark.parametrize(
    "sql",
    [
        "COPY footprints TO '{data}'",
        "EXPLAIN ANALYZE COPY footprints TO '{data}'",
        "EXPLAIN (ANALYZE) COPY footprints TO '{data}'",
        "-- a comment\nEXPLAIN ANALYZE COPY footprints TO '{data}'",
        "EXPLAIN (ANALYZE, FORMAT json) /* ) SELECT 1 */ COPY footprints TO '{data}'",
        "EXPLAIN (FORMAT json) SELECT 1; COPY footprints TO '{data}'",
        "EXPLAIN ANALYZE PRAGMA disable_optimizer",
        "PRAGMA table_info('footprints'); COPY footprints TO '{data}'",
        "PRAGMA /* version */ disable_optimizer",
        "PRAGMA enable_profile",
        "PRAGMA copy_database('archive', 'memory')",
        "PRAGMA threads = 1",
        "CALL checkpoint()",
        "COPY (PIVOT footprints ON platform USING count(*)) TO '{data}'",
        "WITH written AS (COPY footprints TO '{data}') SELECT 1",
        """WITH "--" AS (/* a comment */ COPY footprints TO '{data}') SELECT 1""",
        "WITH written AS (\u200bCOPY footprints TO '{data}') SELECT 1",
        "SELECT 1; COPY footprints TO '{data}'",
        "FROM '{outside}'",
        "FROM enable_logging(storage = 'file', storage_path = '{data}.csv')",
        "FROM query('FROM enable_logging()')",
        "DROP VIEW footprints",
        "ATTACH '{outside}.duckdb'",
        "SET enable_external_access = true",
        "",
    ],
)
def test_nothing_else_runs(guarded, sql):
    [data] = guarded.folder.rglob("*.parquet")
    before = data.read_bytes()
    with pytest.raises(ObscalcError):
        guarded.query(sql.format(data=data, outside=guarded.folder.parent / "outside.csv"))
    assert data.read_bytes() == before


def test_the_columns_and_the_plan_are_those_of_the_view(guarded):
    assert list(guarded.query("PRAGMA table_info('footprints')")["name"]) == list(guarded.query("FROM footprints"))
    assert json.loads(guarded.query("EXPLAIN (FORMAT json) FROM footprints")["explain_value"][0])


def test_caps_on_rows_and_time(guarded):
    assert list(guarded.query("FROM range(1000000000)", most_rows=5000)["range"]) == list(range(5000))
    with pytest.raises(ObscalcError, match="stopped after"):
        guarded.query("SELECT sum(hash(range)) FROM range(100000000000)", longest_s=0.1)
    with pytest.raises(ObscalcError, match="needs over 50 MB"):
        guarded.query("SELECT len(list(range)) FROM range(100000000)", most_mb=50)


def test_queries_that_share_an_opening_are_guarded_too_and_outlive_a_refusal(guarded):
    outside = guarded.folder.parent / "outside.csv"
    with guarded.queries() as query:
        for sql in (f"COPY footprints TO '{guarded.folder}/data/copy.csv'", f"FROM '{outside}'", "SET threads = 1"):
            with pytest.raises(ObscalcError):
                query(sql)
        assert len(query("FROM footprints")) == 2
    assert not (guarded.folder / "data/copy.csv").exists()
