"""Simulated files of a satellite at its full rate, and an ingest beside the first release's."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from workload import Release

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import iasi_files as iasi
from support.files import profile

DAY, LINES, LAUNCHES = pd.Timestamp("2020-03-25"), 10_800, 1_500


def swath(day=DAY):
    """A day's lines of 120 footprints, 2,200 km wide, under a sun-synchronous orbit."""
    seconds = (8 * np.arange(LINES)[:, None] + np.arange(120) // 4 * 8 / 37).ravel()
    along, across = 2 * np.pi * seconds / 6082, np.tile(np.linspace(-0.173, 0.173, 120), LINES)
    x, y, z, tilt = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along), np.sin(across), np.radians(98.7)
    longitude = np.degrees(np.arctan2(y * np.cos(tilt) - z * np.sin(tilt), x)) - seconds / 240
    rows = {"time": day + pd.to_timedelta(seconds.round(3), "s"), "longitude": (longitude + 180) % 360 - 180}
    return pd.DataFrame(rows | {"latitude": np.degrees(np.arcsin(y * np.sin(tilt) + z * np.cos(tilt)))})


def launches(day=DAY):
    random = np.random.default_rng((day - DAY).days)
    rows = {"time": day + pd.to_timedelta(np.sort(random.choice(1440 * 60, LAUNCHES, replace=False)), "s")}
    rows["latitude"] = np.degrees(np.arcsin(random.uniform(-1, 1, LAUNCHES))).round(4)
    return pd.DataFrame(rows | {"longitude": random.uniform(-180, 180, LAUNCHES).round(4)})


def write_spectra(path, footprints):
    """A table with the lists `channels` and `radiance`, of one channel each."""
    random, count = np.random.default_rng(0), len(footprints)
    table = pa.table(footprints.assign(platform="Metop-B", satellite_zenith_deg=random.uniform(0, 58, count)))
    for name, values in (("channels", np.full(count, 1021)), ("radiance", random.uniform(60, 100, count))):
        table = table.append_column(name, pa.ListArray.from_arrays(np.arange(count + 1, dtype=np.int32), values))
    pq.write_table(table.append_column("simulated", pa.repeat(True, count)), path)
    return path


def write_profiles(path, places, **columns):
    """The same few levels at each time and place."""
    levels = profile(simulated=True, **columns).drop(columns=["time", "latitude", "longitude"])
    places.merge(levels, how="cross").to_parquet(path)
    return path


def write_level_2(path, lines):
    """Every pixel has a first guess and every other a final profile, each with its own noise, on 101 levels."""
    random = np.random.default_rng(lines[0])
    water_kg_kg = 0.01 * (iasi.levels_pa(101) / 1e5) ** 4
    has_final = iasi.PIXEL[:, None] % 2 == 0
    with path.open("wb") as file:
        file.write(iasi.main_header("02", len(lines)) + iasi.level_2_grids())
        for line in lines:
            fields = [(206_427, "u1", 5 * has_final)]
            for offset, is_given in ((22, True), (97_702, has_final)):
                noise = random.normal(size=(3, 120, 101))
                temperature = 100 * (iasi.temperatures_k(101, first_guess=True) + noise[0])
                water = 1e7 * water_kg_kg * (1 + noise[1] / 20)
                ozone = 1e8 * iasi.OZONE_KG_KG * (1 + noise[2] / 20)
                fields.append((offset, "u2", np.where(is_given, temperature, 2**16 - 1)))
                fields.append((offset + 24_240, "u4", np.where(is_given, water, 2**32 - 1)))
                fields.append((offset + 72_720, "u2", np.where(is_given, ozone, 2**16 - 1)))
            file.write(iasi.level_2_line(line, more=fields))
    return path


def ingest_beside_the_first_release(what, path, count, folder, checksums):
    """Into the new archives `now` and `ba89c84`. Gives whether the query `checksums` has one answer in both."""
    costs, answers = [], []
    for name, release in (("now", Release.present()), ("ba89c84", Release.first(folder / "released"))):
        archive = folder / name
        costs.append(release.run(archive, "ingest", path))
        report(f"{what}, {name}", count, costs[-1])
        answers.append(release.query(archive, checksums))
    agrees = len(answers[0]) > 0 and answers[0].equals(answers[1])
    print(f"{costs[1].seconds / costs[0].seconds:.1f} times as fast. The archives", "agree." if agrees else "DISAGREE.")
    return agrees


def report(what, count, cost):
    print(f"{what:<44}{cost.seconds:6.1f} s {count / cost.seconds:7.0f} a second {cost.peak_mb:6.0f} MB", flush=True)
