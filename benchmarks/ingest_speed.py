"""Ingest of a whole orbit in the native format beside HARP, and BUFR by whole arrays beside key by key.

    python benchmarks/ingest_speed.py DATA

The orbit is built from one real scan line, and needs 5 GB in the temporary folder.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from obscalc.ingest.readers import bufr, wmo_bufr
from obscalc.ingest.readers.codes import eccodes
from obscalc.ingest.records import ReadOptions, Spectra

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import iasi_files as iasi

LINES = 765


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


def report(what, count, *command):
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        peak_kb = 0
        while process.poll() is None:
            # The kernel's own high-water mark. getrusage would count this process's memory at the fork too.
            status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
            peak_kb = int(status[0]) if status else peak_kb
            time.sleep(0.02)
    seconds = time.perf_counter() - start
    failed = " FAILED" * bool(process.returncode)
    print(f"{what:<34}{seconds:6.1f} s {count / seconds:7.0f} a second {peak_kb / 1000:6.0f} MB{failed}")


def orbits(counts, folder):
    random, obscalc = np.random.default_rng(0), Path(sys.executable).with_name("obscalc")
    with (level_1 := folder / "level-1.nat").open("wb") as file:
        file.write(iasi.main_header("1C", LINES, TOTAL_GIADR=2) + iasi.PIXEL_SHAPES + iasi.SCALE_FACTORS)
        for line in range(LINES):
            # Noise, so that no two lines are alike to the compressor.
            noisy = counts + random.integers(-8, 9, counts.shape)
            file.write(iasi.level_1_line(line, counts=noisy, north_deg=line / 10))
    (level_2 := folder / "level-2.nat").write_bytes(iasi.native_level_2(*map(iasi.level_2_line, range(LINES))))
    print(f"Level 1C: {level_1.stat().st_size / 1e9:.2f} GB. Level 2: {level_2.stat().st_size / 1e6:.0f} MB.")
    report("Level 1C, obscalc ingest", 120 * LINES, obscalc, "ingest", level_1, "--archive", folder / "archive")
    stored = sum(path.stat().st_size for path in (folder / "archive").rglob("*"))
    print(f"{stored / 120 / LINES / 1000:.1f} KB a spectrum in the archive")
    report("Level 2, obscalc ingest", 120 * LINES, obscalc, "ingest", level_2, "--archive", folder / "archive")
    shutil.rmtree(folder / "archive")
    if shutil.which("harpconvert"):
        report("Level 1C, harpconvert", 120 * LINES, "harpconvert", level_1, folder / "harp.nc")


if __name__ == "__main__":
    [path] = Path(sys.argv[1]).rglob("ias1_240.bufr")
    counts = np.asarray(by_arrays(path))
    print("The same counts both ways:", np.array_equal(counts, key_by_key(path)))
    for decode in (by_arrays, key_by_key):
        print(f"BUFR, {decode.__name__}: {min(timeit.repeat(lambda: decode(path), number=1, repeat=5)):.2f} s")  # noqa: B023
    with tempfile.TemporaryDirectory() as folder:
        orbits(counts, Path(folder))
