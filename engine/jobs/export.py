"""`obscalc export`."""

import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
import xarray as xr

from ...errors import ObscalcError
from ...sql import Archive, ArchiveLike
from ...sql.catalogue import literal
from ...sql.spreadsheets import as_text
from .places import check_choice


@dataclass(frozen=True)
class Subject:
    sql: str
    view: str  # whose comments describe it
    case: str  # the columns that name a case; in netCDF, levels and variables lie along and beside it
    day: str = ""
    test: str = "test"


_PROFILES = """
SELECT source, profile_id, fov_id, time, latitude, longitude, quality, skin_temperature_k, pressure_hpa, temperature_k,
       specific_humidity, relative_humidity_pct, ozone_ppmv, temperature_uncertainty_k, p.simulated, p.version_id
FROM retrievals JOIN profiles p USING (source, profile_id, fov_id) JOIN profile_levels USING (profile_id)
"""
SUBJECTS = {
    "matchups": Subject(
        "SELECT d.* EXCLUDE (consistency), reference_value + difference AS test_value, latitude, longitude FROM "
        "differences d "
        "JOIN (SELECT DISTINCT profile_id AS test_profile_id, latitude, longitude FROM profiles_all) USING "
        "(test_profile_id)",
        "differences",
        "test reference test_profile_id reference_profile_id",
        "day",
    ),
    "statistics": Subject("FROM validation_statistics", "validation_statistics", "test reference site month", "month"),
    "retrievals": Subject(_PROFILES, "retrievals", "source profile_id", "time::DATE", "source"),
    "budgets": Subject("FROM error_budgets", "error_budgets", "test site period"),
    "trends": Subject("FROM trends", "trends", "test reference platform site channel"),
    "alerts": Subject("FROM alerts", "alerts", "alert_id", "time::DATE"),
    "adequacy": Subject("FROM adequacy_scores", "adequacy_scores", "fov_id profile_id", "time::DATE", "source"),
    "tunings": Subject("FROM tuning_channels", "tuning_channels", "tuning platform channel", test="tuning"),
}
_UNITS = {"temperature": "K", "dewpoint": "K", "bt": "K", "relative_humidity": "percent", "water_vapour": "kg kg-1"}
_UNITS_BY_ENDING = {
    "_k": "K",
    "_pct": "percent",
    "_km": "km",
    "_minutes": "min",
    "_hpa": "hPa",
    "_ppmv": "1e-6",
    "wavenumber": "cm-1",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "specific_humidity": "kg kg-1",
    "years_to_detect": "year",
}
_IN_THE_VARIABLES_UNIT = re.compile(
    r"difference|.*_value|reference_mean|uncertainty|bias|rms|sd|.*_(se|sd|low|high|spread|per_year)"
)
_COMMENTS = """
SELECT column_name, first(comment ORDER BY table_name <> ?, table_name) FROM duckdb_columns()
WHERE schema_name = 'main' AND comment IS NOT NULL GROUP BY ALL
"""


def export(
    archive: ArchiveLike,
    what: str,
    path: str | os.PathLike[str],
    *,
    test: str | None = None,
    sites: Sequence[str] = (),
    first_day: date | str | None = None,
    last_day: date | str | None = None,
) -> int:
    """Write current results as .nc, .parquet or .csv, and give the number of rows."""
    archive, path = Archive(archive), Path(path).expanduser()
    check_choice("thing to export", what, tuple(SUBJECTS))
    check_choice("file's ending", path.suffix.lower(), (".nc", ".parquet", ".csv"))
    subject, conditions = SUBJECTS[what], ["true"]
    if (first_day or last_day) and not subject.day:
        raise ObscalcError(f"The {what} have no dates to select by.")
    if sites and what in ("retrievals", "tunings"):
        raise ObscalcError(f"The {what} have no sites to select by.")
    conditions += [
        f"{subject.day} {sign} {literal(pd.Timestamp(day).date())}"
        for sign, day in ((">=", first_day), ("<=", last_day))
        if day
    ]
    conditions += [f"{subject.test} = {literal(test)}"] * bool(test) + [f"site IN {literal(sites)}"] * bool(sites)
    table = archive.query(
        f"FROM ({subject.sql}) WHERE {' AND '.join(conditions)} ORDER BY {subject.case.replace(' ', ', ')}"
    )
    if table.empty:
        raise ObscalcError(f"The archive has no {what} in this selection.")
    try:
        if path.suffix.lower() == ".nc":
            write_netcdf(
                _dataset(table, subject, dict(archive.query(_COMMENTS, [subject.view]).to_numpy()), what), path
            )
        elif path.suffix.lower() == ".csv":
            as_text(table).to_csv(path, index=False)
        else:
            path.write_bytes(table.to_parquet(index=False))  # PyArrow fails on a name that is not UTF-8
    except OSError as error:
        raise ObscalcError(f"{path}: it cannot be written ({error.strerror or error}).") from None
    return len(table)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """By way of a local file. HDF5 empties its target before it asks for a lock, which a viewer or a disk can deny."""
    with tempfile.TemporaryDirectory(prefix="obscalc-") as folder:
        try:
            dataset.to_netcdf(local := Path(folder) / "export.nc", engine="netcdf4")
        except RuntimeError as error:  # as when the disk is full
            raise ObscalcError(f"{path}: it cannot be made in {tempfile.gettempdir()} ({error}).") from None
        with local.open("rb") as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)


