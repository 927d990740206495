"""The checks on real data: kCARTA, the Chukchi Sea spectrum, and the Antarctic scan line over five hold-outs.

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


def main(data: Path) -> None:
    compared = (WAVENUMBERS < 2380) | (WAVENUMBERS > 2420)
    for shape, difference_k in zip(("real", "Gaussian"), reference_cases.kcarta_differences_k(data), strict=True):
        print(f"kCARTA under the {shape} line shape: {np.sqrt(np.mean(difference_k[compared] ** 2)):.3f} K RMS")
    departure_k = reference_cases.chukchi_obs_minus_calc_k(data)
    print(f"Chukchi Sea: OBS-CALC {departure_k.mean():.3f} K, deviation {departure_k.std(ddof=1):.3f} K")
    with tempfile.TemporaryDirectory() as folder:
        archive = Archive(folder)
        antarctic.prepare(archive, data)
        scores = pd.concat({seed: antarctic.held_out_scores(archive, seed) for seed in range(SEEDS)}, names=["seed"])
        print("Antarctic, held-out RMS of temperature by seed, K:", scores["temperature"].unstack(0).round(2), sep="\n")
        print("Means over the seeds:", scores.groupby("test").mean().round(2), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
