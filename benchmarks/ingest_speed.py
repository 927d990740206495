"""Ingest of a whole orbit in the native format beside HARP and the first release, and of BUFR in two ways.

    python benchmarks/ingest_speed.py [DATA]

The orbit is built from one real scan line, and needs 10 GB in the temporary folder. With no DATA the line is made up,
and its size in the archive means nothing.
"""

import shutil
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from swaths import ingest_beside_the_first_release, report, write_level_2
from workload import OBSCALC, cost_of

from obscalc.ingest.readers import bufr, wmo_bufr
from obscalc.ingest.readers.codes import eccodes
from obscalc.ingest.records import ReadOptions, Spectra
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import iasi_files as iasi

LINES = 765
LEVEL_2_BY_MINUTE = """
SELECT source, left(profile_id, 13) AS minute, count(*) AS profiles, bit_xor(hash(
    profile_id, fov_id, time, latitude, longitude, surface_pressure_hpa, skin_temperature_k, quality, producer_flags,
    pressure_hpa, temperature_k, specific_humidity, ozone_ppmv
)) AS checksum FROM stored.profiles GROUP BY ALL ORDER BY ALL
"""


def by_arrays(path):
    return np.vstack([each.values for each in wmo_bufr.read(path, ReadOptions()) if isinstance(each, Spectra)])


def key_by_key(path):
    codes, spectra = eccodes(), []
    for _, message in bufr.messages(path):
        handle = codes.codes_new_from_message(message)
        codes.codes_set(handle, "skipExtraKeyAttributes", 1)
        codes.codes_set(handle, "unpack", 1)
        count = codes.codes_get(handle, "numberOfSubsets")
        channels = [codes.codes_get_array(handle, f"#{number}#scaledIasiRadiance") for number in range(1, 8462)]
        spectra.append(np.column_stack([np.broadcast_to(values, count) for values in channels]))
        codes.codes_release(handle)
    return np.vstack(spectra)


def write_level_1(path, counts, lines):
    random = np.random.default_rng(lines[0])
    with path.open("wb") as file:
        file.write(iasi.main_header("1C", len(lines), TOTAL_GIADR=2) + iasi.PIXEL_SHAPES + iasi.SCALE_FACTORS)
        for line in lines:
            # Noise, so that no two lines are alike to the compressor.
            noisy = counts + random.integers(-8, 9, counts.shape)
            file.write(iasi.level_1_line(line, counts=noisy, north_deg=line / 10))


def level_1_orbits(counts, folder):
    def ingest(what, count, path, archive):
        report(what, count, cost_of(OBSCALC, "ingest", path, "--archive", folder / archive))

    (granules := folder / "granules").mkdir()
    for number, lines in enumerate(np.array_split(range(LINES), 10)):
        write_level_1(granules / f"{number}.nat", counts, lines.tolist())
    ingest("Level 1C, a tenth of an orbit", 120 * (LINES // 10 + 1), granules / "0.nat", "tenth")
    ingest("Level 1C, an orbit in ten files", 120 * LINES, granules, "ten")
    for done in (granules, folder / "ten"):
        shutil.rmtree(done)
    write_level_1(level_1 := folder / "level-1.nat", counts, range(LINES))
    ingest(f"Level 1C, an orbit in one file of {level_1.stat().st_size / 1e9:.1f} GB", 120 * LINES, level_1, "archive")
    stored = sum(path.stat().st_size for path in (folder / "archive").rglob("*"))
    print(f"{stored / 120 / LINES / 1000:.1f} KB a spectrum in the archive")
    if not shutil.which("harpconvert"):
        return True
    report("Level 1C, harpconvert", 120 * LINES, cost_of("harpconvert", level_1, folder / "harp.nc"))
    last = "SELECT radiance FROM spectrum_channels WHERE fov_id = (SELECT max(fov_id) FROM footprints) ORDER BY channel"
    with netCDF4.Dataset(folder / "harp.nc") as harp:
        theirs = harp["wavenumber_radiance"][-1, :8461] * 1e5
    return np.allclose(Archive(folder / "archive").query(last)["radiance"], theirs, rtol=1e-6, atol=0)


def level_2_orbit(folder):
    path = write_level_2(folder / "level-2.nat", range(LINES))
    agrees = ingest_beside_the_first_release("Level 2, an orbit", path, 120 * LINES, folder, LEVEL_2_BY_MINUTE)
    if not shutil.which("harpconvert"):
        return agrees
    # Of Level 2, HARP converts the places, angles and total columns of gases, and none of the profiles.
    report("Level 2, harpconvert, with no profiles", 120 * LINES, cost_of("harpconvert", path, folder / "harp.nc"))
    ours = Archive(folder / "now").query("FROM footprints ORDER BY fov_id")
    with netCDF4.Dataset(folder / "harp.nc") as harp:
        return agrees and all(np.allclose(ours[name], harp[name][:]) for name in ("latitude", "longitude"))


def real_counts(data):
    [path] = Path(data).rglob("ias1_240.bufr")
    counts = np.asarray(by_arrays(path))
    if not np.array_equal(counts, key_by_key(path)):
        sys.exit("BUFR gives other counts by whole arrays than key by key.")
    for decode in (by_arrays, key_by_key):
        print(f"BUFR, {decode.__name__}: {min(timeit.repeat(partial(decode, path), number=1, repeat=5)):.2f} s")
    return counts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if not level_2_orbit(Path(folder)):
            sys.exit("The first release or HARP reads other values from Level 2.")
    with tempfile.TemporaryDirectory() as folder:
        if not level_1_orbits(real_counts(sys.argv[1]) if sys.argv[1:] else iasi.COUNTS, Path(folder)):
            sys.exit("HARP reads other radiances from the last spectrum.")
