"""Compares a piece of a validation's pairs, and adds up their differences."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....sql import Version
from ....sql.columns import conformed, lists_from_flat
from ....sql.snapshot import Snapshot
from ...physics.arrays import Floats
from ...validation.comparison import TESTED, Columns, Flight, flights_at, separation, stated_variances
from ...validation.differences import VARIABLES
from ..common.table_workers import Tables, TableWorker
from ..retrieval.store import read_basis
from .differences import differences_of
from .kernels import kernels_of
from .mismatch import mismatch_variances
from .recipe import ValidationRecipe
from .sonde_series import FLIGHT, profiles_to_compare
from .sum_rows import FORM, SumRows

OF_A_DAY = ["site", "day"]
OF_A_SERIES = ["site", "place", "platform", "daylight", "day"]

_PAIRS_IN_A_FILE = 4000
_PAIRS_AT_ONCE_WITH_SONDES = 500  # which have thousands of levels
_KEYS = ["version_id", "test_profile_id", "reference_profile_id", "day"]


class ValidationWorker(TableWorker[pa.Table]):
    """A piece has whole overpasses. It gives `comparisons`, `humidity_tops`, and sums by `days` and `series`."""

    STORED = ("comparisons",)

    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        super().__init__(snapshot, version)
        self._recipe = ValidationRecipe.of(version)
        self._columns = Columns(np.array(self._recipe.pressures_hpa, float))
        self._basis = read_basis(snapshot, self._recipe.retrieval) if self._recipe.retrieval else None

    def tables_of(self, snapshot: Snapshot, piece: pa.Table) -> Tables:
        pairs = piece.to_pandas(date_as_object=False)
        columns = self._columns
        levels = columns.of["levels"]
        days = SumRows(pairs, pairs[OF_A_DAY], columns.verticals, columns.pressure_hpa)
        series = SumRows(pairs, pairs[OF_A_SERIES], columns.verticals[levels], columns.pressure_hpa[levels])
        at_once = _PAIRS_AT_ONCE_WITH_SONDES if self._recipe.has_sondes else _PAIRS_IN_A_FILE
        tops: list[dict[str, Any]] = []
        for in_file in _batches(pairs, _PAIRS_IN_A_FILE):
            compared = [self._compared(snapshot, some, days, series, tops) for some in _batches(in_file, at_once)]
            yield "comparisons", pa.concat_tables(compared)
        yield "humidity_tops", conformed(pd.DataFrame(tops), snapshot.layout("humidity_tops"))
        yield "days", days.rows()
        yield "series", series.rows().select([*OF_A_SERIES, *FORM, "n", "total", "overpasses", "simulated"])

    def _compared(
        self, snapshot: Snapshot, pairs: pd.DataFrame, days: SumRows, series: SumRows, tops: list[dict[str, Any]]
    ) -> pa.Table:
        """Rows of `comparisons`. It adds to the sums, and to the rows of `humidity_tops`."""
        recipe = self._recipe
        columns = self._columns
        tests = profiles_to_compare(snapshot, recipe, pairs["test_profile_id"])
        references = profiles_to_compare(snapshot, recipe, pairs["reference_profile_id"])
        tops += [*_humidity_tops(pairs, "test", tests), *_humidity_tops(pairs, "reference", references)]

        test_flight, reference_flight = _flights(pairs, {"test": tests, "reference": references}, columns)
        distance_km, lag_minutes = separation(test_flight, reference_flight, pairs["lag_minutes"].to_numpy())
        uncertainty = np.full((len(pairs), len(VARIABLES), len(columns.pressure_hpa)), np.nan, np.float32)
        levels = columns.of["levels"]
        stated = stated_variances(test_flight, reference_flight)[..., levels]
        if np.isfinite(stated).any():
            mismatch = mismatch_variances(snapshot, self.version, pairs, distance_km[:, levels], lag_minutes[:, levels])
            uncertainty[:, TESTED, levels] = np.sqrt(stated + mismatch)

        kernel_of = kernels_of(snapshot, recipe, pairs, self._basis)
        compared = differences_of(pairs, tests, references, kernel_of, columns)
        if recipe.to_balloon:
            assert recipe.criteria.radius_km is not None  # only model columns go without
            in_range = (distance_km <= recipe.criteria.radius_km) & (np.abs(lag_minutes) <= recipe.criteria.window_min)
            np.copyto(compared, np.nan, where=~in_range[:, None])
        rows = slice(pairs.index[0], pairs.index[-1] + 1)
        days.add(rows, compared[0], uncertainty, compared[1])
        series.add(rows, compared[0, ..., levels], None, None)
        apart = {"distance_km": distance_km.astype(np.float32), "lag_minutes": lag_minutes.astype(np.float32)}
        return self._as_rows(snapshot.layout("comparisons"), pairs, compared, uncertainty, apart)

    def _as_rows(
        self, layout: pa.Schema, pairs: pd.DataFrame, compared: Floats, uncertainty: Floats, apart: dict[str, Floats]
    ) -> pa.Table:
        columns = self._columns
        keys = conformed(pairs[_KEYS], layout).select(_KEYS)
        parts = []  # in the order of their file, which then needs no sorting
        for vertical, is_smoothed, variable in product(sorted(columns.of), (False, True), sorted(VARIABLES)):
            own = columns.of[vertical]
            index = VARIABLES.index(variable)
            difference, reference_value = compared[int(is_smoothed), :, :, index]
            values = apart | {"pressure_hpa": columns.pressure_hpa}
            values |= {"difference": difference, "reference_value": reference_value}
            values["uncertainty"] = np.array(np.nan, np.float32) if is_smoothed else uncertainty[:, index]
            known = np.isfinite(difference[:, own])
            lengths = known.sum(axis=1)
            rows: dict[str, Any] = dict(zip(_KEYS, keys.filter(lengths > 0).columns, strict=True))
            lengths = lengths[lengths > 0]
            for name, each in values.items():
                rows[name] = lists_from_flat(np.broadcast_to(each, difference.shape)[:, own][known], lengths)
            rows |= {"variable": variable, "vertical": vertical, "smoothed": is_smoothed}
            parts.append(conformed(rows, layout))
        return pa.concat_tables(parts)


def _batches(pairs: pd.DataFrame, most: int) -> list[pd.DataFrame]:
    return [pairs.iloc[start : start + most] for start in range(0, len(pairs), most)]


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
