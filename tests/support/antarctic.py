"""The main job on the 120 real Antarctic spectra, scored on the scenes that the tuning did not see."""

import numpy as np

from obscalc import engine
from obscalc.ingest import ingest

LEVELS = """
SELECT test, fov_id, reference_profile_id, pressure_hpa, difference, reference_value, held_out
FROM differences JOIN tuning_scenes USING (fov_id)
WHERE variable = 'temperature' AND pressure_hpa BETWEEN 100 AND 500
"""


def prepare(archive, data):
    ingest(archive, [data / "iasi/l1c/ias1_240.bufr", data / "iasi/l2/itwt_233.bufr"])
    engine.collocate(archive, "product", radius_km=250)
    engine.retrieve(archive, "none", "untuned")
    engine.validate(archive, "untuned", "product", keep_flagged=True)


def held_out_rms_k(archive, seed):
    """Temperature at 100 to 500 hPa against EUMETSAT's, with no retrieval left out for its quality."""
    engine.tune(archive, "product", "t", scenes="all", holdout=0.5, seed=seed)
    engine.retrieve(archive, "t", "tuned")
    engine.validate(archive, "tuned", "product", keep_flagged=True)
    levels = archive.query(LEVELS)
    tuned, untuned = (levels[(levels["test"] == test) & levels["held_out"]] for test in ("tuned", "untuned"))
    assert len(tuned) == len(untuned) > 0
    training = levels[~levels["held_out"]].drop_duplicates(["reference_profile_id", "pressure_hpa"])
    mean_profile = tuned["pressure_hpa"].map(training.groupby("pressure_hpa")["reference_value"].mean())
    errors_k = {
        "tuned": tuned["difference"],
        "untuned": untuned["difference"],
        "mean training profile": mean_profile - tuned["reference_value"],
    }
    return {name: float(np.sqrt(np.mean(error**2))) for name, error in errors_k.items()}
