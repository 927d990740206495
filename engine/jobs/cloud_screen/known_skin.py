"""What the archive and the maps know of each footprint's skin temperature, apart from its spectrum."""

import numpy as np
import pandas as pd

from ....sql import settings
from ....sql.snapshot import Snapshot
from ...forward.geography import shipped_geography
from ...forward.surface import MOST_LAND_AT_SEA
from ...physics.arrays import Floats
from ...physics.terrain import air_at_height_k
from ...retrieval.known_skin import model_skin_sd_k, skin_about_air_sd_k
from ..common.frames import is_sunlit
from ..common.references import own_reach_km, profiles_of_kind
from ..common.surface_and_background import nearest_profiles
from ..common.surface_reports import ground_of, rise_to_footprints_m

NOTHING = "spectrum alone"


def with_known_skin(snapshot: Snapshot, scenes: pd.DataFrame, surface: settings.Surface) -> pd.DataFrame:
    """Adds `expected_skin_k` with its deviation and source to rows that `with_surface_and_background` made."""
    scenes = scenes.assign(
        sunlit=is_sunlit(scenes),
        expected_skin_k=np.nan,
        expected_skin_sd_k=np.nan,
        skin_from=NOTHING,
        skin_profile_id=pd.Series(index=scenes.index, dtype="str"),
    )
    columns = profiles_of_kind(snapshot, "nwp")
    column = nearest_profiles(scenes, columns, own_reach_km(columns), surface.window_min)
    _take_model_skin(snapshot, scenes, column)
    _take_sea_climatology(scenes)
    _take_surface_air(snapshot, scenes, column)
    sondes = profiles_of_kind(snapshot, "sonde")
    _take_surface_air(snapshot, scenes, nearest_profiles(scenes, sondes, surface.radius_km, surface.window_min))
    return scenes


def _take(scenes: pd.DataFrame, rows: pd.DataFrame, source: str, skin_k: Floats, sd_k: Floats) -> "pd.Index[int]":
    """For those of the rows that have a value, which it returns."""
    known = np.isfinite(skin_k)
    taken = rows.index[known]
    scenes.loc[taken, "expected_skin_k"] = skin_k[known]
    scenes.loc[taken, "expected_skin_sd_k"] = sd_k[known]
    scenes.loc[taken, "skin_from"] = source
    return taken


def _take_model_skin(snapshot: Snapshot, scenes: pd.DataFrame, columns: pd.DataFrame) -> None:
    rows = scenes[columns["skin_temperature_k"].notna()]
    if rows.empty:
        return
    columns = columns.loc[rows.index]
    rise_m = rise_to_footprints_m(rows, columns, ground_of(snapshot, columns))
    skin_k = columns["skin_temperature_k"].to_numpy(float)
    land = rows["land_fraction"].to_numpy(float)
    models_land = columns["land_fraction"].fillna(rows["land_fraction"]).to_numpy(float)
    sd_k = model_skin_sd_k(skin_k, land, models_land, rows["sunlit"].to_numpy(), rise_m)
    taken = _take(scenes, rows, "model skin", air_at_height_k(skin_k, 0.0, rise_m), sd_k)
    scenes.loc[taken, "skin_profile_id"] = columns["profile_id"].astype("str")


def _take_sea_climatology(scenes: pd.DataFrame) -> None:
    rows = scenes[scenes["expected_skin_k"].isna() & (scenes["land_fraction"] <= MOST_LAND_AT_SEA)]
    if rows.empty:
        return
    maps = shipped_geography()
    place = rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), rows["time"].to_numpy()
    open_water_k = np.where(maps.may_be_frozen(*place), np.nan, maps.sea_temperature_k(*place))
    _take(scenes, rows, "sea climatology", open_water_k, maps.sea_temperature_sd_k(*place))


def _take_surface_air(snapshot: Snapshot, scenes: pd.DataFrame, profiles: pd.DataFrame) -> None:
    rows = scenes[scenes["expected_skin_k"].isna() & profiles["profile_id"].notna()]
    if rows.empty:
        return
    profiles = profiles.loc[rows.index]
    ground = ground_of(snapshot, profiles, with_models_air=True)
    rise_m = rise_to_footprints_m(rows, profiles, ground)
    air_k = air_at_height_k(ground["air_k"].to_numpy(), 0.0, rise_m)
    sd_k = skin_about_air_sd_k(profiles["distance_km"].to_numpy(), rise_m)
    taken = _take(scenes, rows, "surface air", air_k, sd_k)
    scenes.loc[taken, "skin_profile_id"] = profiles["profile_id"].astype("str")
    scenes.loc[taken, "simulated"] |= profiles["simulated"][taken].eq(True)
