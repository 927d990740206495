"""Rows of the table `profiles`, with ids that depend on nothing but the profile."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.physics import humidity
from ..engine.physics.arrays import Floats
from ..engine.physics.sphere import wrap_longitude
from ..sql.versions import digest
from .records import Profile

LEVEL_COLUMNS = (
    "pressure_hpa",
    "temperature_k",
    "specific_humidity",
    "dewpoint_k",
    "relative_humidity_pct",
    "ozone_ppmv",
)
_SURFACE_COLUMNS = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction")


def profile_row(profile: Profile, file_ids: Sequence[str]) -> dict[str, Any]:
    """Levels run from the ground up, and have all three measures of humidity."""
    absent = np.full(len(profile.pressure_hpa), np.nan)
    given = np.array(
        [absent if (values := getattr(profile, name)) is None else values for name in LEVEL_COLUMNS], float
    )
    given = given[:, np.lexsort((*given[:0:-1], -given[0]))]
    pressure_hpa, temperature_k, specific, dewpoint_k, relative_pct, ozone_ppmv = given
    with np.errstate(invalid="ignore", over="ignore"):
        specific = _or(specific, humidity.specific_humidity_from_dewpoint(dewpoint_k, pressure_hpa))
        specific = _or(specific, humidity.specific_humidity_from_relative(relative_pct, temperature_k, pressure_hpa))
        dewpoint_k = _or(dewpoint_k, humidity.dewpoint_k(specific, pressure_hpa))
        relative_pct = _or(relative_pct, humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa))

    position = np.array([profile.latitude, profile.longitude], float)
    latitude, longitude = float(position[0]), float(wrap_longitude(position[1]))
    place = [round(latitude, 6) + 0.0, round(longitude, 6) + 0.0]
    # A sonde's site and launch say which it is, even after its position has been corrected.
    where = profile.fov_id or (None if profile.kind == "sonde" and profile.site else place)
    subject = digest([profile.kind, profile.source, profile.site, profile.time.isoformat(), where])
    surface = np.array([getattr(profile, name) for name in _SURFACE_COLUMNS], float)
    numbers = np.nan_to_num(np.concatenate([place, surface, [profile.simulated], given.ravel()]), nan=np.inf) + 0.0
    content = hashlib.sha256(f"{subject}{profile.marks}".encode() + numbers.astype("<f8").tobytes()).hexdigest()
    measured_hpa = pressure_hpa[np.isfinite(temperature_k)]
    levels = (pressure_hpa, temperature_k, specific, dewpoint_k, relative_pct, ozone_ppmv)
    return {
        "profile_id": f"{profile.time:%Y%m%dT%H%M}-{profile.kind}-{content[:14]}",
        "subject": subject,
        **{
            name: getattr(profile, name)
            for name in ("kind", "source", "site", "time", "fov_id", "cell_radius_km", "simulated")
        },
        "latitude": latitude,
        "longitude": longitude,
        **dict(zip(_SURFACE_COLUMNS, surface, strict=True)),
        "top_hpa": measured_hpa[-1] if len(measured_hpa) else np.nan,
        "marks": [*profile.marks, *([] if len(measured_hpa) else ["no temperature"])],
        "file_ids": list(file_ids),
        **dict(zip(LEVEL_COLUMNS, levels, strict=True)),
    }


def _or(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
