"""Calbet's choice of scenes: clear, over sea, at night, equatorward of 50°, within an hour of the reference."""

import numpy as np

from ..forward.surface import MOST_LAND_AT_SEA
from ..physics.arrays import Floats
from ..physics.instrument import MOST_CLOUD_WHEN_CLEAR

_FURTHEST_LATITUDE_DEG = 50.0
_LONGEST_LAG_MINUTES = 60.0
_COLDEST_WINDOW_K = -1.5  # against a known skin temperature
_COLDEST_SKIN_K = -4.0  # a fitted skin against the air above it


def rejection_by_place(
    latitude_deg: float, solar_zenith_deg: float, land_fraction: float, cloud_fraction: float, lag_minutes: float
) -> str | None:
    """The first test that a scene fails, of those that need no calculation."""
    tests = {
        "poleward of 50°": abs(latitude_deg) > _FURTHEST_LATITUDE_DEG,
        "day": not solar_zenith_deg > 90,
        "land": land_fraction > MOST_LAND_AT_SEA,
        "not known to be sea": np.isnan(land_fraction),
        "over an hour from the reference": abs(lag_minutes) > _LONGEST_LAG_MINUTES,
        "cloud, by the file": cloud_fraction > MOST_CLOUD_WHEN_CLEAR,
    }
    return next((reason for reason, failed in tests.items() if failed), None)


def looks_cloudy(window_departure_k: Floats, fitted_skin_contrast_k: float | None) -> bool:
    """Cloud is colder than the sea. It shows in the window, or in a skin temperature that was fitted to it."""
    known = window_departure_k[np.isfinite(window_departure_k)]
    cold_window = len(known) > 0 and np.median(known) < _COLDEST_WINDOW_K
    return bool(cold_window or (fitted_skin_contrast_k is not None and fitted_skin_contrast_k < _COLDEST_SKIN_K))
