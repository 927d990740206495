"""Profiles as a validation takes them, with the height up to which a sonde's humidity counts."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ....sql.snapshot import Snapshot
from ...physics.arrays import Floats
from ...physics.sonde_humidity import humidity_top, tropospheric_top
from ...physics.vertical import interpolate
from ...validation.comparison import TESTED, Flight
from ...validation.differences import Levels, at_pressures
from ..common.reading import profile_fields
from .recipe import ValidationRecipe

FLIGHT = [field.name for field in fields(Flight)]

_LEVELS = [field.name for field in fields(Levels)]
_ON_LEVELS = ["pressure_hpa", "temperature_k", "dewpoint_k", "relative_humidity_pct", "specific_humidity"]
_UNCERTAINTIES = ("temperature_uncertainty_k", "relative_humidity_uncertainty_pct")
_SONDES_AT_ONCE = 200


def levels_of(profile: Mapping[str, Any]) -> Levels:
    return Levels(*(profile[name] for name in _LEVELS))


def profiles_to_compare(
    snapshot: Snapshot, recipe: ValidationRecipe, profile_ids: "pd.Series[str]"
) -> dict[str, dict[str, Any]]:
    """By id. Each has `humidity_top_hpa`, and a sonde also `limited_by`, which says what set that."""
    profiles = profile_fields(snapshot, profile_ids, dict.fromkeys([*_ON_LEVELS, *FLIGHT]))
    for profile in profiles.values():
        profile["is_sonde"] = profile["kind"] == "sonde"
        profile["humidity_top_hpa"] = 0.0
        if profile["is_sonde"]:
            profile["humidity_top_hpa"], profile["limited_by"] = _top_of(profile, recipe.humidity_top)
    return profiles


def _top_of(sonde: Mapping[str, Any], wanted: str | float) -> tuple[float, str]:
    if isinstance(wanted, float):
        return wanted, f"{wanted:g} hPa"
    if wanted == "tropopause":
        return tropospheric_top(sonde["pressure_hpa"], sonde["temperature_k"])
    return humidity_top(sonde["sonde_type"], sonde["pressure_hpa"], sonde["temperature_k"])


def series_of(snapshot: Snapshot, recipe: ValidationRecipe, profile_ids: "pd.Series[str]") -> Floats:
    """(value or uncertainty, tested variable, sonde, level), on the validation's levels."""
    pressure_hpa = np.array(recipe.pressures_hpa, float)
    series = np.full((2, len(TESTED), len(profile_ids), len(pressure_hpa)), np.nan)
    for start in range(0, len(profile_ids), _SONDES_AT_ONCE):
        ids = profile_ids.iloc[start : start + _SONDES_AT_ONCE]
        profiles = profiles_to_compare(snapshot, recipe, ids)
        for index, profile in enumerate(map(profiles.__getitem__, ids), start):
            series[0, :, index] = at_pressures(levels_of(profile), pressure_hpa)[TESTED]
            for variable, name in enumerate(_UNCERTAINTIES):
                if len(profile[name]):
                    series[1, variable, index] = interpolate(profile["pressure_hpa"], profile[name], pressure_hpa)
    return series
