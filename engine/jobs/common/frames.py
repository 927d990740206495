"""Small things done to frames of rows."""

from collections import namedtuple
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pyorbital.astronomy import sun_zenith_angle

from ...collocation.search import Points
from ...physics.arrays import Floats, Integers
from ...physics.sphere import arc_km, unit_vectors


def is_sunlit(rows: pd.DataFrame) -> "pd.Series[bool]":
    """By the sun's zenith angle, which is worked out where the rows have none."""
    place = (rows[name].to_numpy() for name in ("time", "longitude", "latitude"))
    zenith_deg = pd.Series(sun_zenith_angle(*place) if len(rows) else [], rows.index, float)
    return (rows["solar_zenith_deg"].fillna(zenith_deg) if "solar_zenith_deg" in rows else zenith_deg) <= 90


def places_of(rows: pd.DataFrame) -> "pd.Series[str]":
    """Each row's site, or else the corner of its box of 30° of latitude by 60° of longitude."""
    south = (rows["latitude"].clip(upper=89) // 30 * 30).astype(int).astype("str")
    west = (rows["longitude"] // 60 * 60).astype(int).astype("str")
    return rows["site"].astype("str").fillna("box " + south + " " + west)


def points_of(rows: pd.DataFrame) -> Points:
    return Points(*(rows[name].to_numpy() for name in ("time", "latitude", "longitude")))


def distance_km(rows: pd.DataFrame, others: pd.DataFrame) -> Floats:
    """Row by row."""
    here = unit_vectors(rows["latitude"].to_numpy(float), rows["longitude"].to_numpy(float))
    there = unit_vectors(others["latitude"].to_numpy(float), others["longitude"].to_numpy(float))
    return arc_km(np.linalg.norm(here - there, axis=1))


def rows_of(frame: pd.DataFrame) -> list[Any]:
    """As `itertuples` with no index, which is slow on columns of text."""
    row_type = _row_type(tuple(frame.columns))
    return list(map(row_type._make, zip(*(column.tolist() for _, column in frame.items()), strict=True)))


@lru_cache(16)
def _row_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Row", names, rename=True)


def group_numbers(rows: pd.DataFrame) -> Integers:
    """Equal rows get equal numbers, missing values included."""
    return rows.groupby(list(rows.columns), dropna=False).ngroup().to_numpy()


def evenly(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows if len(rows) <= most else rows.iloc[np.linspace(0, len(rows) - 1, most).astype(int)]
