"""What profiles say of the ground under them, carried to the height of a footprint."""

import numpy as np
import pandas as pd

from ....sql.snapshot import Snapshot
from ...forward.geography import shipped_geography
from ...physics.arrays import Floats
from ...physics.terrain import air_at_height_k, pressure_at_height_hpa
from ...physics.vertical import interpolate, without_underground
from .reading import profile_fields

SAME_PIXEL_KM = 6.0
_STANDARD_SEA_LEVEL_K = 288.15
_NEAR_THE_GROUND_HPA = 30.0
_WEATHER_HPA = 70.0  # a station's height that puts its pressure further from the usual is not above sea level
# The map's ice sheet is hundreds of metres off in places, so that to carry a pressure there only makes it worse.
_INNER_ANTARCTICA_DEG = -70.0


def ground_of(snapshot: Snapshot, profiles: pd.DataFrame, *, with_models_air: bool = False) -> pd.DataFrame:
    """For rows of `profiles_of_kind`, which may repeat or be missing: the ground's `height_m`, and the `air_k` on it.

    A sonde's height is its own if it gives one, a gridded column's is the map's mean over its cell, and any other is
    the map's at its position. The air is read for sondes and, if asked, for model columns.
    """
    distinct = profiles.dropna(subset="profile_id").drop_duplicates("profile_id").set_index("profile_id")
    maps = shipped_geography()
    latitude = distinct["latitude"].to_numpy(float)
    longitude = distinct["longitude"].to_numpy(float)
    radius_km = distinct["cell_radius_km"].to_numpy(float)
    height_m = maps.height_m(latitude, longitude)
    gridded = np.isfinite(radius_km)
    if gridded.any():
        height_m[gridded] = maps.mean_height_m(latitude[gridded], longitude[gridded], radius_km[gridded])

    air_k = np.full(len(distinct), np.nan)
    to_read = (distinct["kind"] == "sonde") | ((distinct["kind"] == "nwp") & with_models_air)
    levels = profile_fields(snapshot, distinct.index[to_read], ("pressure_hpa", "temperature_k", "height_m"))
    for index in np.flatnonzero(to_read).tolist():
        profile = levels[distinct.index[index]]
        surface_hpa = profile["surface_pressure_hpa"]
        air_k[index] = _air_at_the_ground_k(profile["pressure_hpa"], profile["temperature_k"], surface_hpa)
        if profile["kind"] == "sonde" and len(profile["height_m"]) and np.isfinite(surface_hpa):
            [own_m] = interpolate(profile["pressure_hpa"], profile["height_m"], np.array([surface_hpa]))
            if abs(maps.usual_surface_pressure_hpa(own_m, latitude[index]) - surface_hpa) < _WEATHER_HPA:
                height_m[index] = own_m
    ground = pd.DataFrame({"height_m": height_m, "air_k": air_k}, distinct.index)
    return ground.reindex(profiles["profile_id"]).set_axis(profiles.index)


def _air_at_the_ground_k(pressure_hpa: Floats, temperature_k: Floats, surface_hpa: float) -> float:
    """NaN if the profile starts higher up."""
    if not len(temperature_k):
        return np.nan
    is_low = without_underground(pressure_hpa, surface_hpa) > surface_hpa - _NEAR_THE_GROUND_HPA
    usable = np.flatnonzero(is_low & np.isfinite(temperature_k))
    return float(temperature_k[usable[np.argmax(pressure_hpa[usable])]]) if len(usable) else np.nan


def rise_to_footprints_m(footprints: pd.DataFrame, profiles: pd.DataFrame, ground: pd.DataFrame) -> Floats:
    """From each row's profile up to its footprint, which has `height_m`."""
    rise_m = footprints["height_m"] - ground["height_m"]
    is_own_pixel = (profiles["kind"] == "product") & (profiles["distance_km"] < SAME_PIXEL_KM)
    return rise_m.mask(is_own_pixel | (footprints["latitude"] < _INNER_ANTARCTICA_DEG), 0.0).to_numpy(float)


def pressure_at_footprints_hpa(snapshot: Snapshot, footprints: pd.DataFrame, profiles: pd.DataFrame) -> Floats:
    """Row by row, the profile's surface pressure at the footprint's height. `profiles` also has `distance_km`."""
    ground = ground_of(snapshot, profiles)
    standard_k = pd.Series(air_at_height_k(_STANDARD_SEA_LEVEL_K, 0.0, ground["height_m"].to_numpy()), ground.index)
    air_k = ground["air_k"].fillna(profiles["skin_temperature_k"]).fillna(standard_k).to_numpy(float)
    rise_m = rise_to_footprints_m(footprints, profiles, ground)
    return pressure_at_height_hpa(profiles["surface_pressure_hpa"].to_numpy(float), 0.0, rise_m, air_k)
