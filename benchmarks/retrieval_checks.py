"""Tuning and retrieval against planted truth and RFMIP's profiles. All spectra are simulated.

python benchmarks/retrieval_checks.py DATA [planted cloud experiment eof rfmip memory]
"""

import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.physics.instrument import CHANNELS
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.tuning.bias import Group
from obscalc.engine.tuning.patterns import patterns_of, simulated_departures
from obscalc.engine.tuning.statistics import DepartureStatistics
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import antarctic, rfmip, simulation

RMS = """
SELECT test, sqrt(avg(difference ^ 2)) AS rms_k FROM differences
WHERE variable = 'temperature' AND pressure_hpa >= 100 GROUP BY ALL ORDER BY ALL
"""


def planted(archive, data):
    print(
        "RMS error of the bias {:.3f} K, and of the deviation {:.1%}".format(
            *simulation.planted_bias_and_noise(archive)
        )
    )


def cloud(archive, data):
    outcomes = simulation.cloud_test_outcomes(archive, 1200).assign(rejected=lambda rows: rows["rejection"].notna())
    print("Share rejected:", outcomes.pivot_table("rejected", "cloud", "fraction").round(2), sep="\n")
    print(pd.crosstab(outcomes["rejection"].fillna("accepted"), outcomes["cloud"]))
    cooling = pd.cut(outcomes["cooling_k"], [-9, 0.25, 0.5, 1, 2, 99])
    print(outcomes[outcomes["fraction"] > 0].groupby(cooling)["rejected"].agg(["size", "mean"]).round(3))
    print(f"Mean cooling at 900 cm⁻¹: {outcomes['cooling_k'].mean():.3f} K, and in what is accepted:")
    print(f"{outcomes['cooling_k'][~outcomes['rejected']].mean():.3f} K")


def experiment(archive, data):
    simulation.realistic(archive, 1500)
    print(engine.tune(archive, "nwp", "t", holdout=0.2, covariance="full"))
    print(engine.experiment(archive, "t").results.round(3).to_string())


def eof(archive, data):
    simulation.realistic(archive, 1500)
    engine.tune(archive, "nwp", "t", holdout=0.2)
    regressions = {"right noise": {}, "a tenth": {"noise_factor": 0.1}, "observed": {"train_on": "observed"}}
    for name, choice in regressions.items():
        engine.train_eof(archive, "t", name, **choice)
    curves = archive.query("FROM regression_errors WHERE scenes = 'held out' AND variable = 'temperature'")
    print(curves.pivot_table("rms", "regression", "eigenvectors").round(2).to_string())
    for name, corrected in (("corrected", True), ("uncorrected", False)):
        engine.retrieve(archive, "t", name, method="eof", bias_correction=corrected)
        engine.validate(archive, name, "nwp", held_out=True, keep_flagged=True)
    print(archive.query(RMS))


def of_rfmip(archive, data):
    truths = rfmip.put_scenes(archive, data)
    print(engine.make_subspaces(archive, "s", eigenvectors=antarctic.eigenvector_files(data)).bands)
    methods = {"default": {}, "from the prior": {"first_guess": "prior"}, "levels": {"state": "levels", "ozone": True}}
    methods |= {
        name: each for name, each in antarctic.METHODS.items() if name in ("ozone", "eof") or "subspaces" in each
    }
    # The spectra are of the retrieval's own model, so the noise is their only error.
    methods = {name: choice if name == "eof" else choice | {"errors": "noise"} for name, choice in methods.items()}
    methods["allowing for the model"] = {}
    for name, choice in methods.items():
        engine.retrieve(archive, "none", name, **choice)
    print(pd.DataFrame({name: rfmip.scores(archive, name, truths) for name in methods}).T.round(2).to_string())


def memory(archive, data):
    departures_k, noise_k = simulated_departures(shipped_model(), shipped_ancillary())
    patterns, random = patterns_of(departures_k, noise_k, CHANNELS[:5116], 120, IASI), np.random.default_rng(0)
    tracemalloc.start()
    statistics = DepartureStatistics(["platform"], patterns)
    noises_k = np.tile(noise_k, (64, 1))
    for count in range(64, 100_033, 64):
        own_k = departures_k[np.arange(count, count + 64) % 800] + noises_k * random.normal(size=noises_k.shape)
        statistics.add([Group("Metop-B")] * 64, own_k, noises_k, np.zeros(64, bool))
        if count in (1024, 100_032):
            print(f"The sums after {count:,} scenes: at most {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()


if __name__ == "__main__":
    checks = {each.__name__.removeprefix("of_"): each for each in (planted, cloud, experiment, eof, of_rfmip, memory)}
    for name in sys.argv[2:] or checks:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder:
            checks[name](Archive(Path(folder) / "archive"), Path(sys.argv[1]))
