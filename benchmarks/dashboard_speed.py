"""The dashboard's pages on ten years of a daily pair at 100 sites, beside ten days of them. All of it is simulated.

python benchmarks/dashboard_speed.py [FOLDER]

Ten days go through the engine, and their rows are copied to the other dates. A time is that of the page's script, with
its queries and figures, and without the browser.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import streamlit as st
from streamlit.testing.v1 import AppTest

from obscalc import dashboard, engine
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.files import profile_of, put, sea_scene

SITES, DAYS, COPIES, COPIES_IN_A_FILE = 100, 10, 365, 10
APP = Path(dashboard.__file__).with_name("app.py").read_text("utf-8")
TABLES = ("profiles", "validation_pairs", "comparisons", "validation_days", "validation_series", "validation_yields")
VIEWS = {
    "overview": {},
    "validation": {},
    "validation, one site": {"site": "Site 7"},
    "validation, one site and platform": {"site": "Site 7", "platform": "Metop-B"},
    "drift": {},
    "drift, one site": {"site": "Site 7"},
    "matchup": {},
    "archive": {},
    "sql": {},
}
OF_A_SITE_AND_MONTH = (
    "FROM differences WHERE site = 'Site 7' AND day BETWEEN '2020-03-01' AND '2020-03-31'",
    "FROM statistics_of(NULL, first_day := '2020-03-01', last_day := '2020-03-31', sites := ['Site 7'])",
    "FROM validation_statistics WHERE site = 'Site 7' AND month = '2020-03-01'",
    "FROM profiles WHERE site = 'Site 7' AND time BETWEEN '2020-03-01' AND '2020-04-01'",
)


def ten_days(archive):
    column, random = profile_of(sea_scene(), simulated=True), np.random.default_rng(0)
    places = [
        column.assign(time=noon, latitude=site - 50.0, longitude=3.0 * site, site=f"Site {site}")
        for noon in pd.date_range("2014-01-01 12:00", periods=DAYS)
        for site in range(SITES)
    ]
    sondes = pd.concat(places)
    product = sondes.drop(columns="site").assign(kind="product", source="l2", platform="Metop-B")
    put(archive, sondes, product.assign(temperature_k=sondes["temperature_k"] + random.normal(0, 1, len(sondes))))
    engine.validate(archive, "l2", "sonde")


def shifted(column):
    if column in ("day", "time"):
        return f"{column} + to_days(days)"
    return f"strftime(strptime({column}[:8], '%Y%m%d') + to_days(days), '%Y%m%d') || {column}[9:]"


def copy_to_ten_years(archive):
    with archive.write("copy") as transaction:
        for table in TABLES:
            rows = transaction.arrow(f"FROM stored.{table}")
            dated = [name for name in rows.column_names if name in ("day", "time") or name.endswith("profile_id")]
            order = "vertical, smoothed, variable, site, day, pressure_hpa" if table == "validation_days" else dated[0]
            for first in range(1, COPIES, COPIES_IN_A_FILE):
                copies = f"range({DAYS * first}, {DAYS * min(first + COPIES_IN_A_FILE, COPIES)}, {DAYS}) r(days)"
                changed = ", ".join(f"{shifted(name)} AS {name}" for name in dated)
                sql = f"FROM (SELECT own.* REPLACE ({changed}) FROM own, {copies}) ORDER BY {order}"
                transaction.append(table, transaction.arrow(sql, own=rows))


def seconds(archive, view):
    """With nothing cached, and then again."""
    os.environ["OBSCALC_ARCHIVE"] = str(archive.folder)
    app = AppTest.from_string(APP.replace('== "overview"', f'== "{view.split(",")[0]}"'), default_timeout=600)
    app.query_params.update(VIEWS[view])
    st.cache_data.clear()
    marks = [time.perf_counter()]
    for _ in range(2):
        assert not app.run().exception
        marks.append(time.perf_counter())
    return np.diff(marks)


def reading(archive, query):
    """Its seconds, and the megabytes that it reads."""
    marks = []
    for sql in ("SELECT 1", query):
        archive.query(sql)
        marks.append((time.perf_counter(), int(Path("/proc/self/io").read_text().split()[1]) / 1e6))
    return np.diff(marks, axis=0)[0]


def main(folder):
    small, large = (Archive(folder / name / "archive") for name in ("ten days", "ten years"))
    for archive in (small, large):
        if not archive.exists:
            archive.folder.parent.mkdir(parents=True)
            ten_days(archive)
            if archive is large:
                copy_to_ten_years(archive)
    print(f"The archive has {large.query('SELECT sum(bytes) FROM catalogue.files').iat[0, 0] / 1e6:,.0f} MB.")
    for query in OF_A_SITE_AND_MONTH:
        print("{:.2f} s, {:.1f} MB read:".format(*reading(large, query)), query, flush=True)
    for view in VIEWS:
        seconds(small, view)  # imports the page
        print(f"{view:34} cold {{:.2f}} s, warm {{:.2f}} s;".format(*seconds(large, view)), end=" ")
        print("ten days: {:.2f} s, {:.2f} s".format(*seconds(small, view)), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
