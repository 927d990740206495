"""Takes model columns at footprints and launches from the gridded files that the archive remembers.

It runs at the end of every ingest, and a column is made from all the fields that have its point. So it makes no
difference whether levels, surface fields or footprints came first.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ...engine.physics.humidity import specific_humidity_from_ecmwf_relative
from ...engine.physics.vertical import hybrid_pressure_hpa
from ...errors import BadInput
from ...progress import Progress, tracked
from ...sql.writing.transaction import Transaction
from ..records import Profile, Profiles
from ..store import Store
from .remembering import RememberedFiles
from .values import is_impossible

_SUFFIX = {"pressure": "pl", "model": "ml"}
_PLACES = """
SELECT time, latitude, longitude FROM footprints WHERE time BETWEEN $first AND $last
UNION ALL
SELECT time, latitude, longitude FROM profiles_all
WHERE kind = 'sonde' AND time BETWEEN $first AND $last AND latitude IS NOT NULL AND derived_from IS NULL
"""
# The points that have a column from gridded files, unless one of those is being read again.
_TAKEN = """
SELECT latitude, longitude FROM stored.profiles
WHERE kind = 'nwp' AND source = $source AND time = $time
  AND (cell_radius_km IS NOT NULL OR file_ids[1] IN (SELECT file_id FROM stored.grid_fields))
  AND profile_id NOT IN (SELECT id FROM stored.superseded WHERE withdrawn)
