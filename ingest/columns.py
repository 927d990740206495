"""Takes model columns at footprints and launches from the gridded files that the archive remembers.

It runs at the end of every ingest, so it makes no difference whether the grids or the footprints came first.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..engine.physics.arrays import Floats, Integers
from ..engine.physics.vertical import hybrid_pressure_hpa
from ..errors import BadInput
from ..progress import Progress, tracked
from ..sql.transaction import Transaction
from ..sql.versions import checksum
from .grids import Grid
from .readers import grib
from .records import Profile, Profiles
from .store import Store
from .unpacking import unpacked

Content = TypeVar("Content")

_OZONE_PPMV_PER_KG_KG = 1e6 * 28.9644 / 47.9982
_SUFFIX = {"pressure": "pl", "model": "ml"}
_PLACES = """
SELECT time, latitude, longitude FROM stored.footprints WHERE time BETWEEN $first AND $last
UNION ALL
SELECT time, latitude, longitude FROM stored.profiles WHERE kind = 'sonde' AND time BETWEEN $first AND $last
"""


class _RememberedFiles:
    """Finds each file again, unpacks it if need be, and makes sure that it has not changed."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._found: dict[str, Path | None] = {}
        self._grids: dict[str, Grid] = {}

    def local(self, field: Any) -> Path:
        if field.file_id not in self._found:
            items = self._stack.enter_context(closing(unpacked(Path(field.path))))
            same = (item.local for item in items if not item.problem and checksum(item.local) == field.file_id)
            self._found[field.file_id] = next(same, None)
        if (path := self._found[field.file_id]) is None:
            raise BadInput(
                f"{field.path}: gone or changed since it was ingested, "
                "so new footprints get no profiles from it. Ingest it again."
            )
        return path

    def grid(self, field: Any) -> Grid:
        if field.grid_id not in self._grids:
            self._grids[field.grid_id] = self._read(grib.read_grid, field)
        return self._grids[field.grid_id]

    def field(self, field: Any) -> grib.Field:
        return self._read(grib.read_field, field)

    def _read(self, read: Callable[[Path, int, int], Content], field: Any) -> Content:
        local = self.local(field)
        try:
            return read(local, field.byte_offset, field.byte_count)
        except BadInput as error:
            raise BadInput(f"{field.path}: {error}") from None


def sample_columns(transaction: Transaction, store: Store, offered: list[str], progress: Progress) -> list[str]:
    """`offered` are the gridded files of this run. Returns a warning for each that could not give what it should."""
    fields = transaction.frame(
        Path(__file__).with_name("fields_to_sample.sql").read_text("utf-8"),
        offered=offered,
        new_minutes=pd.DataFrame({"new_minute": pd.Series(sorted(store.new_times), dtype="datetime64[us]")}),
    )
    warnings: dict[str, None] = {}
    times = fields.groupby(["time", "model", "grid_id"], sort=False)
    with ExitStack() as stack:
        files = _RememberedFiles(stack)
        for _, at_time in tracked(times, "Taking model columns", times.ngroups, progress) if len(fields) else ():
            places = transaction.frame(
                _PLACES, first=at_time["serves_from"].iloc[0], last=at_time["serves_until"].iloc[0]
            )
            at_surface = at_time["level_type"] == "surface"
            for _, on_levels in at_time[~at_surface].groupby("level_type"):
                used = pd.concat([on_levels, at_time[at_surface]])
                try:
                    if profiles := list(_columns(used, places, files)):
                        store.add_profiles(Profiles(profiles), sorted(set(used["file_id"])))
                except BadInput as error:
                    warnings[str(error)] = None
    return list(warnings)


def _columns(fields: pd.DataFrame, places: pd.DataFrame, files: _RememberedFiles) -> Iterator[Profile]:
    """`fields` are those of one time and one type of level, then those of its surface."""
    first: Any = next(fields.itertuples())
    variables = set(fields["variable"])
    if "t" not in variables:
        raise BadInput(
            f"{first.path}: no temperature on these levels, so no profiles yet. Ingest the file that holds it too."
        )
    if first.level_type == "model" and not variables & {"lnsp", "sp"}:
        raise BadInput(
            f"{first.path}: model levels need surface pressure (lnsp or sp), so no profiles yet. "
            "Ingest the file that holds it too."
        )
    if places.empty:
        return
    grid = files.grid(first)
    points = grid.points_serving(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    if not len(points):
        return
    levels = np.unique(fields["level"][fields["level_type"] != "surface"])
    values = _values_at(points, fields, levels, files)
    absent = np.full((len(points), len(levels)), np.nan)
    surface_hpa = (values["sp"] if "sp" in values else np.exp(values.get("lnsp", absent)))[:, 0] / 100
    if first.level_type == "model":
        a_pa, b = np.split(files.field(first).hybrid_coefficients, 2)
        if levels[-1] >= len(b):
            raise BadInput(f"{first.path}: it has model level {levels[-1]:g}, but coefficients for only {len(b) - 1}.")
        pressure_hpa = hybrid_pressure_hpa(a_pa, b, surface_hpa)[:, levels.astype(int) - 1]
    else:
        pressure_hpa = np.tile(levels, (len(points), 1))
    for index, point in enumerate(points):
        column = {name: values.get(name, absent)[index] for name in ("t", "q", "o3", "skt", "lsm")}
        if np.isfinite(pressure_hpa[index]).all():
            yield Profile(
                kind="nwp",
                source=f"{first.model}-{_SUFFIX[first.level_type]}",
                time=first.time,
                latitude=grid.latitude_deg[point],
                longitude=grid.longitude_deg[point],
                pressure_hpa=pressure_hpa[index],
                temperature_k=column["t"],
                specific_humidity=column["q"],
                ozone_ppmv=column["o3"] * _OZONE_PPMV_PER_KG_KG,
                surface_pressure_hpa=surface_hpa[index],
                skin_temperature_k=column["skt"][0],
                land_fraction=np.clip(column["lsm"][0], 0, 1),
                cell_radius_km=grid.cell_radius_km,
                marks=("preliminary",) if fields["preliminary"].any() else (),
                simulated=bool(fields["simulated"].any()),
            )


def _values_at(points: Integers, fields: pd.DataFrame, levels: Floats, files: _RememberedFiles) -> dict[str, Floats]:
    """(point, level) for each variable. One of the surface stands in the first level's place."""
    values = {variable: np.full((len(points), len(levels)), np.nan) for variable in set(fields["variable"])}
    field: Any
    for field in fields.itertuples():
        values[field.variable][:, np.searchsorted(levels, field.level)] = files.field(field).values[points]
    return values
