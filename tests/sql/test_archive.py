import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from obscalc.errors import ObscalcError
from obscalc.sql import Archive, Version, files
from obscalc.sql.catalogue import literal
from obscalc.sql.columns import list_column


def add(archive, *ids):
    with archive.write("test", create=True) as transaction:
        transaction.append("footprints", {"fov_id": list(ids)})


def ids(archive):
    return sorted(archive.query("FROM footprints")["fov_id"])


def test_a_commit_shows_in_all_tables_at_once_and_readers_keep_their_snapshot(archive):
    add(archive, "a")
    with archive.snapshot() as earlier:
        with archive.write("test") as transaction:
            transaction.append("footprints", {"fov_id": ["b"]})
            transaction.remove("footprints", pd.DataFrame({"fov_id": ["a"]}))
            transaction.append("profiles", {"profile_id": ["p"], "kind": "sonde"})
            assert ids(archive) == ["a"]
            assert archive.query("FROM profiles").empty
        assert ids(archive) == ["b"]
        assert len(archive.query("FROM profiles")) == 1
        assert earlier.column("SELECT fov_id FROM footprints") == ["a"]


def test_a_job_that_fails_leaves_nothing_behind(archive):
    add(archive, "a")
    before = sorted(archive.folder.rglob("*.*"))
    with pytest.raises(KeyboardInterrupt), archive.write("test") as transaction:
        transaction.append("footprints", {"fov_id": ["b"]})
        raise KeyboardInterrupt
    assert ids(archive) == ["a"]
    assert sorted(archive.folder.rglob("*.*")) == before