GROUP BY ALL HAVING NOT bool_or(list_has_any(file_ids, $read_again::VARCHAR[]))
"""
_TIMES_OF_FILES = """
SELECT DISTINCT time FROM (SELECT time, unnest(file_ids) AS file_id FROM stored.profiles WHERE kind = 'nwp')
WHERE file_id IN (SELECT unnest($read_again::VARCHAR[]))
"""
_NAMED_APART = """
WITH times AS (
    SELECT model, time, bool_or(level_type = 'surface') AS has_surface, bool_or(level_type != 'surface') AS has_levels,
           bool_or(list_contains($offered::VARCHAR[], file_id)) AS offered
    FROM stored.grid_fields GROUP BY ALL
)
SELECT DISTINCT surface.model, levels.model FROM times surface JOIN times levels USING (time)
WHERE NOT surface.has_levels AND NOT levels.has_surface AND (surface.offered OR levels.offered) ORDER BY ALL
"""


def sample_columns(transaction: Transaction, store: Store, offered: list[str], progress: Progress) -> list[str]:
    """`offered` are the gridded files of this run. Returns a warning for each file that fell short."""
    if not transaction.column("SELECT 1 FROM stored.grid_fields LIMIT 1"):
        return []
    read_again = sorted(store.rereading.file_ids)
    fields = transaction.frame(
        Path(__file__).with_name("fields_to_sample.sql").read_text("utf-8"),
        offered=offered,
        times_to_redo=transaction.column(_TIMES_OF_FILES, read_again=read_again) if read_again else [],
        new_minutes=pd.DataFrame({"new_minute": pd.Series(sorted(store.new_times), dtype="datetime64[us]")}),
    )
    if fields.empty:
        return []
    fields["netcdf_variable"] = fields["netcdf_variable"].astype(object).where(fields["netcdf_variable"].notna(), None)
    sampler = _Sampler(transaction, read_again)
    times = fields.groupby(["time", "model"], sort=False)
    try:
        for _, at_time in tracked(times, "Taking model columns", times.ngroups, progress):
            sampler.files.close_all_but(set(at_time["file_id"]))
            at_surface = at_time["level_type"] == "surface"
            for _, on_levels in at_time[~at_surface].groupby(["level_type", "level_count"], dropna=False):
                for profile, file_ids in sampler.columns(on_levels, at_time[at_surface]):
                    store.add_profiles(Profiles([profile]), file_ids)
    finally:
        sampler.files.close_all_but()
    return list(sampler.warnings) + [
        f"Surface fields of {surface} do not serve the levels of {levels}. --model names a netCDF file's model."
        for surface, levels in transaction.frame(_NAMED_APART, offered=offered).to_numpy()
    ]


@dataclass
class _Values:
    """What the fields gave at some points."""

    by_variable: dict[str, Floats]  # (point, level); one of the surface stands in the first level's place
    has_level: Booleans
    lost: Booleans  # a file that it needs is gone
    used: dict[tuple[str, bool, bool], Booleans] = field(default_factory=dict)  # by file, preliminary and simulated


class _Sampler:
    def __init__(self, transaction: Transaction, read_again: list[str]) -> None:
        self._transaction = transaction
        self._read_again = read_again
        self.files = RememberedFiles(transaction)
        self.warnings: dict[str, None] = {}

    def columns(self, on_levels: pd.DataFrame, at_surface: pd.DataFrame) -> Iterator[tuple[Profile, list[str]]]:
        """The fields are those of one model, one time and one set of levels. Each column comes with its files."""
        temperatures = on_levels[on_levels["variable"] == "t"]
        first: Any = next((temperatures if len(temperatures) else on_levels).itertuples())
        lacks_surface = f"{first.path}: model levels need surface pressure (lnsp or sp) at the same points and time"
        if temperatures.empty:
            return self._warn(f"{first.path}: no temperature on these levels")
        if first.level_type == "model" and not at_surface["variable"].isin(["lnsp", "sp"]).any():
            return self._warn(lacks_surface)
        source, fields = f"{first.model}-{_SUFFIX[first.level_type]}", pd.concat([on_levels, at_surface])
        if not len(points := self._points_to_take(source, temperatures, fields)):
            return None
        levels = np.unique(on_levels["level"])
        indices = {grid_id: self.files.grid(grid_id).index_of(*points.T) for grid_id in fields["grid_id"].unique()}
        found = self._values_at(indices, fields, levels)
        values = found.by_variable
        for variable, own_fields in at_surface.groupby("variable"):
            lacking = ~np.any([indices[grid_id] >= 0 for grid_id in set(own_fields["grid_id"])], axis=0)
            if lacking.any():
                grids = temperatures.drop_duplicates("grid_id")[["grid_id", "path"]].to_numpy()
                path = next(path for grid_id, path in grids if (indices[grid_id][lacking] >= 0).any())
                lack = f"its grid lacks points of {path}, so profiles there have no {variable} from it"
                self.warnings[f"{own_fields['path'].iloc[0]}: {lack}."] = None
        surface_hpa = np.where(np.isnan(values["sp"]), np.exp(values["lnsp"]), values["sp"])[:, 0] / 100
        if first.level_type == "model":
            has_no_pressure = is_impossible("sp", 100 * surface_hpa)
            if has_no_pressure.any():
                lack = "the surface pressure is impossible at some points, so its model levels give no profiles there"
                self.warnings[f"{first.path}: {lack}."] = None
                found.lost |= has_no_pressure
            a_pa, b = self.files.hybrid_coefficients(first.levels_id)
            pressure_hpa = hybrid_pressure_hpa(a_pa, b, surface_hpa)[:, levels.astype(int) - 1]
            if (np.isnan(surface_hpa) & ~found.lost).any():
                self._warn(lacks_surface)
        else:
            pressure_hpa = np.tile(levels, (len(points), 1))
        from_relative = specific_humidity_from_ecmwf_relative(values["r"], values["t"], pressure_hpa)
        humidity = np.where(np.isnan(values["q"]), from_relative, values["q"])
        radii_km = [
            np.where(indices[grid] >= 0, self.files.grid(grid).cell_radius_km, np.nan)
            for grid in set(temperatures["grid_id"])
        ]
        sound = ~found.lost & np.isfinite(pressure_hpa[:, 0]) & np.isfinite(values["t"]).any(axis=1)
        for point in np.flatnonzero(sound):
            files, preliminary, simulated = zip(*(key for key, at in found.used.items() if at[point]), strict=True)
            own = (point, found.has_level[point])
            profile = Profile(
                kind="nwp",
                source=source,
                time=first.time,
                latitude=points[point, 0],
                longitude=points[point, 1],
                pressure_hpa=pressure_hpa[own],
                temperature_k=values["t"][own],
                specific_humidity=humidity[own],
                ozone_ppmv=values["o3"][own] * OZONE_PPMV_PER_KG_KG,
                surface_pressure_hpa=surface_hpa[point],
                skin_temperature_k=values["skt"][point, 0],
                land_fraction=np.clip(values["lsm"][point, 0], 0, 1),
                cell_radius_km=np.fmax.reduce([radius_km[point] for radius_km in radii_km]),
                marks=("preliminary",) if any(preliminary) else (),
                simulated=any(simulated),
            )
            yield profile, sorted(set(files))
        return None

    def _warn(self, lack: str) -> None:
        self.warnings[f"{lack}, so no profiles yet. Ingest the file that holds it too."] = None

    def _points_to_take(self, source: str, temperatures: pd.DataFrame, fields: pd.DataFrame) -> Floats:
        """(point, 2): those that serve a place, and have no column yet or are in a file of this run."""
        first, last = temperatures["serves_from"].min(), temperatures["serves_until"].max()
        places = self._transaction.frame(_PLACES, first=first, last=last)
        serving = [np.empty((0, 2))]
        for grid_id, own in temperatures.groupby("grid_id") if len(places) else ():
            due = places[places["time"].between(own["serves_from"].min(), own["serves_until"].max())]
            grid = self.files.grid(str(grid_id))
            nearest = grid.points_serving(due["latitude"].to_numpy(), due["longitude"].to_numpy())
            serving.append(np.c_[grid.latitude_deg[nearest], grid.longitude_deg[nearest]])
        if not len(points := np.unique(np.concatenate(serving), axis=0)):
            return points
        time = temperatures["time"].iloc[0]
        stored = self._transaction.frame(_TAKEN, source=source, time=time, read_again=self._read_again)
        taken = set(map(tuple, stored.to_numpy().round(5).tolist()))
        wanted = np.array([tuple(point) not in taken for point in points.round(5).tolist()])
        for grid_id in fields["grid_id"][fields["offered"]].unique():
            wanted |= self.files.grid(grid_id).index_of(*points.T) >= 0
        return np.asarray(points[wanted])

    def _values_at(self, indices: dict[str, Integers], fields: pd.DataFrame, levels: Floats) -> _Values:
        """Each value is from the first field that has it, which also joins the two halves of an `expver` axis.

        An impossible value stays only if no later field has a possible one.
        """
        shape = (len(next(iter(indices.values()))), len(levels))
        found = _Values(defaultdict(lambda: np.full(shape, np.nan)), np.zeros(shape, bool), np.zeros(shape[0], bool))
        row: Any
        for row in fields.itertuples():
            level, index = np.searchsorted(levels, row.level), indices[row.grid_id]
            target = found.by_variable[row.variable][:, level]
            is_missing = np.isnan(target)
            needed = (index >= 0) & (is_missing | is_impossible(row.variable, target))
            found.has_level[:, level] |= (index >= 0) & (row.level_type != "surface")
            if row.variable == "r":
                needed &= np.isnan(found.by_variable["q"][:, level])
            if not needed.any():
                continue
            try:
                given = self.files.values(row)[index]
            except BadInput as error:
                self.warnings[str(error)] = None
                found.lost |= needed & is_missing
                continue
            taken = needed & np.isfinite(given) & (is_missing | ~is_impossible(row.variable, given))
            target[taken] = given[taken]
            key = (row.file_id, row.preliminary, row.simulated)
            found.used[key] = found.used.get(key, False) | taken
        return found
