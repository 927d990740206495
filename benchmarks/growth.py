"""A day's commands and queries on an archive with the files of a satellite's year, beside a nearly empty one.

python benchmarks/growth.py

One simulated day goes through the commands. Its rows are copied to the 365 days before it, in as many files, commits
and manifests as a day at full rate leaves, with no `compact`. The files are small, but the catalogue lists them at
their full size, so that the views are shaped as they would be. It fails if the two archives give different answers.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import asdict, replace
from datetime import timedelta
from functools import partial
from itertools import product
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from loky import ProcessPoolExecutor
from workload import OBSCALC

from obscalc.sql import Archive
from obscalc.sql.columns import conformed
from obscalc.sql.files import read_rows
from obscalc.sql.writing import joining, manifests
from obscalc.sql.writing.commit import rebuild_catalogue

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import simulation

SCENES, SPECTRA_A_DAY = 8, 1_300_000
COPIED_DAYS = range(-368, -3)  # from the first day; the gap keeps them out of the later days' work
DAY_ASKED_FOR = -183
FIRST_DAY = pd.Timestamp("2022-01-10")
# What each footprint of a day adds, as measured, if each has a model column and is retrieved with kernels.
BYTES_FOR_EACH = {
    ("ingest", "spectra"): 9200,
    ("ingest", "footprints"): 60,
    ("ingest", "profiles"): 3800,
    ("collocate", "matchups"): 20,
    ("retrieve", "cloud_screens"): 60,
    ("retrieve", "profiles"): 4500,
    ("retrieve", "retrievals"): 22_600,
    ("validate", "validation_pairs"): 60,
    ("validate", "comparisons"): 2000,
}
OTHER_BYTES_A_DAY = 2_000_000
MADE_ONCE = ("channel_sets", "instruments", "retrieval_bases", "summed_validations", "validation_months")
# These need a longer record than one day. Then each day's monitoring adds a file to each.
OF_MONITORING = ("trends", "network_trends", "alerts", "tuning_residuals")
FIRST_DAYS_WORK = (
    "ingest {files}",
    "collocate",
    "retrieve --tuning none --first-guess prior --name oe",
    "validate --test oe --reference nwp",
    "validate --test oe --reference sonde",
    "validate --test nwp --reference sonde",
    "monitor",
)
# Of a later day. `update` takes only the new day through the stages. Monitoring reads the whole record, so it is apart.
A_DAYS_WORK = ("ingest {files}", "update", "event 2022-01-10 change")
BY_TIME = "time >= '{day}' AND time < '{next}'"
BY_ID = "fov_id BETWEEN '{day:%Y%m%d}' AND '{next:%Y%m%d}'"
QUERIES = {
    "footprints": "SELECT count(*), sum(latitude) FROM footprints WHERE time::DATE = '{day}'",
    "profiles": f"SELECT count(*), sum(skin_temperature_k) FROM profiles WHERE {BY_TIME}",
    "matchups": f"SELECT count(*), sum(lag_minutes) FROM matchups WHERE {BY_ID}",
    "retrievals": f"SELECT count(*), sum(cost) FROM retrievals WHERE {BY_ID}",
    "spectrum_channels": f"SELECT count(*), sum(bt_k) FROM spectrum_channels WHERE {BY_ID} AND channel = 99",
    "differences": "SELECT count(*), sum(difference) FROM differences WHERE day = '{day}'",
    "validation_days": "SELECT sum(n), sum(total) FROM validation_days WHERE day = '{day}'",
    "differences, by time": f"SELECT count(*), sum(difference) FROM differences WHERE {BY_TIME}",
    "retrievals, by a join": f"SELECT sum(cost) FROM retrievals JOIN footprints USING (fov_id) WHERE {BY_TIME}",
}


def files_of_day(folder, day):
    """Spectra of the first band, each with a model column and a sonde."""
    random = np.random.default_rng(0)
    scenes = simulation.matchups(SCENES, random)
    scenes.places["time"] = day + pd.to_timedelta(8 + np.arange(SCENES), "h")
    radiance = simulation.with_model_error(scenes.truths, random) + simulation.instrument_noise(SCENES, random)
    channels = np.arange(1, 2000, 7)
    spectra = scenes.places.assign(platform="Metop-B", land_fraction=0.0, solar_zenith_deg=130.0, simulated=True)
    spectra = spectra.assign(satellite_zenith_deg=[truth.zenith_deg for truth in scenes.truths])
    folder.mkdir()
    spectra = spectra.assign(channels=[channels] * SCENES, radiance=list(radiance[:, channels - 1]))
    spectra.to_parquet(folder / "spectra")
    columns = scenes.profiles()
    columns.to_parquet(folder / "columns")
    # The copy of each sonde gives the day its rows in `ascents`.
    for source in ("one", "other"):
        sondes = columns.assign(kind="sonde", source=source, site=columns["latitude"].astype(str) + " N")
        sondes.to_parquet(folder / source)
    return folder


def run_all(commands, archive, files):
    for command in commands:
        arguments = [each.format(files=files) for each in command.split()]
        subprocess.run([OBSCALC, *arguments, "--archive", archive], stdout=subprocess.DEVNULL, check=True)


def shifted(rows, days):
    """To another date, in ids as in times."""
    old, new = (f"{day:%Y%m%d}T" for day in (FIRST_DAY, FIRST_DAY + timedelta(days)))
    for index, (name, column) in enumerate(zip(rows.column_names, rows.columns, strict=True)):
        if name.endswith(("fov_id", "profile_id")):
            column = pc.replace_substring(column, old, new)
        elif name in ("spectrum_id", "subject", "file_id"):
            column = pc.binary_join_element_wise(column, new, "")
        elif name in ("day", "time"):
            column = pc.add(column, pa.scalar(timedelta(days))).cast(column.type)
        else:
            continue
        rows = rows.set_column(index, name, column)
    return rows


def write_copies(archive, run, command, table, rows, days):
    """As many files as the run would leave of this table at full rate."""
    of_sondes = table == "profiles" and rows["kind"][0].as_py() == "sonde"
    each = None if of_sondes else BYTES_FOR_EACH.get((command, table))
    size_bytes = each * SPECTRA_A_DAY if each else OTHER_BYTES_A_DAY
    count = math.ceil(size_bytes / joining._MOST_BYTES_OF_A_DAY)

    def new_path(number, contents):
        name = f"{run:06d}-{number:06d}-{uuid.uuid4().hex[:8]}.parquet"
        day = (contents.first_day or "").replace("-", "")
        path = archive / "data" / table / (f"{day[:4]}/{day}-{name}" if contents.is_dated else f"undated/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    rows = shifted(rows if days == DAY_ASKED_FOR else rows[:count], days)
    for number, places in enumerate(np.array_split(np.arange(len(rows)), count)):
        file = joining.written(table, rows[places[0] : places[-1] + 1], partial(new_path, number))
        yield replace(file, contents=replace(file.contents, bytes=size_bytes // count))


def add_a_day(archive, first_runs, rows, days):
    """Each run of the first day is done again, by its manifest. Gives the files."""
    every_file = []
    for run, first in enumerate(first_runs, 1 + len(first_runs) * (1 + COPIED_DAYS.index(days))):
        command = first["runs"][0]["command"]
        files = [
            copy
            for file in first["files"]
            if file["table_name"] not in MADE_ONCE
            for copy in write_copies(archive, run, command, file["table_name"], rows[file["path"]], days)
        ]
        every_file += files
        entries = [asdict(file.contents) | {"path": file.path.relative_to(archive).as_posix()} for file in files]
        changes = [row | {"day": f"{FIRST_DAY + timedelta(days):%F}"} for row in first["changes"]]
        manifest = first | {"files": entries, "changes": changes, "versions": [], "retired": []}
        manifest |= {table: [row | {"run_id": run} for row in manifest[table]] for table in manifests.TABLES}
        manifests.path_of(archive, run).write_text(manifests.as_text(manifest))
    return every_file


def add_a_year(archive):
    first_runs = [manifests.read(archive, run) for run in range(1, manifests.last_run(archive) + 1)]
    rows = {file["path"]: read_rows(archive / file["path"]) for each in first_runs for file in each["files"]}
    monitoring = first_runs[-1]
    with Archive(archive).snapshot() as snapshot:
        for table in set(OF_MONITORING) - {file["table_name"] for file in monitoring["files"]}:
            rows[table] = conformed({"version_id": monitoring["runs"][0]["version_id"]}, snapshot.layout(table))
            monitoring["files"].append({"table_name": table, "path": table})
    with ProcessPoolExecutor(2) as pool:
        days = pool.map(partial(add_a_day, archive, first_runs, rows), COPIED_DAYS, chunksize=20)
        files = [file for day in days for file in day]
    rebuild_catalogue(archive, print)
    return files


def report_files(files):
    counts = pd.DataFrame({"table": [file.contents.table_name for file in files], "as committed": 1})
    counts = counts.groupby("table").sum().sort_values("as committed", ascending=False)
    counts["after compact"] = counts["as committed"]
    for group in joining.groups_to_join(files):
        counts.loc[group[0].contents.table_name, "after compact"] -= len(group) - 1
    counts.loc["all"] = counts.sum()
    print("The files of a year:", counts.to_string(), sep="\n", flush=True)


def by_command(archive, sql):
    command = [OBSCALC, "sql", sql, "--format", "csv", "--archive", archive]
    line = subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines()[1]
    return list(map(float, line.split(",")))


def by_function(archive, sql):
    return Archive(archive).query(sql).iloc[0].tolist()


def by_plain_duckdb(archive, sql):
    with duckdb.connect(archive / "archive.duckdb", read_only=True) as plain:
        return list(plain.execute(f"SET file_search_path = '{archive}'; {sql}").fetchall()[0])


def bare_commit(archive):
    with Archive(archive).write("benchmark") as transaction:
        transaction.append("footprints", {"fov_id": "20220120T000000-x", "time": [pd.Timestamp("2022-01-20")]})


def clocks():
    """The time of day, and the CPU time of this process and its commands, which other work disturbs less."""
    return np.array([time.perf_counter(), time.process_time() + sum(os.times()[2:4])])


def compared(on_small, on_large, repeats):
    """They take turns, and the least cost of each counts. Also gives their answers."""
    costs = np.empty((repeats, 2, 2))
    answers = [None, None]
    for repeat, (side, work) in product(range(repeats), enumerate((on_small, on_large))):
        start = clocks()
        answers[side] = work()
        costs[repeat, side] = clocks() - start
    small, large = costs.min(axis=0)
    return [small[0], large[0], *(large / small)], answers


def query_of(name, day):
    return QUERIES[name].format(day=day.date(), next=day.date() + timedelta(1))


def prepared(folder):
    """The large one has had a second day, with which it has summed its months."""
    small, large = folder / "small", folder / "large"
    run_all(FIRST_DAYS_WORK, small, files_of_day(folder / "first", FIRST_DAY))
    (small / "obscalc.toml").write_text("[update]\nmonitor = false")
    report_files(add_a_year(Path(shutil.copytree(small, large))))
    run_all(A_DAYS_WORK[:2], large, files_of_day(folder / "second", FIRST_DAY + timedelta(1)))
    return small, large


def main(folder):
    small, large = prepared(folder)
    files = files_of_day(folder / "third", FIRST_DAY + timedelta(2))
    rows = {}
    for command in A_DAYS_WORK:
        runs = (partial(run_all, [command], archive, files) for archive in (small, large))
        rows[command.split()[0], "command"], _ = compared(*runs, 1)
    rows["a commit", "function"], _ = compared(partial(bare_commit, small), partial(bare_commit, large), 3)
    asked = {small: FIRST_DAY, large: FIRST_DAY + timedelta(DAY_ASKED_FOR)}
    ways = {"command": by_command, "function": by_function, "plain DuckDB": by_plain_duckdb}
    for name in QUERIES:
        newest = [by_function(archive, query_of(name, FIRST_DAY + timedelta(2))) for archive in asked]
        np.testing.assert_allclose(*newest, rtol=1e-9, err_msg=f"{name}, on the newest day")
        for way, ask in ways.items():
            queries = (partial(ask, archive, query_of(name, day)) for archive, day in asked.items())
            rows[name, way], answers = compared(*queries, 2)
            assert answers[0][0] > 0, f"{name} has no rows"
            np.testing.assert_allclose(*answers, rtol=1e-9, err_msg=f"{name}, by {way}")
    print(pd.DataFrame(rows, ["nearly empty, s", "a year, s", "ratio", "of CPU time"]).T.round(2).to_string())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
