"""A netCDF file as a table: each variable is a column, and one dimension numbers the rows."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....errors import BadInput
from ... import limits
from ...records import ReadOptions
from .. import netcdf
from .headings import NUMBERS, Meaning, kind_of, meaning_of


def parts(path: Path, options: ReadOptions, rows_at_once: Mapping[str, int]) -> Iterator[pd.DataFrame]:
    """`rows_at_once` is by the kind of table. Variables that are not known come as empty columns."""
    with netcdf.opened(path) as file:
        meanings = {name: meaning for name in file.variables if (meaning := meaning_of(name, options))}
        known = {meaning.name: file[name] for name, meaning in meanings.items()}
        unknown = [name for name in file.variables if name not in meanings and name not in file.dimensions]
        kind = kind_of(file.variables, options)
        if kind not in rows_at_once:
            raise BadInput(
                f"not a netCDF file that obscalc reads. Its variables start with {', '.join(list(file.variables)[:5])}."
            )
        for name, meaning in meanings.items():
            _check_unit(file[name], meaning)
        one_a_row = (known[name] for name in ("fov_id", "latitude", "source") if name in known)
        along = next((each.dimensions[0] for each in one_a_row if each.ndim > (each.dtype == "S1")), None)
        along = along or (known["radiance"].dimensions[0] if kind == "spectra" and known["radiance"].ndim > 1 else None)
        count = len(file.dimensions[along]) if along else 1
        limits.ROWS.check(count)
        for first in range(0, max(count, 1), rows_at_once[kind]):
            part = range(first, min(first + rows_at_once[kind], count))
            yield pd.DataFrame({name: _column(file[name], along, part) for name in meanings} | dict.fromkeys(unknown))


def _column(variable: Any, along: str | None, part: range) -> Any:
    import netCDF4

    index = tuple(slice(part.start, part.stop) if name == along else slice(None) for name in variable.dimensions)
    limits.VALUES.check(netcdf.count(variable, index))
    values: Any = np.ma.asarray(variable[index or ...])
    if values.dtype == "S1":
        values = np.ma.asarray(netCDF4.chartostring(values))
    elif " since " in getattr(variable, "units", ""):
        values = np.ma.asarray(netcdf.times(variable, index or ...))
    if np.ma.is_masked(values):
        values = (
            values.astype(float).filled(np.nan) if values.dtype.kind in "fiu" else np.array(values.tolist(), object)
        )
    values = np.asarray(values)
    if along not in variable.dimensions:
        return [values[()]] * len(part)
    return list(np.moveaxis(values, variable.dimensions.index(along), 0)) if values.ndim > 1 else values


def _check_unit(variable: netcdf.Variable, meaning: Meaning) -> None:
    """The name gives the unit. These two others leave values that look possible, so no range tells them."""
    unit = (netcdf.attribute(variable, "units") or "").lower()
    if meaning.name in NUMBERS and unit in ("rad", "radian", "radians"):
        raise BadInput(f"its variable {variable.name} is in radians. Give it in degrees.")
    if meaning.name.endswith("_fraction") and meaning.factor == 1 and unit in ("%", "percent"):
        name = NUMBERS[meaning.name].usual_mistake
        raise BadInput(
            f"its variable {variable.name} has the unit '{unit}'. If so, give --column '{variable.name}={name}'."
        )
