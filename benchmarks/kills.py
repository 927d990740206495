"""Kill ingest, update and compact at random moments, and count the archives that come out sound. Simulated data.

python benchmarks/kills.py [KILLS]

Sound: it holds exactly the old state or the new, the same command then gives the new, and verify finds no damage.
"""

import shutil
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.ingest import ingest
from obscalc.sql import Archive, compact, verify

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import faults, records
from support.files import put


def jobs(folder):
    """Each with the archive that it starts from."""
    days, archive = pd.date_range("2020-01-01", periods=6), Archive(folder / "start")
    put(archive, records.daily_profiles(days[:4], 0, site="a"))
    put(archive, records.daily_profiles(days, 0, 1.0, kind="product", source="l2"))
    records.only_these_levels(archive, "[update]\nmonitor = false")
    engine.update(archive)
    records.daily_profiles(days[2:], 0, 0.5, site="a").to_parquet(corrected := folder / "corrected.parquet")
    for name, job in (
        ("ingest", partial(ingest, paths=corrected)),
        ("update", engine.update),
        ("compact", partial(compact, keep_hours=0)),
    ):
        before, old = shutil.copytree(archive.folder, folder / name), faults.state_of(archive)
        assert faults.status_of(partial(job, archive), int) == 0
        yield name, job, before, old, faults.state_of(archive)


def seconds_of(job, before):
    with tempfile.TemporaryDirectory() as name:
        archive, start = Archive(shutil.copytree(before, Path(name) / "timed")), time.perf_counter()
        assert faults.status_of(partial(job, archive), int) == 0
        return time.perf_counter() - start


def outcome(job, archive, delay_s, old, new):
    """None if the job ended before the kill."""
    runs, process = len(archive.query("FROM runs")), faults.started(partial(job, archive))
    process.join(delay_s)
    process.kill()
    process.join()
    if process.exitcode == 0:
        return None
    committed = len(archive.query("FROM runs")) > runs
    was_whole = faults.state_of(archive) == (new if committed else old)
    job(archive)
    is_sound = was_whole and faults.state_of(archive) == new and verify(archive).is_sound
    return "NOT SOUND" if not is_sound else "sound, killed after its commit" if committed else "sound, killed before"


if __name__ == "__main__":
    random, counts, seconds = np.random.default_rng(0), Counter(), {}
    with tempfile.TemporaryDirectory() as name:
        cases = list(jobs(folder := Path(name)))
        while counts.total() < int(sys.argv[1] if sys.argv[1:] else 1000):
            title, job, before, old, new = cases[counts.total() % len(cases)]
            if counts.total() % 30 < len(cases):  # a machine that slows down would get no kill near the commit
                seconds[title] = seconds_of(job, before)
            archive = Archive(shutil.copytree(before, folder / "trial"))
            if found := outcome(job, archive, random.uniform(0, 1.1 * seconds[title]), old, new):
                counts[title, found] += 1
            shutil.rmtree(archive.folder)
            if found and counts.total() % 100 == 0:
                print(counts.total(), dict(sorted(counts.items())), flush=True)
    sys.exit(any(found == "NOT SOUND" for _, found in counts))
