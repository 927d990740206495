"""The checks of AIRS and CrIS: real spectra, Calbet and Schlüssel's experiment, and two instruments at the same sites.

python benchmarks/instrument_checks.py DATA [real|stages|experiment|steps]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.engine.physics.instruments import instrument_named
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import sounders

COVER = """
SELECT count(DISTINCT d.fov_id) AS good, sqrt(avg(difference ^ 2)) AS rms_k,
       avg((abs(difference) < 2 * temperature_sd_k)::INTEGER) AS within_two_sd
FROM differences d ASOF JOIN retrieval_levels r ON profile_id = test_profile_id AND r.pressure_hpa <= d.pressure_hpa
WHERE test = ? AND variable = 'temperature' AND d.pressure_hpa BETWEEN 300 AND 950
"""


def described(difference_k: pd.Series) -> str:
    rms_k = np.sqrt((difference_k**2).mean())
    return f"mean {difference_k.mean():+.2f} K, deviation {difference_k.std():.2f} K, RMS {rms_k:.2f} K"


def real(data: Path, folder: Path) -> None:
    airs = sounders.real_airs(data).query("wavenumber < 1620")
    print(f"AIRS − SARTA, {len(airs)} channels: {described(airs['black_k'] - airs['sarta_bt_k'])}")
    print(f"AIRS, OBS−CALC: {described(airs['observed_bt_k'] - airs['calculated_k'])}")
    print(f"AIRS, OBS − SARTA: {described(airs['observed_bt_k'] - airs['sarta_bt_k'])}")
    cris = sounders.real_cris(data).query("wavenumber <= 1750")
    print(f"CrIS, OBS−CALC: {described(cris['observed_bt_k'] - cris['calculated_k'])}")
    print(f"CrIS as it came, OBS−CALC: {described(cris['raw_k'] - cris['calculated_k'])}")
    found = sounders.real_retrievals(Archive(folder / "archive"), data).drop(columns="fov_id")
    print(found.groupby(["source", "quality"]).agg(["count", "min", "max"]).round(1).T.to_string())


def stages(data: Path, folder: Path) -> None:
    for name, step in (("iasi", 1), ("airs", 1), ("cris", 1), ("cris-fsr", 1), ("iasi", 25), ("airs", 7)):
        own = folder / f"{name} {step}"
        own.mkdir()
        archive = Archive(own / "archive")
        sounders.with_model_columns(archive, data, [name], 300, instrument_named(name).channels[::step])
        used = engine.tune(archive, "nwp", "t", holdout=0.4).channels_used
        for method in ("oe", "eof"):
            engine.retrieve(archive, "t", method, method=method)
            engine.validate(archive, method, "sonde", held_out=True)
            print(
                name, used, "channels,", method, archive.query(COVER, [method]).round(2).to_dict("records"), flush=True
            )


def experiment(data: Path, folder: Path) -> None:
    rms_k, curves = sounders.eof_experiment(Archive(folder / "archive"), data, 600)
    print({label: round(float(each), 2) for label, each in rms_k.items()}, curves.T.round(2).to_string(), sep="\n")


def steps(data: Path, folder: Path) -> None:
    for stepping in ("cris", "iasi"):
        (folder / stepping).mkdir()
        incidents = sounders.two_instruments(Archive(folder / stepping / "archive"), data, stepping).incidents
        shown = ["kind", "time", "cause", "instrument", "sites", "alerts", "size", "evidence"]
        print(f"With a step in {stepping}:", incidents[shown].to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    for check in (real, stages, experiment, steps):
        if check.__name__ in (sys.argv[2:] or [check.__name__]):
            with tempfile.TemporaryDirectory() as temporary:
                check(Path(sys.argv[1]), Path(temporary))
