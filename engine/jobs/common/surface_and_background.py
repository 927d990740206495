"""What the archive knows around each footprint: its surface pressure, its surface, and its model column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....sql import settings
from ....sql.snapshot import Snapshot
from ....sql.versions import digest_of_text
from ...collocation.search import find_pairs
from ...forward.ancillary import shipped_ancillary
from ...forward.scene import Atmosphere, Emissivity
from ...physics.arrays import Floats
from ...physics.gases import gases_at
from ...physics.vertical import STANDARD_SURFACE_HPA
from .frames import points_of
from .references import own_reach_km, profiles_of_kind

LandEmissivity = float | Sequence[tuple[float, float]]

SCENE_SUBJECTS = ("footprints", "nwp", "sonde", "product")  # whose changes outdate a scene; profiles give its surface
_SAME_PIXEL_KM = 6.0


def land_emissivity(surface: settings.Surface) -> Emissivity | None:
    if surface.emissivity is None:
        return None
    if isinstance(surface.emissivity, float):
        return Emissivity.flat(surface.emissivity)
    return Emissivity(*np.array(sorted(surface.emissivity)).T)


def climatology_at(row: Any) -> Atmosphere:
    """For a row that `with_surface_and_background` made."""
    return shipped_ancillary().atmosphere(row.latitude, row.surface_pressure_hpa, gases_at(row.time.to_datetime64()))


def inputs_of(scenes: pd.DataFrame, *more: str) -> list[str]:
    """For each row that `with_surface_and_background` made, a hash of what its result depends on."""
    columns = ["spectrum_id", "surface_profile_id", "land_fraction", "simulated", *more]
    rows = zip(*(scenes[name].astype(object).where(scenes[name].notna(), "").tolist() for name in columns), strict=True)
    return [digest_of_text("|".join(map(str, row))) for row in rows]


def with_surface_and_background(
    snapshot: Snapshot, footprints: pd.DataFrame, surface: settings.Surface
) -> pd.DataFrame:
    """Adds the surface pressure with where it came from, and the nearest model column; fills in land fractions."""

    def nearest(profiles: pd.DataFrame, radius_km: float | Floats) -> pd.DataFrame:
        pairs = find_pairs(points_of(footprints), points_of(profiles), radius_km, surface.window_min, nearest=True)
        found = profiles.iloc[pairs.second].assign(distance_km=pairs.distance_km)
        return found.set_axis(footprints.index[pairs.first]).reindex(footprints.index)

    columns = profiles_of_kind(snapshot, "nwp")
    column = nearest(columns, own_reach_km(columns))
    rows = footprints.assign(
        nwp_profile_id=column["profile_id"].astype("str"),
        land_fraction=footprints["land_fraction"].fillna(column["land_fraction"]),
        simulated=footprints["simulated"] | column["simulated"].eq(True),
        surface_pressure_hpa=STANDARD_SURFACE_HPA,
        surface_pressure_from="fallback",
        surface_profile_id=pd.Series(index=footprints.index, dtype="str"),
    )
    for kind in ("nwp", "product", "sonde"):
        profiles = (columns if kind == "nwp" else profiles_of_kind(snapshot, kind)).dropna(
            subset="surface_pressure_hpa"
        )
        found = nearest(profiles, own_reach_km(profiles) if kind == "nwp" else surface.radius_km)
        take = found["profile_id"].notna() & (rows["surface_pressure_from"] == "fallback")
        rows.loc[take, "surface_pressure_from"] = kind
        rows.loc[take, "surface_pressure_hpa"] = found["surface_pressure_hpa"][take]
        rows.loc[take, "surface_profile_id"] = found["profile_id"][take].astype("str")
        rows["simulated"] |= take & found["simulated"].eq(True)
        if kind == "product":
            rows["land_fraction"] = rows["land_fraction"].fillna(
                found["land_fraction"][found["distance_km"] < _SAME_PIXEL_KM]
            )
    return rows
