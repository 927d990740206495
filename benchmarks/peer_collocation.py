"""A simulated day of one Metop against 1,500 launches, within 100 km and 3 h, beside HARP and typhon.

python benchmarks/peer_collocation.py [--ours-only]

The footprints go in as a table of spectra. The first release reads a share of it too, and must store the same.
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
from swaths import ingest_beside_the_first_release, launches, report, swath, write_profiles, write_spectra
from workload import OBSCALC, cost_of

from obscalc.engine.collocation.search import find_pairs
from obscalc.engine.jobs.common.frames import points_of
from obscalc.sql import Archive

RADIUS_KM, WINDOW_MIN = 100, 180
BORDER_KM = 0.3  # each tool has its own radius of the Earth
ROWS_FOR_BOTH_RELEASES = 60_000  # the first would take half an hour for the day
BY_MINUTE = """
SELECT left(fov_id, 13) AS minute, count(*) AS spectra, bit_xor(hash(
    fov_id, spectrum_id, platform, time, latitude, longitude, satellite_zenith_deg, simulated, channel, radiance
)) AS checksum FROM footprints JOIN spectrum_channels USING (fov_id) GROUP BY minute ORDER BY minute
"""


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


def our_commands(footprints, sondes, folder):
    archive = Archive(folder / "archive")
    day = write_spectra(folder / "day.parquet", footprints)
    report("A day's table of spectra", len(footprints), cost_of(OBSCALC, "ingest", day, "--archive", archive.folder))
    launched = write_profiles(folder / "sondes.parquet", sondes.assign(site=sondes.index.astype(str)))
    cost_of(OBSCALC, "ingest", launched, "--archive", archive.folder)
    cost = cost_of(OBSCALC, "collocate", "--archive", archive.folder)
    return cost, len(archive.query("FROM matchups"))


if __name__ == "__main__":
    footprints, sondes = swath(), launches()
    POINTS = points_of(footprints), points_of(sondes)
    ours = find_pairs(*POINTS, RADIUS_KM, WINDOW_MIN)
    search_s = min(timeit.repeat(lambda: find_pairs(*POINTS, RADIUS_KM, WINDOW_MIN), number=1, repeat=3))
    with tempfile.TemporaryDirectory() as name:
        command, stored = our_commands(footprints, sondes, folder := Path(name))
        print(
            f"{len(footprints):,} footprints. Our search {search_s:.2f} s; the command {command.seconds:.2f} s, ",
            end="",
        )
        print(f"{command.peak_mb:.0f} MB")
        agreed = [stored == len(ours)]
        if "--ours-only" not in sys.argv:
            share = write_spectra(folder / "share.parquet", footprints[:ROWS_FOR_BOTH_RELEASES])
            what = f"{ROWS_FOR_BOTH_RELEASES:,} of its rows"
            agreed.append(ingest_beside_the_first_release(what, share, ROWS_FOR_BOTH_RELEASES, folder, BY_MINUTE))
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
