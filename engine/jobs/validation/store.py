"""The differences of a validation's pairs, brought up to date a day at a time."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ....progress import Progress, tracked
from ....sql import Version
from ....sql.columns import lists_from_flat
from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ....sql.writing.transaction import Transaction
from ...physics.arrays import Floats
from ...validation.comparison import TESTED, Columns, Flight, separation, stated_variances
from ...validation.differences import VARIABLES
from ..common.sql_files import sql_beside
from .kernels import KernelOf, product_kernels, retrieval_kernels
from .mismatch import mismatch_variances
from .recipe import ValidationRecipe
from .sonde_series import FLIGHT, levels_of, profiles_to_compare

TABLES = (
    "validation_pairs",
    "comparisons",
    "validation_days",
    "validation_yields",
    "validation_series",
    "humidity_tops",
)

_PAIRS_AT_ONCE = 1000
_KEYS = ["test_profile_id", "reference_profile_id", "day"]
_CHANGED_DAYS = """
WITH stored_pairs AS (FROM stored.validation_pairs WHERE version_id = $id AND day BETWEEN $first AND $last)
SELECT DISTINCT version_id, day
FROM ((FROM stored_pairs EXCEPT FROM found) UNION ALL (FROM found EXCEPT FROM stored_pairs))
"""
_YIELDS = """
SELECT version_id, site, day, count(*) FILTER (in_range AND left_out IS DISTINCT FROM 'excluded') AS collocated,
       count(*) FILTER (in_range AND left_out IS NULL) AS accepted, mode(sonde_type ORDER BY sonde_type) AS sonde_type,
       mode(processor ORDER BY processor) AS processor,
       list(good_down_to_hpa ORDER BY good_down_to_hpa)
           FILTER (in_range AND left_out IS NULL AND good_down_to_hpa IS NOT NULL) AS good_down_to_hpa
