"""Why scenes are left out of a tuning, and of the daily OBS−CALC."""

from typing import Any

import numpy as np
import pandas as pd

from ....sql import settings
from ...physics.arrays import Floats, Integers
from ...physics.instruments import Instrument
from ...tuning.clear_scenes import cloud_tests, rejection_by_place


def place_rejections(scenes: pd.DataFrame) -> "pd.Series[str]":
    tested = scenes[["latitude", "solar_zenith_deg", "land_fraction", "cloud_fraction", "lag_minutes"]].to_numpy()
    return pd.Series([rejection_by_place(*row) for row in tested], scenes.index, "str")


def cloud_rejections(signs: Floats, field_of_regard: Integers, limits: settings.CloudTests) -> "pd.Series[str]":
    tests = cloud_tests(signs, field_of_regard, limits.model_dump())
    reasons = pd.Series(np.select(list(tests.values()), list(tests), ""), dtype="str")
    return reasons.mask(reasons == "")


def fields_of_regard(scenes: pd.DataFrame, instrument: Instrument) -> Any:
    """The detectors look at one moment. A footprint that names no detector or scan position stands alone."""
    ordered = scenes.sort_values(["platform", "scan_position", "time"])
    step = ordered["time"].diff().abs() > pd.Timedelta(seconds=5 * instrument.scan.step_s)
    keys = ordered[["platform", "scan_position"]].astype(str)
    alone = ordered[["scan_position", "detector"]].isna().any(axis=1)
    starts = step | (keys != keys.shift()).any(axis=1) | alone | alone.shift(fill_value=False)
    return starts.cumsum().reindex(scenes.index).to_numpy(int)
