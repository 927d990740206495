"""Rows of the table `footprints`, with ids that depend on nothing but the footprint."""

from typing import Any

import numpy as np
import pandas as pd
from pyorbital.astronomy import sun_zenith_angle

from ..engine.physics.instrument import SCAN_STEP_S
from ..engine.physics.sphere import wrap_longitude
from ..sql.versions import digest

OPTIONAL_COLUMNS = (
    "satellite_zenith_deg",
    "solar_zenith_deg",
    "scan_position",
    "detector",
    "land_fraction",
    "cloud_fraction",
)
QUALITY_COLUMNS = ("bad_bands", "degraded", "quality_detail")
WITHDRAWN = "withdrawn"  # the rank of a footprint that no file gives any longer; the view leaves it out
LINE_TIME = "%Y%m%dT%H%M%S-"
LINE_LABEL_LENGTH = 17  # that time and the platform's letter


def is_from_instrument(footprints: pd.DataFrame) -> "pd.Series[bool]":
    return footprints["fov_id"].str.len() == LINE_LABEL_LENGTH + 3


def footprint_rows(*, from_instrument: bool, **columns: Any) -> pd.DataFrame:
    """Needs platform, time, latitude and longitude.

    In the instrument's own files a footprint is known by its scan line and pixel, which Level 1C and Level 2
    share although they round time and place differently. In a table it is known by its time and place.
    """
    rows = pd.DataFrame(dict.fromkeys(OPTIONAL_COLUMNS + QUALITY_COLUMNS, np.nan) | {"simulated": False} | columns)
    rows = rows.reset_index(drop=True)
    rows["time"] = rows["time"].dt.round("us").astype("datetime64[us]")
    rows["longitude"] = wrap_longitude(rows["longitude"].to_numpy())
    if rows["solar_zenith_deg"].isna().any():
        place = (rows[name].to_numpy() for name in ("time", "longitude", "latitude"))
        rows["solar_zenith_deg"] = rows["solar_zenith_deg"].fillna(pd.Series(sun_zenith_angle(*place)))
    return rows.assign(fov_id=_by_pixel(rows) if from_instrument else _by_place(rows))


def _by_pixel(rows: pd.DataFrame) -> Any:
    step = rows["scan_position"] - 1
    line_start = (rows["time"] - pd.to_timedelta(step * SCAN_STEP_S, unit="s")).dt.round("s")
    pixel = (4 * step + rows["detector"]).astype(int).astype(str).str.zfill(3)
    return line_start.dt.strftime(LINE_TIME) + rows["platform"].str[-1] + pixel


def _by_place(rows: pd.DataFrame) -> Any:
    # Adding zero makes -0.0 and 0.0 one place.
    where = zip(
        rows["platform"], rows["time"], rows["latitude"].round(6) + 0, rows["longitude"].round(6) + 0, strict=True
    )
    hashes = [digest([str(part) for part in footprint])[:12] for footprint in where]
    return rows["time"].dt.strftime(LINE_TIME) + pd.Series(hashes, dtype=str)
