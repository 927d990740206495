"""The checks on real data: kCARTA, spectra of the Pacific, the Chukchi Sea and Iceland, and the Antarctic scan line.

python benchmarks/real_data.py DATA
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.ingest import ingest
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import antarctic, reference_cases

SEEDS = 5
RMS_BY_FOOTPRINT = """
SELECT sqrt(avg(difference ^ 2)) AS rms_k FROM differences
WHERE test = ? AND variable = 'temperature' AND pressure_hpa >= 200 GROUP BY fov_id ORDER BY fov_id
"""
BY_LEVEL = """
SELECT pressure_hpa, count(*) AS n, avg(difference) AS bias_k, max(abs(difference)) AS worst_k FROM differences
WHERE variable = 'temperature' AND pressure_hpa >= 200 GROUP BY ALL ORDER BY ALL
"""


def summary(difference_k: np.ndarray) -> str:
    return f"mean {difference_k.mean():+.3f} K, RMS {np.sqrt(np.mean(difference_k**2)):.3f} K"


def forward_model(data: Path) -> None:
    compared = (WAVENUMBERS < 2380) | (WAVENUMBERS > 2420)
    for shape, difference_k in zip(("real", "Gaussian"), reference_cases.kcarta_differences_k(data), strict=True):
        print(f"kCARTA under the {shape} line shape: {np.sqrt(np.mean(difference_k[compared] ** 2)):.3f} K RMS")
        print(f"  in the window, ours - kCARTA: {summary(difference_k[reference_cases.WINDOW])}")
    for case in reference_cases.pacific_cases(data):
        ours_k = case.calculated_k()
        differences_k = {
            "ours - SARTA": ours_k - case.sarta_k,
            "observed - ours": case.observed_k - ours_k,
            "observed - SARTA": case.observed_k - case.sarta_k,
        }
        print(f"Pacific at a zenith angle of {case.scene.zenith_deg:.0f} degrees")
        for name, difference_k in differences_k.items():
            print(f"  {name}: window {summary(difference_k[case.window])}; all channels {summary(difference_k)}")
    departure_k = reference_cases.chukchi_obs_minus_calc_k(data)
    print(f"Chukchi Sea: OBS-CALC {departure_k.mean():.3f} K, deviation {departure_k.std(ddof=1):.3f} K")


def pacific_retrievals(data: Path, archive: Archive) -> None:
    ingest(archive, [data / "iasi/matchups" / name for name in ("pacific_spectra.parquet", "pacific_ecmwf.csv")])
    for errors in ("model", "noise"):
        quality = engine.retrieve(archive, None, errors, errors=errors).quality
        engine.validate(archive, errors, "nwp", keep_flagged=True)
        rms_k = archive.query(RMS_BY_FOOTPRINT, [errors])["rms_k"].round(2).tolist()
        print(f"Pacific, untuned, errors '{errors}': {quality}, {rms_k} K RMS from ECMWF from 200 hPa down")


def iceland(data: Path, archive: Archive) -> None:
    ingest(archive, sorted((data / "iasi/matchups").glob("iceland_*")), keep="near-sites")
    print(f"Iceland, untuned: {engine.retrieve(archive, None, 'r').quality}")
    engine.validate(archive, "r", "sonde", sky="all")
    print(archive.query(BY_LEVEL).round(2).to_string(index=False))


def main(data: Path) -> None:
    forward_model(data)
    with tempfile.TemporaryDirectory() as folder:
        pacific_retrievals(data, Archive(Path(folder) / "pacific"))
        iceland(data, Archive(Path(folder) / "iceland"))
        archive = Archive(Path(folder) / "antarctic")
        antarctic.prepare(archive, data)
        scores = pd.concat({seed: antarctic.held_out_scores(archive, seed) for seed in range(SEEDS)}, names=["seed"])
        print("Antarctic, held-out RMS of temperature by seed, K:", scores["temperature"].unstack(0).round(2), sep="\n")
        print("Means over the seeds:", scores.groupby("test").mean().round(2), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
