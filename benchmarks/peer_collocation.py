"""A simulated day of one Metop against 1,500 launches, within 100 km and 3 h, beside HARP and typhon.

python benchmarks/peer_collocation.py [--ours-only]
"""

import shutil
import sys
import tempfile
import timeit
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from workload import OBSCALC, cost_of

from obscalc.engine.collocation.search import find_pairs
from obscalc.engine.jobs.common.frames import points_of
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.files import profile, put

DAY, LINES, LAUNCHES = pd.Timestamp("2020-03-25"), 10_800, 1_500
RADIUS_KM, WINDOW_MIN = 100, 180
BORDER_KM = 0.3  # each tool has its own radius of the Earth


def swath():
    """Lines of 120 footprints, 2,200 km wide, under a sun-synchronous orbit."""
    seconds = (8 * np.arange(LINES)[:, None] + np.arange(120) // 4 * 8 / 37).ravel()
    along, across = 2 * np.pi * seconds / 6082, np.tile(np.linspace(-0.173, 0.173, 120), LINES)
    x, y, z, tilt = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along), np.sin(across), np.radians(98.7)
    longitude = np.degrees(np.arctan2(y * np.cos(tilt) - z * np.sin(tilt), x)) - seconds / 240
    rows = {"time": DAY + pd.to_timedelta(seconds.round(3), "s"), "longitude": (longitude + 180) % 360 - 180}
    return pd.DataFrame(rows | {"latitude": np.degrees(np.arcsin(y * np.sin(tilt) + z * np.cos(tilt)))})


def launches():
    random = np.random.default_rng(0)
    rows = {"time": DAY + pd.to_timedelta(np.sort(random.choice(1440 * 60, LAUNCHES, replace=False)), "s")}
    rows["latitude"] = np.degrees(np.arcsin(random.uniform(-1, 1, LAUNCHES))).round(4)
    return pd.DataFrame(rows | {"longitude": random.uniform(-180, 180, LAUNCHES).round(4)})


def agree(name, theirs, ours):
    """Only pairs on the very limit may differ."""
    inside = (ours.distance_km < RADIUS_KM - BORDER_KM) & (np.abs(ours.lag_minutes) < WINDOW_MIN - 0.1)
    lacking = set(zip(ours.first[inside], ours.second[inside], strict=True)) - theirs
    widest = find_pairs(*POINTS, RADIUS_KM + BORDER_KM, WINDOW_MIN + 0.1)
    extra = theirs - set(zip(widest.first, widest.second, strict=True))
    print(
        f"{name}: {len(theirs):,} pairs to our {len(ours):,}; it lacks {len(lacking)} and adds {len(extra)} clear ones"
    )
    return not (lacking or extra)


def by_typhon(footprints, sondes):
    from typhon.collocations import Collocator

    sets = [
        xr.Dataset(
            {name: ("n", rows[own].to_numpy()) for name, own in (("lat", "latitude"), ("lon", "longitude"))}
            | {"time": ("n", rows["time"].to_numpy("datetime64[ns]")), "row": ("n", np.arange(len(rows)))}
        )
        for rows in (footprints, sondes)
    ]
    return lambda: Collocator().collocate(*sets, max_distance=RADIUS_KM, max_interval=f"{WINDOW_MIN} min")


def for_harp(rows, path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"Conventions": "HARP-1.0", "source_product": path.name})
        file.createDimension("time", len(rows))
        seconds = (rows["time"] - pd.Timestamp("2000-01-01")).dt.total_seconds()
        for name, units, values in (
            ("datetime", "s since 2000-01-01", seconds),
            ("latitude", "degree_north", rows["latitude"]),
            ("longitude", "degree_east", rows["longitude"]),
        ):
            file.createVariable(name, "f8", ("time",)).units = units
            file[name][:] = values
    return path


def our_command(footprints, sondes, folder):
    archive = Archive(folder / "archive")
    put(
        archive,
        pd.concat(profile(**row, site=str(n), simulated=True) for n, row in enumerate(sondes.to_dict("records"))),
    )
    ids = footprints["time"].dt.floor("8s").dt.strftime("%Y%m%dT%H%M%S-B") + (footprints.index % 120).astype(
        str
    ).str.zfill(3)
    with archive.write("ingest") as transaction:
        transaction.append("footprints", footprints.assign(fov_id=ids, platform="Metop-B", simulated=True))
    cost = cost_of(OBSCALC, "collocate", "--archive", archive.folder)
    return cost, len(archive.query("FROM matchups"))


if __name__ == "__main__":
    footprints, sondes = swath(), launches()
    POINTS = points_of(footprints), points_of(sondes)
    ours = find_pairs(*POINTS, RADIUS_KM, WINDOW_MIN)
    search_s = min(timeit.repeat(lambda: find_pairs(*POINTS, RADIUS_KM, WINDOW_MIN), number=1, repeat=3))
    with tempfile.TemporaryDirectory() as name:
        command, stored = our_command(footprints, sondes, folder := Path(name))
        print(
            f"{len(footprints):,} footprints. Our search {search_s:.2f} s; the command {command.seconds:.2f} s, ",
            end="",
        )
        print(f"{command.peak_mb:.0f} MB")
        agreed = [stored == len(ours)]
        if "--ours-only" not in sys.argv:
            found = (search := by_typhon(footprints, sondes))()
            pairs = (
                found[f"{side}/row"].values[index]
                for side, index in zip(("primary", "secondary"), found["Collocations/pairs"].values, strict=True)
            )
            agreed.append(agree("typhon", set(zip(*pairs, strict=True)), ours))
            typhon_s = min(timeit.repeat(search, number=1, repeat=3))
            print(f"typhon's search {typhon_s:.2f} s: {typhon_s / search_s:.1f} times ours")
        if "--ours-only" not in sys.argv and shutil.which("harpcollocate"):
            limits = "-d", f"datetime {WINDOW_MIN} [min]", "-d", f"point_distance {RADIUS_KM} [km]"
            files = for_harp(footprints, folder / "a.nc"), for_harp(sondes, folder / "b.nc"), folder / "pairs.csv"
            harp = cost_of("harpcollocate", *limits, *files)
            pairs = pd.read_csv(files[-1])[["index_a", "index_b"]]
            agreed.append(agree("HARP", set(pairs.itertuples(index=False, name=None)), ours))
            print(f"harpcollocate {harp.seconds:.1f} s: {harp.seconds / command.seconds:.1f} times our command")
    sys.exit(not all(agreed))
