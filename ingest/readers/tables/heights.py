"""Pressures for the levels of a user's table that have only a height, by the hypsometric equation."""

import numpy as np
import pandas as pd

from ....engine.physics import humidity, possible
from ....engine.physics.arrays import Floats
from ....engine.physics.sphere import EARTH_RADIUS_KM
from ....errors import BadInput
from .cells import Column

FROM_HEIGHT = "pressure from height"
_STANDARD_GRAVITY_M_PER_S2 = 9.80665
_DRY_AIR_J_PER_KG_K = 287.05
_HIGHEST_AT_SEA_LEVEL_HPA = 1085.0  # the record
_ROUNDS = 3  # the humidity depends a little on the pressure


def pressures_from_heights(rows: pd.DataFrame) -> Column:
    """For the `rows` with a temperature and a height but no pressure, and NaN for all others.

    A profile starts from the pressures that it has, or else from its surface pressure.
    """
    found = pd.Series(np.nan, rows.index)
    height_m = _geopotential_m(rows)
    wanted = rows["pressure_hpa"].isna() & height_m.notna() & rows["temperature_k"].between(*possible.AIR_K)
    concerned = rows["profile"].isin(rows["profile"][wanted]) & height_m.notna()
    for _, levels in (
        rows.assign(height_m=height_m)[concerned].sort_values("height_m", kind="stable").groupby("profile")
    ):
        found[levels.index] = _of_one_profile(levels)
    return found.where(wanted)


def _geopotential_m(rows: pd.DataFrame) -> Column:
    """Gravity at sea level is that of the international formula of 1980."""
    if "height_m" in rows or "altitude_m" not in rows:
        return rows.get("height_m", pd.Series(np.nan, rows.index))
    latitude = np.radians(rows["latitude"].fillna(45.0))
    gravity = 9.780327 * (1 + 0.0053024 * np.sin(latitude) ** 2 - 0.0000058 * np.sin(2 * latitude) ** 2)
    radius_m = 1000 * EARTH_RADIUS_KM
    return gravity / _STANDARD_GRAVITY_M_PER_S2 * radius_m * rows["altitude_m"] / (radius_m + rows["altitude_m"])


def _of_one_profile(levels: pd.DataFrame) -> Floats:
    """The levels are from the ground up."""
    height_m = levels["height_m"].to_numpy()
    temperature_k = levels["temperature_k"].where(levels["temperature_k"].between(*possible.AIR_K)).to_numpy()
    is_known = levels["pressure_hpa"].between(1e-6, 1150).to_numpy()
    known_m, known_hpa = height_m[is_known], levels["pressure_hpa"].to_numpy()[is_known]
    if not is_known.any():
        if levels["surface_pressure_hpa"].isna().all():
            return np.full(len(levels), np.nan)
        known_m, known_hpa = _surface(levels)
    nodes_m = np.union1d(height_m, known_m)
    specific: Floats = np.zeros(len(levels))
    for _ in range(_ROUNDS):
        virtual_k = _filled(nodes_m, height_m, temperature_k * (1 + (1 / humidity.MASS_RATIO - 1) * specific))
        per_m = _STANDARD_GRAVITY_M_PER_S2 / (_DRY_AIR_J_PER_KG_K * (virtual_k[1:] + virtual_k[:-1]) / 2)
        fall = np.r_[0, np.cumsum(per_m * np.diff(nodes_m))]
        # Between two known pressures, what the equation misses is shared out.
        start = np.interp(height_m, known_m, np.log(known_hpa) + np.interp(known_m, nodes_m, fall))
        pressure_hpa = np.exp(start - np.interp(height_m, nodes_m, fall))
        specific = _specific_humidity(levels, pressure_hpa)
    return np.array([float(f"{value:.6g}") for value in pressure_hpa])


def _filled(wanted_m: Floats, height_m: Floats, values: Floats) -> Floats:
    return np.interp(wanted_m, height_m[np.isfinite(values)], values[np.isfinite(values)])


def _surface(levels: pd.DataFrame) -> tuple[Floats, Floats]:
    """Its height and its pressure. The ground is at the lowest level, unless the table says where."""
    surface_hpa = levels["surface_pressure_hpa"].max()
    lowest_m = levels["height_m"].iloc[0]
    ground_m = levels["surface_height_m"].max() if "surface_height_m" in levels else np.nan
    place = f"{levels.index.name} {levels.index[0]}"
    if lowest_m < ground_m - 50:
        raise BadInput(f"{place}: its height is under the surface's, {ground_m:g} m. Give heights above sea level.")
    ground_m = lowest_m if np.isnan(ground_m) else ground_m
    standard_share = (1 - 2.25577e-5 * min(ground_m, 11_000)) ** 5.25588
    if surface_hpa / standard_share > _HIGHEST_AT_SEA_LEVEL_HPA:
        raise BadInput(
            f"{place}: a surface pressure of {surface_hpa:g} hPa cannot be that at {ground_m:g} m. "
            "Give the height at which it was measured as surface_height_m."
        )
    return np.array([ground_m]), np.array([surface_hpa])


def _specific_humidity(levels: pd.DataFrame, pressure_hpa: Floats) -> Floats:
    """Air with no usable humidity counts as dry."""
    given = levels.reindex(columns=["specific_humidity", "dewpoint_k", "relative_humidity_pct", "temperature_k"])
    specific, dewpoint_k, relative_pct, temperature_k = given.to_numpy(float).T
    with np.errstate(all="ignore"):
        for other in (
            humidity.specific_humidity_from_dewpoint(dewpoint_k, pressure_hpa),
            humidity.specific_humidity_from_relative(relative_pct, temperature_k, pressure_hpa),
        ):
            specific = np.where(np.isnan(specific), other, specific)
    return np.where((specific > 0) & (specific < possible.SPECIFIC_HUMIDITY[1]), specific, 0.0)
