"""What the benchmarks share: simulated files to work on, the first release, and a way to time a command."""

import io
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import real_sondes, simulation, skies

OBSCALC = Path(sys.executable).with_name("obscalc")
COLUMNS = 500
FILE_SPECTRA = 2500
FIRST_RELEASE = "ba89c84"


def _saved(folder, name, table):
    folder.mkdir(parents=True, exist_ok=True)
    table.assign(simulated=True).to_parquet(folder / f"{name}.parquet")


def sea_files(folder, count, *, seed=0, days_later=0):
    """Clear sea at night: up to 500 model columns, each with its share of spectra that differ in their noise."""
    random, columns = np.random.default_rng(seed), min(COLUMNS, count)
    scenes = simulation.matchups(columns, random)
    scenes.places["time"] += pd.Timedelta(days=days_later)
    clean = simulation.with_model_error(scenes.truths, random)
    places = scenes.places.assign(satellite_zenith_deg=[truth.zenith_deg for truth in scenes.truths])
    _saved(folder, "columns", scenes.profiles())
    for number, index in enumerate(np.array_split(np.arange(count) * columns // count, 1 + count // FILE_SPECTRA)):
        spectra = places.iloc[index].assign(platform="Metop-B", land_fraction=0.0, solar_zenith_deg=130.0)
        spectra["time"] += pd.to_timedelta(random.uniform(0, 600, len(index)), "s")
        radiance = (clean[index] + simulation.instrument_noise(len(index), random)).astype(np.float32)
        _saved(folder, f"spectra{number}", spectra.assign(radiance=list(radiance)))
    return folder


def tuning_files(folder):
    """Other scenes, of the year before."""
    return sea_files(folder, 300, seed=1, days_later=-365)


def cloudy_files(folder, count, data):
    """Real ascents over land, with three scenes in four under cloud. They repeat, with other noise."""
    random = np.random.default_rng(0)
    campaign, cloudy = skies.Campaign(random), list(skies.SKIES)[1:]
    for ascent in (each for site in real_sondes.SITES for each in real_sondes.ascents(data, site, 30)):
        campaign.add(ascent, ["clear", *random.choice(cloudy, 3, replace=False)])
    scenes = pd.DataFrame(campaign.spectra)
    _saved(folder, "columns", pd.concat(campaign.columns))
    for number, index in enumerate(np.array_split(np.arange(count) * len(scenes) // count, 1 + count // FILE_SPECTRA)):
        spectra = scenes.iloc[index].assign(
            time=lambda rows: rows["time"] + pd.to_timedelta(random.uniform(0, 9, len(rows)), "s")
        )
        # They have their noise already, so a little is enough to tell the copies apart.
        radiance = np.stack(spectra["radiance"]) + 0.2 * simulation.instrument_noise(len(index), random)
        _saved(folder, f"spectra{number}", spectra.assign(radiance=list(radiance.astype(np.float32))))
    return folder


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


@dataclass
class Release:
    command: list

    @classmethod
    def present(cls):
        return cls([OBSCALC])

    @classmethod
    def first(cls, folder):
        return cls.of_commit(FIRST_RELEASE, folder)

    @classmethod
    def of_commit(cls, commit, folder):
        """Unpacked from this clone's history. Its workers find it by the same path."""
        packed = subprocess.run(
            ["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as files:
            files.extractall(folder / "obscalc", filter="data")
        return cls(["env", f"PYTHONPATH={folder}", OBSCALC])

    def run(self, archive, *arguments):
        return cost_of(*self.command, *arguments, "--archive", archive)

    def query(self, archive, sql):
        command = [*self.command, "sql", sql, "--format", "csv", "--archive", archive]
        return pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
