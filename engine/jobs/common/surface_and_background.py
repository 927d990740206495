"""What the archive knows around each footprint: its surface pressure, its surface, and its model column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....sql import settings
from ....sql.snapshot import Snapshot
from ....sql.versions import digest_of_text
from ...collocation.search import find_pairs
from ...forward.ancillary import shipped_ancillary
from ...forward.geography import shipped_geography
from ...forward.scene import Atmosphere, Emissivity
from ...physics.arrays import Floats
from ...physics.gases import gases_at
from .frames import points_of
from .references import own_reach_km, profiles_of_kind
from .surface_reports import SAME_PIXEL_KM, pressure_at_footprints_hpa

LandEmissivity = float | Sequence[tuple[float, float]]

SCENE_SUBJECTS = ("footprints", "nwp", "sonde", "product")  # whose changes outdate a scene; profiles give its surface


def land_emissivity(surface: settings.Surface) -> Emissivity | None:
    if surface.emissivity is None:
        return None
    if isinstance(surface.emissivity, float):
        return Emissivity.flat(surface.emissivity)
    return Emissivity(*np.array(sorted(surface.emissivity)).T)


def climatology_at(row: Any) -> Atmosphere:
    """For a row that `with_surface_and_background` made."""
    time = row.time.to_datetime64()
    return shipped_ancillary().atmosphere(
        row.latitude, row.surface_pressure_hpa, gases_at(time), time, row.land_fraction
    )


def climatologies_at(rows: Sequence[Any]) -> Sequence[Atmosphere]:
    """`climatology_at` for each, at a tenth of the cost."""
    return shipped_ancillary().climatologies(
        np.array([row.latitude for row in rows], float),
        np.array([row.surface_pressure_hpa for row in rows], float),
        np.array([row.time.to_datetime64() for row in rows], "datetime64[us]"),
        np.array([row.land_fraction for row in rows], float),
    )


def zenith_deg_of(row: Any) -> float:
    if np.isnan(row.satellite_zenith_deg):
        raise UnusableScene("no viewing angle")
    return float(row.satellite_zenith_deg)


def inputs_of(scenes: pd.DataFrame, *more: str) -> list[str]:
    """For each row that `with_surface_and_background` made, a hash of what its result depends on."""
    columns = ["spectrum_id", "surface_profile_id", "land_fraction", "simulated", *more]
    values = [scenes[name].astype(object).where(scenes[name].notna(), "").tolist() for name in columns]
    return [digest_of_text("|".join(map(str, row))) for row in zip(*values, strict=True)]


def nearest_profiles(
    footprints: pd.DataFrame, profiles: pd.DataFrame, radius_km: float | Floats, window_min: float
) -> pd.DataFrame:
    """For each footprint a row of `profiles` with its `distance_km`, or one of missing values."""
    pairs = find_pairs(points_of(footprints), points_of(profiles), radius_km, window_min, nearest=True)
    found = profiles.iloc[pairs.second].assign(distance_km=pairs.distance_km)
    return found.set_axis(footprints.index[pairs.first]).reindex(footprints.index)


def with_surface_and_background(
    snapshot: Snapshot, footprints: pd.DataFrame, surface: settings.Surface
) -> pd.DataFrame:
    """Adds the nearest model column, the height, and the surface pressure with its source; fills in land fractions."""
    maps = shipped_geography()
    latitude = footprints["latitude"].to_numpy(float)
    longitude = footprints["longitude"].to_numpy(float)
    height_m = maps.height_m(latitude, longitude)
    columns = profiles_of_kind(snapshot, "nwp")
    column = nearest_profiles(footprints, columns, own_reach_km(columns), surface.window_min)
    rows = footprints.assign(
        nwp_profile_id=column["profile_id"].astype("str"),
        land_fraction=footprints["land_fraction"].fillna(column["land_fraction"]),
        simulated=footprints["simulated"] | column["simulated"].eq(True),
        height_m=height_m,
        surface_pressure_hpa=maps.usual_surface_pressure_hpa(height_m, latitude),
        surface_pressure_from="fallback",
        surface_profile_id=pd.Series(index=footprints.index, dtype="str"),
    )
    for kind in ("nwp", "product", "sonde"):
        profiles = columns if kind == "nwp" else profiles_of_kind(snapshot, kind)
        profiles = profiles.dropna(subset="surface_pressure_hpa")
        radius_km = own_reach_km(profiles) if kind == "nwp" else surface.radius_km
        found = nearest_profiles(footprints, profiles, radius_km, surface.window_min)
        take = found["profile_id"].notna() & (rows["surface_pressure_from"] == "fallback")
        if take.any():
            rows.loc[take, "surface_pressure_hpa"] = pressure_at_footprints_hpa(snapshot, rows[take], found[take])
        rows.loc[take, "surface_pressure_from"] = kind
        rows.loc[take, "surface_profile_id"] = found["profile_id"][take].astype("str")
        rows["simulated"] |= take & found["simulated"].eq(True)
        if kind == "product":
            of_same_pixel = found["land_fraction"][found["distance_km"] < SAME_PIXEL_KM]
            rows["land_fraction"] = rows["land_fraction"].fillna(of_same_pixel)
    rows["land_fraction"] = rows["land_fraction"].fillna(pd.Series(maps.land_fraction(latitude, longitude), rows.index))
    return rows
