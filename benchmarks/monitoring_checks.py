"""Monitoring against planted truth, and the cost of a new day. All of it is simulated.

python benchmarks/monitoring_checks.py [quiet found new_day]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import records, series
from support.files import put

SITES = 10


def quiet(folder):
    for memory in (0.7, 0.9, 0.95):
        alarms, covered = series.false_alarms(200, memory=memory), series.trend_coverage(100, memory=memory)
        print(f"Correlation {memory} a day: alerts in {alarms:.1%} of 200 archives; intervals cover {covered:.1%}")


def found(folder):
    for kind, size in (("step", 1.2), ("step", 0.4), ("drift", 0.2), ("drift", 0.1)):
        print(kind, size, series.kinds_found(100, kind, size))


def put_days(archive, days):
    random = np.random.default_rng(len(days))
    sondes = [records.daily_profiles(days, site - 5, site=str(site)) for site in range(SITES)]
    noise_k = random.normal(0, 0.4, (SITES, len(days), 5))
    products = [
        records.daily_profiles(days, site - 5, noise_k[site], kind="product", source="l2") for site in range(SITES)
    ]
    put(archive, pd.concat(sondes), pd.concat(products))


def new_day(folder):
    for days in (2, 3653):
        (folder / str(days)).mkdir()
        archive, dates = Archive(folder / str(days) / "archive"), pd.date_range(end="2024-01-03", periods=days + 3)
        put_days(archive, dates[:-3])
        (archive.folder / "obscalc.toml").write_text("[update]\nmonitor = false")
        engine.update(archive)
        seconds = []
        for index in range(days, days + 3):
            marks = [time.perf_counter()]
            for stage in (
                lambda each, new=dates[index : index + 1]: put_days(each, new),
                engine.update,
                engine.monitor,
            ):
                stage(archive)
                marks.append(time.perf_counter())
            seconds.append(np.diff(marks))
        print(
            "After {} days: ingest {:.2f} s, update {:.2f} s, monitor {:.2f} s".format(
                days, *np.median(seconds, axis=0)
            )
        )


if __name__ == "__main__":
    checks = {each.__name__: each for each in (quiet, found, new_day)}
    for name in sys.argv[1:] or checks:
        with tempfile.TemporaryDirectory() as folder:
            checks[name](Path(folder))