def _dataset(table: pd.DataFrame, subject: Subject, comments: dict[str, str], what: str) -> xr.Dataset:
    """A column that is the same throughout each case lies along the cases; others along the levels too, by variable."""
    case = table.groupby(subject.case.split(), dropna=False, sort=False).ngroup().rename("case")
    varies = table.groupby(case).nunique(dropna=False).max() > 1
    has_levels = "pressure_hpa" in table and what != "alerts"
    # A retrieval's levels differ from scene to scene, so they are counted; other levels are shared pressures.
    level = (
        table.groupby(case)["pressure_hpa"].rank(ascending=False).astype(int).rename("level")
        if what == "retrievals"
        else table.get("pressure_hpa")
    )
    by_variable, arrays = "variable" in table and what != "alerts", {}
    for name in table.columns.drop(
        ["variable"] * by_variable + ["pressure_hpa"] * (has_levels and what != "retrievals")
    ):
        measured = by_variable and bool(varies[name] or _IN_THE_VARIABLES_UNIT.fullmatch(name))
        for variable, rows in table.groupby("variable") if measured else [("", table)]:
            index = [case[rows.index]]
            if has_levels and (varies[name] or measured) and level is not None and level[rows.index].notna().all():
                index.append(level[rows.index])
            values = rows[name].groupby(index).first()
            if values.notna().any():
                key = f"{variable}_{name}".lstrip("_")
                arrays[key] = (
                    _array(values).rename(key).assign_attrs(_attributes(name, str(variable), comments, values))
                )
    dataset = xr.merge(arrays.values(), join="outer", combine_attrs="override").drop_vars("case")
    texts = {key: each for key, each in dataset.items() if each.dtype == object}
    dataset = dataset.assign({key: each.fillna("").astype(str).assign_attrs(each.attrs) for key, each in texts.items()})
    if "pressure_hpa" in dataset.dims:
        dataset = dataset.rename(pressure_hpa="pressure")
        dataset["pressure"].attrs, dataset["pressure"].encoding = (
            {"standard_name": "air_pressure", "units": "hPa"},
            {"_FillValue": None},
        )
    title = f"obscalc {what}{' (SIMULATED data)' * bool(table['simulated'].any())}"
    return (
        dataset.set_coords([name for name in ("time", "latitude", "longitude") if name in dataset])
        .drop_attrs(deep=False)
        .assign_attrs(Conventions="CF-1.11", title=title)
    )


def _array(values: pd.Series) -> xr.DataArray:
    kind = values.dtype.kind
    return xr.DataArray.from_series(values if kind == "M" else values.astype(float if kind in "fiub" else object))


def _attributes(name: str, variable: str, comments: dict[str, str], values: pd.Series) -> dict[str, str]:
    attributes = {"long_name": comments.get(name, name.replace("_", " ")).replace(", in the variable's unit", "")}
    if name in ("time", "latitude", "longitude"):
        attributes["standard_name"] = name
    if values.dtype.kind in "fiub" and not name.startswith("size"):
        own = (
            _UNITS[variable] + " year-1" * name.startswith("slope")
            if variable and _IN_THE_VARIABLES_UNIT.fullmatch(name)
            else "1"
        )
        attributes["units"] = next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), own)
    return attributes
