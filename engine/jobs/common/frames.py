"""Small things done to frames of rows."""

import numpy as np
import pandas as pd
from pyorbital.astronomy import sun_zenith_angle

from ...collocation.search import Points
from ...physics.arrays import Integers


def is_sunlit(rows: pd.DataFrame) -> "pd.Series[bool]":
    """By the sun's zenith angle, which is worked out where the rows have none."""
    place = (rows[name].to_numpy() for name in ("time", "longitude", "latitude"))
    zenith_deg = pd.Series(sun_zenith_angle(*place) if len(rows) else [], rows.index, float)
    return (rows["solar_zenith_deg"].fillna(zenith_deg) if "solar_zenith_deg" in rows else zenith_deg) <= 90


def points_of(rows: pd.DataFrame) -> Points:
    return Points(*(rows[name].to_numpy() for name in ("time", "latitude", "longitude")))


def group_numbers(rows: pd.DataFrame) -> Integers:
    """Equal rows get equal numbers, missing values included."""
    return rows.groupby(list(rows.columns), dropna=False).ngroup().to_numpy()


def evenly(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows if len(rows) <= most else rows.iloc[np.linspace(0, len(rows) - 1, most).astype(int)]
