"""The checks on real data: kCARTA, the Pacific and Chukchi Sea spectra, and five hold-outs of the Antarctic scan line.

python benchmarks/real_data.py DATA
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import antarctic, reference_cases

SEEDS = 5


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


def main(data: Path) -> None:
    forward_model(data)
    with tempfile.TemporaryDirectory() as folder:
        archive = Archive(folder)
        antarctic.prepare(archive, data)
        scores = pd.concat({seed: antarctic.held_out_scores(archive, seed) for seed in range(SEEDS)}, names=["seed"])
        print("Antarctic, held-out RMS of temperature by seed, K:", scores["temperature"].unstack(0).round(2), sep="\n")
        print("Means over the seeds:", scores.groupby("test").mean().round(2), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
