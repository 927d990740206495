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
from ...validation.comparison import TESTED, Columns, Flight, flights_at, separation, stated_variances
from ...validation.differences import VARIABLES
from ..common.sql_files import sql_beside
from .differences import differences_of
from .kernels import KernelOf, product_kernels, retrieval_kernels
from .mismatch import mismatch_variances
from .recipe import ValidationRecipe
from .sonde_series import FLIGHT, profiles_to_compare

TABLES = (
    "validation_pairs",
    "comparisons",
    "validation_days",
    "validation_yields",
    "validation_series",
    "humidity_tops",
)

_PAIRS_AT_ONCE = 4000
_PAIRS_AT_ONCE_WITH_SONDES = 1000  # which have thousands of levels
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
    recipe = ValidationRecipe.of(version)
    at_once = _PAIRS_AT_ONCE_WITH_SONDES if "sonde" in (recipe.kind, recipe.reference) else _PAIRS_AT_ONCE
    starts = range(0, len(to_do), at_once)
    tops = []
    for start in tracked(starts, "Comparing", len(starts), progress):
        tops += _compare(transaction, version, to_do.iloc[start : start + at_once])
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

    test_flight, reference_flight = _flights(pairs, {"test": tests, "reference": references}, columns)
    distance_km, lag_minutes = separation(test_flight, reference_flight, pairs["lag_minutes"].to_numpy())
    uncertainty = np.full((len(pairs), len(VARIABLES), len(columns.pressure_hpa)), np.nan, np.float32)
    levels = columns.of["levels"]
    stated = stated_variances(test_flight, reference_flight)[..., levels]
    if np.isfinite(stated).any():
        mismatch = mismatch_variances(transaction, version, pairs, distance_km[:, levels], lag_minutes[:, levels])
        uncertainty[:, TESTED, levels] = np.sqrt(stated + mismatch)
    in_range = np.ones_like(distance_km, bool)
    if recipe.to_balloon:
        assert recipe.criteria.radius_km is not None  # only model columns go without
        in_range = (distance_km <= recipe.criteria.radius_km) & (np.abs(lag_minutes) <= recipe.criteria.window_min)

    kernel_of = kernels_of(transaction, recipe, pairs)
    compared = dict(zip((False, True), differences_of(pairs, tests, references, kernel_of, columns), strict=True))
    shared: dict[str, Floats] = {"pressure_hpa": columns.pressure_hpa}
    shared |= {"distance_km": distance_km.astype(np.float32), "lag_minutes": lag_minutes.astype(np.float32)}
    parts = []
    keys = transaction.conformed("comparisons", pairs[[*_KEYS, "version_id"]])
    for (vertical, own), is_smoothed, index in product(columns.of.items(), compared, range(len(VARIABLES))):
        differences, reference_values = compared[is_smoothed]
        difference = differences[:, index]
        reference_value = reference_values[:, index]
        values = shared | {"difference": difference, "reference_value": reference_value}
        values["uncertainty"] = np.array(np.nan, np.float32) if is_smoothed else uncertainty[:, index]
        known = np.isfinite(difference[:, own]) & in_range[:, own]
        lengths = known.sum(axis=1)
        rows: dict[str, Any] = {name: keys[name].filter(lengths > 0) for name in (*_KEYS, "version_id")}
        for name, each in values.items():
            rows[name] = lists_from_flat(np.broadcast_to(each, difference.shape)[:, own][known], lengths[lengths > 0])
        parts.append(rows | {"variable": VARIABLES[index], "vertical": vertical, "smoothed": is_smoothed})
    transaction.append("comparisons", *parts)
    return [*_humidity_tops(pairs, "test", tests), *_humidity_tops(pairs, "reference", references)]


def _flights(pairs: pd.DataFrame, sides: dict[str, dict[str, dict[str, Any]]], columns: Columns) -> Iterator[Floats]:
    """For each side, by pair. One side's uncertainties are of no use without the other's."""
    flights = {
        side: {key: Flight(*[profile[name] for name in FLIGHT]) for key, profile in profiles.items()}
        for side, profiles in sides.items()
    }
    both_state = all(any(each.states_uncertainty for each in own.values()) for own in flights.values())
    for side, own in flights.items():
        rows, ids = pd.factorize(pairs[f"{side}_profile_id"])
        places = pairs.drop_duplicates(f"{side}_profile_id")[[f"{side}_latitude", f"{side}_longitude"]].to_numpy(float)
        in_order = [own[key] for key in ids.tolist()]
        yield flights_at(in_order, columns.pressure_hpa, *places.T, with_uncertainty=both_state)[rows]


def _humidity_tops(pairs: pd.DataFrame, side: str, profiles: dict[str, dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Of the sondes that report humidity above the height up to which it counts."""
    sondes = {key for key, profile in profiles.items() if "limited_by" in profile}
    of_sondes = pairs[pairs[f"{side}_profile_id"].isin(sondes)]
    for version_id, day, key in of_sondes[["version_id", "day", f"{side}_profile_id"]].drop_duplicates().to_numpy():
        profile = profiles[key]
        humid_hpa = profile["pressure_hpa"][np.isfinite(profile["specific_humidity"])]
        if (humid_hpa < profile["humidity_top_hpa"]).any():
            keys = {"version_id": version_id, "day": day, "profile_id": key}
            yield keys | {name: profile[name] for name in ("humidity_top_hpa", "limited_by")}