def test_a_writer_that_dies_leaves_the_old_state_and_no_lock(archive):
    add(archive, "a")
    code = f"""
import os
from obscalc.sql import Archive
with Archive({str(archive.folder)!r}).write("test") as transaction:
    transaction.append("footprints", {{"fov_id": ["lost"]}})
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    add(archive, "b")
    assert ids(archive) == ["a", "b"]


def test_writers_take_turns(archive):
    writers = [threading.Thread(target=add, args=(archive, name)) for name in "abc"]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert ids(archive) == ["a", "b", "c"]
    assert sorted(archive.query("FROM runs")["run_id"]) == [1, 2, 3]


@pytest.mark.parametrize("name", ["it's é, too", "year=2020 [a]*"])
def test_a_moved_archive_opens_also_in_plain_duckdb(archive, tmp_path, monkeypatch, name):
    add(archive, "a")
    moved = Archive(shutil.move(archive.folder, tmp_path / name))
    add(moved, "b")
    assert ids(moved) == ["a", "b"]
    monkeypatch.chdir(moved.folder)
    with duckdb.connect("archive.duckdb", read_only=True) as plain:
        assert plain.sql("SELECT count(*) FROM footprints").fetchall() == [(2,)]


def test_a_backslash_in_the_path_is_no_slash(tmp_path):
    add(archive := Archive(tmp_path / "a\\b"), "a")
    assert ids(archive) == ["a"]


@pytest.mark.parametrize("name", ["which?", os.fsdecode(b"caf\xe9")], ids=["question mark", "Latin-1"])
def test_a_folder_that_the_libraries_cannot_write_in_is_refused(tmp_path, name):
    with pytest.raises(ObscalcError, match="must be UTF-8, with no question mark"):
        add(Archive(tmp_path / name), "a")
    assert not any(tmp_path.iterdir())


def test_the_log_of_a_plain_duckdb_that_was_killed_is_not_replayed_on_a_later_commit(archive):
    add(archive, "a")
    log = archive.folder / "archive.duckdb.wal"
    with duckdb.connect(archive.folder / "archive.duckdb") as plain:
        plain.execute("CREATE OR REPLACE VIEW footprints AS SELECT 'stale' AS fov_id")
        left = {path: path.read_bytes() for path in (log, log.with_suffix(""))}
    for path, content in left.items():
        path.write_bytes(content)
    add(archive, "b")
    assert ids(archive) == ["a", "b"]


def test_ctrl_c_stops_a_query(archive):
    add(archive, "a")
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    press = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt), archive.snapshot() as snapshot:
            press.start()
            snapshot.column("SELECT sum(hash(range)) FROM range(10_000_000_000)")
    finally:
        press.cancel()
        assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


def test_a_missing_value_stays_missing_on_its_way_in_and_out(archive):
    assert list_column([np.ma.masked_equal([1.0, -999], -999), np.array([3.0])]).to_pylist() == [[1, None], [3]]
    add(archive, "a")
    for most_rows in (None, 5):
        found = archive.query(f"SELECT [250.0, {literal(np.nan)}]::DOUBLE[] AS levels", most_rows=most_rows)
        np.testing.assert_array_equal(np.stack(found["levels"]).tolist(), [[250, np.nan]])


def test_nan_is_stored_as_null_also_in_lists(archive):
    with archive.write("test", create=True) as transaction:
        levels = list_column([np.array([250.0, np.nan])])
        transaction.append(
            "profiles", {"profile_id": ["p"], "kind": "sonde", "top_hpa": [np.nan], "temperature_k": levels}
        )
    assert len(archive.query("FROM profiles WHERE top_hpa IS NULL")) == 1
    assert archive.query("SELECT count(temperature_k), count(*) FROM profile_levels").to_numpy().tolist() == [[1, 2]]


def test_a_name_moves_and_its_old_version_stays(archive):
    first, second = Version("tuning", 1, {"a": 1, "b": 2}), Version("tuning", 1, {"a": 1, "b": 3})
    assert first.id == Version("tuning", 1, {"b": 2, "a": 1}).id != second.id
    for version in (first, second):
        with archive.write("test", create=True) as transaction:
            transaction.name(version, "t")
    with archive.snapshot() as snapshot:
        assert snapshot.find("tuning", "t") == second
        assert snapshot.find("tuning", first.id) == first


def test_the_manifests_add_up_to_the_catalogue(archive):
    add(archive, "a", "b")
    with archive.write("test") as transaction:
        transaction.remove("footprints", pd.DataFrame({"fov_id": ["a"]}))
    manifests = [json.loads(path.read_text()) for path in archive.folder.glob("manifests/*.json")]
    listed = {file["path"] for m in manifests for file in m["files"]} - {
        path for m in manifests for path in m["retired"]
    }
    assert listed == set(archive.query("FROM catalogue.files")["path"]) != set()


def test_a_newer_format_is_refused(archive):
    add(archive, "a")
    with duckdb.connect(archive.folder / "archive.duckdb") as plain:
        plain.execute("UPDATE catalogue.format SET number = 99")
    for attempt in (ids, add):
        with pytest.raises(ObscalcError, match="format 99"):
            attempt(archive)


def test_every_view_and_column_has_a_comment(archive):
    add(archive, "a")
    public = "database_name = 'archive' AND schema_name = 'main' AND NOT internal"
    for listing in ("duckdb_views()", "duckdb_columns()"):
        comments = archive.query(f"SELECT comment FROM {listing} WHERE {public}")["comment"]
        assert len(comments) > 10
        assert comments.notna().all()


def test_the_commented_settings_are_the_defaults(archive):
    add(archive, "a")
    defaults, path = archive.settings, archive.folder / "obscalc.toml"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line[2:] if " = " in line and line[2].islower() else line for line in lines))
    assert "\nradius_km" in path.read_text()
    assert archive.settings == defaults


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[tuning]\nholdut = 0.5", "tuning.holdut: no such setting"),
        ("[collocation.sonde]\nradius_km = -1", "sonde.radius_km"),
    ],
)
def test_a_mistake_in_the_settings_is_named(archive, text, message):
    add(archive, "a")
    (archive.folder / "obscalc.toml").write_text(text)
    with pytest.raises(ObscalcError, match=message):
        _ = archive.settings


def test_a_row_group_of_sums_holds_one_variable_unless_they_are_short(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_ROWS_IN_A_GROUP", 10)
    variables = list("a" * 13 + "b" * 4 + "c" * 5 + "d" * 6)
    keys = {"version_id": "v", "vertical": "levels", "smoothed": False, "site": "s", "day": date(2021, 1, 1)}
    rows = pa.Table.from_pylist([keys | {"variable": each} for each in variables[::-1]])
    rows = pa.concat_tables([rows, pa.Table.from_pylist([keys | {"vertical": "other", "variable": "e"}])])
    files.write_parquet(tmp_path / "sums.parquet", "validation_days", rows)
    with pq.ParquetFile(tmp_path / "sums.parquet") as file:
        groups = ["".join(file.read_row_group(index)["variable"].to_pylist()) for index in range(file.num_row_groups)]
    assert groups == ["a" * 10, "aaa", "bbbbccccc", "dddddd", "e"]
