"""A table of results as a CF dataset."""

import re

import pandas as pd
import xarray as xr

from ..common.netcdf import as_cf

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


def as_dataset(table: pd.DataFrame, what: str, case_columns: list[str], comments: dict[str, str]) -> xr.Dataset:
    """A column that is the same throughout each case lies along the cases; others along the levels too, by variable."""
    case = table.groupby(case_columns, dropna=False, sort=False).ngroup().rename("case")
    varies = table.groupby(case).nunique(dropna=False).max() > 1
    level = _level_of(table, what, case)
    by_variable = "variable" in table and what != "alerts"
    axes = ["variable" if by_variable else None, None if level is None else level.name]
    arrays = []
    for name in table.columns.difference(axes, sort=False):
        measured = by_variable and bool(varies[name] or _IN_THE_VARIABLES_UNIT.fullmatch(name))
        for variable, rows in table.groupby("variable") if measured else [("", table)]:
            index = [case[rows.index]]
            if level is not None and (varies[name] or measured) and level[rows.index].notna().all():
                index.append(level[rows.index])
            values = rows[name].groupby(index).first()
            if values.notna().any():
                attributes = _attributes(name, str(variable), comments, values)
                arrays.append(_array(values).rename(f"{variable}_{name}".lstrip("_")).assign_attrs(attributes))
    dataset = xr.merge(arrays, join="outer", combine_attrs="override").drop_vars("case")
    texts = {key: each for key, each in dataset.items() if each.dtype == object}
    dataset = dataset.assign({key: each.fillna("").astype(str).assign_attrs(each.attrs) for key, each in texts.items()})
    dataset = dataset.set_coords([name for name in ("time", "latitude", "longitude") if name in dataset])
    return as_cf(dataset, f"obscalc {what}", bool(table["simulated"].any()))


def _level_of(table: pd.DataFrame, what: str, case: pd.Series) -> pd.Series | None:
    """A retrieval's levels differ from scene to scene, so they are counted. Other levels are shared pressures."""
    if what == "retrievals":
        return table.groupby(case)["pressure_hpa"].rank(ascending=False).astype(int).rename("level")
    return None if what == "alerts" else table.get("pressure_hpa")


def _array(values: pd.Series) -> xr.DataArray:
    kind = values.dtype.kind
    return xr.DataArray.from_series(values if kind == "M" else values.astype(float if kind in "fiub" else object))


def _attributes(name: str, variable: str, comments: dict[str, str], values: pd.Series) -> dict[str, str]:
    attributes = {"long_name": comments.get(name, name.replace("_", " ")).replace(", in the variable's unit", "")}
    if name in ("time", "latitude", "longitude"):
        attributes["standard_name"] = name
    if values.dtype.kind in "fiub" and not name.startswith("size"):
        own = "1"
        if variable and _IN_THE_VARIABLES_UNIT.fullmatch(name):
            own = f"{_UNITS[variable]} year-1" if name.startswith("slope") else _UNITS[variable]
        attributes["units"] = next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), own)
    return attributes