FROM found GROUP BY ALL ORDER BY ALL
"""


def bring_up_to_date(
    transaction: Transaction, version: Version, span: Span, pairs: pd.DataFrame, progress: Progress
) -> None:
    """Only the days whose pairs have changed are done again."""
    pairs = pairs.sort_values(["day", "time", *_KEYS[:2], "fov_id"]).assign(version_id=version.id)
    days = transaction.frame(
        _CHANGED_DAYS,
        id=version.id,
        first=span.first,
        last=span.last,
        found=transaction.conformed("validation_pairs", pairs),
    )
    for table in TABLES:
        transaction.remove(table, days)
    pairs = pairs[pairs["day"].isin(days["day"])]
    found = transaction.conformed("validation_pairs", pairs)
    transaction.append("validation_pairs", found)
    transaction.append("validation_yields", transaction.arrow(_YIELDS, found=found))
    to_do = pairs[pairs["left_out"].isna()]
    starts = range(0, len(to_do), _PAIRS_AT_ONCE)
    tops = []
    for start in tracked(starts, "Comparing", len(starts), progress):
        tops += _compare(transaction, version, to_do.iloc[start : start + _PAIRS_AT_ONCE])
    if tops:
        transaction.append("humidity_tops", pd.DataFrame(tops).drop_duplicates(["day", "profile_id"]))
    if len(days):
        about = {"id": version.id, "days": days, "first": days["day"].min(), "last": days["day"].max()}
        transaction.append("validation_days", transaction.arrow(sql_beside(__file__, "daily_sums"), **about))
        places = to_do[[*_KEYS, "place"]]
        series = transaction.arrow(sql_beside(__file__, "daily_series"), places=places, **about)
        transaction.append("validation_series", series)


def kernels_of(snapshot: Snapshot, recipe: ValidationRecipe, pairs: pd.DataFrame) -> KernelOf:
    if recipe.retrieval:
        return retrieval_kernels(snapshot, recipe.retrieval, pairs["test_profile_id"])
    return product_kernels(snapshot, dict(pairs[["test_profile_id", "kernel_id"]].dropna().to_numpy()))


def _compare(transaction: Transaction, version: Version, pairs: pd.DataFrame) -> list[dict[str, Any]]:
    """Stores the pairs' differences, and gives the rows of `humidity_tops`."""
    recipe = ValidationRecipe.of(version)
    columns = Columns(np.array(recipe.pressures_hpa, float))
    tests = profiles_to_compare(transaction, recipe, pairs["test_profile_id"])
    references = profiles_to_compare(transaction, recipe, pairs["reference_profile_id"])

    def by_pair(side: str, profiles: dict[str, dict[str, Any]]) -> tuple[Floats, Floats]:
        places = pairs[[f"{side}_profile_id", f"{side}_latitude", f"{side}_longitude"]].drop_duplicates().to_numpy()
        values = {key: columns.sampled(levels_of(profile)) for key, profile in profiles.items()}
        flights = {
            key: Flight(*(profiles[key][name] for name in FLIGHT)).at(columns.pressure_hpa, *place)
            for key, *place in places
        }
        keys = pairs[f"{side}_profile_id"].tolist()
        return np.array([values[key] for key in keys]), np.array([flights[key] for key in keys])

    test, test_flight = by_pair("test", tests)
    reference, reference_flight = by_pair("reference", references)
    under_cloud = columns.sampled_hpa > pairs["good_down_to_hpa"].to_numpy(float)[:, None]
    test = np.where(under_cloud[:, None], np.nan, test)
    distance_km, lag_minutes = separation(test_flight, reference_flight, pairs["lag_minutes"].to_numpy())
    uncertainty = np.full((len(pairs), len(VARIABLES), len(columns.pressure_hpa)), np.nan)
    levels = columns.of["levels"]
    stated = stated_variances(test_flight, reference_flight)[..., levels]
    if np.isfinite(stated).any():
        mismatch = mismatch_variances(transaction, version, pairs, distance_km[:, levels], lag_minutes[:, levels])
        uncertainty[:, TESTED, levels] = np.sqrt(stated + mismatch)
    in_range = np.ones_like(distance_km, bool)
    if recipe.to_balloon:
        assert recipe.criteria.radius_km is not None  # only model columns go without
        in_range = (distance_km <= recipe.criteria.radius_km) & (np.abs(lag_minutes) <= recipe.criteria.window_min)

    smoothed = np.full_like(reference, np.nan)
    kernel_of = kernels_of(transaction, recipe, pairs)
    for index, (test_id, reference_id) in enumerate(pairs[_KEYS[:2]].to_numpy()):
        kernel = kernel_of(test_id)
        if kernel:
            seen = kernel.smoothed(levels_of(references[reference_id]), levels_of(tests[test_id]))
            smoothed[index] = columns.sampled(seen)
    smoothed[np.isnan(reference)] = np.nan

    compared = {False: columns.compared(test, reference), True: columns.compared(test, smoothed)}
    shared = {"pressure_hpa": columns.pressure_hpa, "distance_km": distance_km, "lag_minutes": lag_minutes}
    parts = []
    keys = transaction.conformed("comparisons", pairs[[*_KEYS, "version_id"]])
    for (vertical, own), is_smoothed, index in product(columns.of.items(), compared, range(len(VARIABLES))):
        differences, reference_values = compared[is_smoothed]
        difference = differences[:, index]
        reference_value = reference_values[:, index]
        values = shared | {"difference": difference, "reference_value": reference_value}
        values["uncertainty"] = np.array(np.nan) if is_smoothed else uncertainty[:, index]
        known = (np.isfinite(difference) & in_range)[:, own]
        lengths = known.sum(axis=1)
        rows: dict[str, Any] = {name: keys[name].filter(lengths > 0) for name in (*_KEYS, "version_id")}
        for name, each in values.items():
            rows[name] = lists_from_flat(np.broadcast_to(each, difference.shape)[:, own][known], lengths[lengths > 0])
        parts.append(rows | {"variable": VARIABLES[index], "vertical": vertical, "smoothed": is_smoothed})
    transaction.append("comparisons", *parts)
    return [*_humidity_tops(pairs, "test", tests), *_humidity_tops(pairs, "reference", references)]


def _humidity_tops(pairs: pd.DataFrame, side: str, profiles: dict[str, dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Of the sondes that report humidity above the height up to which it counts."""
    for version_id, day, key in pairs[["version_id", "day", f"{side}_profile_id"]].drop_duplicates().to_numpy():
        profile = profiles[key]
        humid_hpa = profile["pressure_hpa"][np.isfinite(profile["specific_humidity"])]
        if (humid_hpa < profile["humidity_top_hpa"]).any() and "limited_by" in profile:
            keys = {"version_id": version_id, "day": day, "profile_id": key}
            yield keys | {name: profile[name] for name in ("humidity_top_hpa", "limited_by")}
