"""The mismatch that the consistency test allows each pair.

A site's month takes it from the sondes of the two months before. So no pair is judged by its own sonde, the mismatch
follows the season, and a new day changes no earlier number.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....sql import Version, settings
from ....sql.columns import list_column, matrix_of
from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ....sql.versions import digest
from ....sql.writing.transaction import Transaction
from ...budget.mismatch import (
    TROPICS_END_DEG,
    DefaultMismatch,
    Mismatch,
    Sondes,
    common_levels,
    equivalent_lag_minutes,
    site_mismatch,
)
from ...budget.temporal import FEWEST_PAIRS
from ...physics.arrays import Floats
from ...validation.comparison import TESTED
from ...validation.differences import VARIABLES
from ..common.exclusions import is_excluded
from ..common.references import profiles_of_kind
from .recipe import ValidationRecipe
from .sonde_series import series_of

MONTHS_BEFORE = 2
FELT_FOR_DAYS = 31 * (MONTHS_BEFORE + 1)  # how long a sonde has a say in the mismatch

_LAGS_MINUTES = np.array([0.0, 10, 20, 40, 60, 90, 120, 180, 270, 360, 540, 720, 1080, 1440, 2160, 2880])
_WITH_UNCERTAINTY = """
SELECT profile_id FROM stored.profiles
WHERE kind = 'sonde' AND (len(temperature_uncertainty_k) > 0 OR len(relative_humidity_uncertainty_pct) > 0)
"""
_STORED = "SELECT DISTINCT mismatch_id FROM stored.mismatches WHERE version_id = $id"
_CURVES = """
SELECT mismatch_id, variable, pressure_hpa, mismatch_sd FROM stored.mismatches
WHERE version_id = $id AND list_contains($wanted, mismatch_id)
"""


def fit_mismatches(transaction: Transaction, version: Version, span: Span, pairs: pd.DataFrame) -> "pd.Series[str]":
    """Stores those that these pairs need, and gives each pair's id. A pair with none gets the default."""
    recipe = ValidationRecipe.of(version)
    ids = pd.Series(index=pairs.index, dtype="str")
    if recipe.reference != "sonde" or None not in recipe.mismatch:
        return ids
    tested = pairs[pairs["reference_profile_id"].isin(transaction.column(_WITH_UNCERTAINTY))]
    if tested["reference_site"].isna().all():
        return ids
    stored = set(transaction.column(_STORED, id=version.id))
    rows = []
    with transaction.narrowed_to(span, FELT_FOR_DAYS):
        sondes = profiles_of_kind(transaction, "sonde", recipe.criteria.source, other_than=recipe.test)
        sondes = sondes[~is_excluded(transaction, sondes)].sort_values(["time", "profile_id"])
        months = tested["day"].dt.to_period("M")
        for _, own in tested.groupby(["reference_site", months]):
            site = own["reference_site"].iloc[0]
            month = months[own.index[0]]
            series = sondes[sondes["site"] == site]
            series = series[series["time"].dt.to_period("M").between(month - MONTHS_BEFORE, month - 1)]
            if len(series) > FEWEST_PAIRS:
                types = series["sonde_type"].astype("str").fillna("").tolist()  # they limit the humidity
                mismatch_id = digest([site, str(month), series["profile_id"].tolist(), types])
                ids[own.index] = mismatch_id
                if mismatch_id not in stored:
                    keys = {"version_id": version.id, "mismatch_id": mismatch_id}
                    rows += [keys | each for each in _curves(transaction, recipe, series)]
    transaction.append("mismatches", *rows)
    return ids


def _curves(snapshot: Snapshot, recipe: ValidationRecipe, sondes: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """For each variable, on the levels that enough of the sondes have."""
    usual = settings.Assessment()
    values, _ = series_of(snapshot, recipe, sondes["profile_id"])
    for index, own, noise_sd in zip(TESTED, values, (usual.sonde_noise_k, usual.sonde_noise_pct), strict=True):
        levels = common_levels(np.isfinite(own))
        whole = np.isfinite(own[:, levels]).all(axis=1)
        if not levels.any():
            continue
        series = Sondes.of(sondes["time"].to_numpy()[whole], own[whole][:, levels], np.full(levels.sum(), noise_sd))
        mismatch = site_mismatch(series)
        if mismatch:
            yield {
                "variable": VARIABLES[index],
                "pressure_hpa": np.array(recipe.pressures_hpa)[levels],
                "sondes": len(series.time),
                "sonde_lag_minutes": mismatch.lag_minutes,
                "lag_minutes": list_column([_LAGS_MINUTES] * levels.sum()),
                "mismatch_sd": list_column(np.sqrt(_variances(mismatch))),
            }


def _variances(mismatch: Mismatch) -> Floats:
    """(level, lag)."""
    return np.maximum([np.diag(mismatch.change(lag)) for lag in _LAGS_MINUTES[:, None]], 0).T


def mismatch_variances(
    snapshot: Snapshot, version: Version, pairs: pd.DataFrame, distance_km: Floats, lag_minutes: Floats
) -> Floats:
    """(pair, tested variable, level), from the distances and lags by (pair, level)."""
    recipe = ValidationRecipe.of(version)
    pressure_hpa = np.array(recipe.pressures_hpa, float)
    names = [VARIABLES[index] for index in TESTED]
    latitude_deg = pairs["reference_latitude"].abs().round().clip(*TROPICS_END_DEG).to_numpy()
    curves = np.empty((len(pairs), len(names), len(pressure_hpa), len(_LAGS_MINUTES)))
    for each in np.unique(latitude_deg):
        curves[latitude_deg == each] = [_variances(DefaultMismatch(name, pressure_hpa, each)) for name in names]
    wanted = pairs["mismatch_id"].dropna().unique().tolist()
    if wanted:
        stored = snapshot.arrow(_CURVES, id=version.id, wanted=wanted)
        has = {each: (pairs["mismatch_id"] == each).to_numpy() for each in wanted}
        keys = (column.to_pylist() for column in stored.columns[:3])
        for mismatch_id, name, own_hpa, sd in zip(*keys, matrix_of(stored["mismatch_sd"]), strict=True):
            curves[has[mismatch_id], names.index(name), recipe.pressures_hpa.index(own_hpa)] = sd**2

    place = np.interp(equivalent_lag_minutes(distance_km, lag_minutes), _LAGS_MINUTES, np.arange(len(_LAGS_MINUTES)))
    shares = np.maximum(1 - np.abs(place[..., None] - np.arange(len(_LAGS_MINUTES))), 0)
    variances = np.einsum("pvlk,plk->pvl", curves, shares)
    for index, rates in enumerate(recipe.mismatch):
        if rates:
            variances[:, index] = (rates[0] * lag_minutes / 180) ** 2 + (rates[1] * distance_km / 100) ** 2
    return np.asarray(variances)
