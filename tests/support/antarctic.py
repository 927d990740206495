"""The main job on the 120 real Antarctic spectra, scored on the scenes that the tuning did not see."""

from typing import get_args

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.engine.subspaces.spaces import Projection
from obscalc.ingest import ingest

LEVELS = """
SELECT test, fov_id, reference_profile_id, variable, pressure_hpa, difference, reference_value, held_out
FROM differences JOIN tuning_scenes USING (fov_id)
WHERE tuning = 't' AND pressure_hpa <= 500
  AND (variable = 'temperature' AND pressure_hpa >= 100 OR variable = 'relative_humidity' AND pressure_hpa >= 300)
"""


METHODS = {
    "tuned": {},
    "diagonal": {"errors": "diagonal"},
    "full": {"errors": "full"},
    "levels": {"state": "levels"},
    "ozone": {"ozone": True},
    "eof": {"method": "eof"},
    "eof on observations": {"method": "eof", "regression": "observed"},
    **{f"projection {each}": {"subspaces": "s", "projection": each} for each in get_args(Projection)},
}


def eigenvector_files(data):
    return [data / f"iasi/instrument/IASI_EV{band}_xx_Mxx.h5" for band in (1, 2)]


def prepare(archive, data):
    ingest(archive, [data / "iasi/l1c/ias1_240.bufr", data / "iasi/l2/itwt_233.bufr"])
    engine.collocate(archive, "product", radius_km=250)
    engine.make_subspaces(archive, "s", eigenvectors=eigenvector_files(data))
    engine.retrieve(archive, "none", "untuned")
    engine.validate(archive, "untuned", "product", keep_flagged=True)


def held_out_scores(archive, seed, methods=METHODS):
    """Against EUMETSAT's profiles, with no retrieval left out for its quality: temperature at 100 to 500 hPa in K,
    relative humidity at 300 to 500 hPa in %, and the share of all 120 scenes that are flagged good."""
    engine.tune(archive, "product", "t", scenes="all", holdout=0.5, seed=seed)
    if "eof on observations" in methods:
        engine.train_eof(archive, "t", "observed", train_on="observed")
    if "full" in methods:
        engine.tune(archive, "product", "full", scenes="all", holdout=0.5, seed=seed, covariance="full")
    for name in methods:
        engine.retrieve(archive, "full" if name == "full" else "t", name, **METHODS[name])
        engine.validate(archive, name, "product", keep_flagged=True)
    levels = archive.query(LEVELS)
    training = levels[~levels["held_out"]].drop_duplicates(["reference_profile_id", "variable", "pressure_hpa"])
    mean = training.groupby(["variable", "pressure_hpa"])["reference_value"].mean().rename("mean")
    held_out = levels[levels["held_out"] & levels["test"].isin([*methods, "untuned"])].join(mean, on=mean.index.names)
    assert held_out.groupby("test").size().nunique() == 1
    plain = (
        held_out[held_out["test"] == "untuned"]
        .eval("difference = mean - reference_value")
        .assign(test="mean training profile")
    )
    rms = pd.concat([held_out, plain]).pivot_table(
        "difference", "test", "variable", lambda each: np.sqrt(np.mean(each**2))
    )
    return rms.join(
        archive.query("SELECT source, avg((quality = 'good')::INT) AS good FROM retrievals GROUP BY ALL").set_index(
            "source"
        )
    )
