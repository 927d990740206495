"""What the benchmarks share: a simulated archive to work on, and a way to time a command."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import simulation
from support.files import put

OBSCALC = Path(sys.executable).with_name("obscalc")
COLUMNS = 500


def spectra_archive(folder, count):
    """Clear sea at night: 500 model columns, each with its share of spectra that differ in their noise."""
    folder.mkdir(parents=True, exist_ok=True)
    archive, random = Archive(folder / "archive"), np.random.default_rng(0)
    scenes = simulation.matchups(COLUMNS, random)
    clean, each = simulation.with_model_error(scenes.truths, random), count // COLUMNS
    places = scenes.places.assign(satellite_zenith_deg=[truth.zenith_deg for truth in scenes.truths])
    put(archive, scenes.profiles())
    for index in np.array_split(np.arange(COLUMNS).repeat(each), max(count // 2500, 1)):
        spectra = places.iloc[index].assign(platform="Metop-B", land_fraction=0.0, solar_zenith_deg=130.0)
        spectra["time"] += pd.to_timedelta(random.uniform(0, 600, len(index)), "s")
        radiance = (clean[index] + simulation.instrument_noise(len(index), random)).astype(np.float32)
        put(archive, spectra.assign(radiance=list(radiance), simulated=True))
    return archive


@dataclass
class Cost:
    seconds: float
    peak_mb: float  # of the process and its workers together
    output: str


def _resident_kb(pid):
    """With its descendants. Pages that they share count once."""
    try:
        own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0])
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
    except (OSError, IndexError):  # it has just ended
        return 0
    return own + sum(map(_resident_kb, children))


def cost_of(*command):
    start, peak_kb = time.perf_counter(), 0
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        while True:
            try:
                output = process.communicate(timeout=0.25)[0]
                break
            except subprocess.TimeoutExpired:
                peak_kb = max(peak_kb, _resident_kb(process.pid))
    assert not process.returncode, output
    return Cost(time.perf_counter() - start, peak_kb / 1000, output)
