"""ECMWF fields in netCDF, old and new. Reading a file only lists its fields; `gridded.columns` takes values later."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ...sql.versions import digest
from .. import limits
from ..gridded.grids import AT_THE_SURFACE, NOTHING_NEEDED, ON_LEVELS, Grid, with_serving_limits
from ..records import GridFields, ReadOptions, Record, Remark, Skipped
from . import netcdf
from .sample import Sample

_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon")
_LEVELS = ("level", "pressure_level", "model_level", "isobaricInhPa", "isobaricInPa", "hybrid", "plev", "lev")
_UNITS = {"t": netcdf.KELVIN, "skt": netcdf.KELVIN, "q": netcdf.KG_PER_KG, "o3": netcdf.KG_PER_KG, "r": netcdf.PERCENT}
_UNITS["sp"] = {unit: (100 * factor, 0.0) for unit, (factor, _) in netcdf.HECTOPASCAL.items()}  # in Pa, as in GRIB
_KNOWN_LEVEL_COUNTS = (91, 137)
_ERA5T = 5  # its expver
_CHUNK_CACHE_BYTES = 128 << 20  # new files are compressed in blocks of many levels


def recognises(sample: Sample) -> bool:
    names = sample.names
    is_gridded = names.intersection(_LATITUDE) and names.intersection(_LONGITUDE) and names & {"time", "valid_time"}
    from_ecmwf = names & {*ON_LEVELS, *AT_THE_SURFACE, "GRIB_centre", "t2m", "z", "u"}
    return sample.is_netcdf and bool(is_gridded and from_ecmwf)


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        horizontal = _horizontal(file)
        gridded = [name for name, each in file.variables.items() if set(horizontal) < set(each.dimensions)]
        gridded += [name for name in (*ON_LEVELS, *AT_THE_SURFACE) if name in file.variables and name not in gridded]
        needed = [name for name in gridded if name in (*ON_LEVELS, *AT_THE_SURFACE)]
        points = math.prod(len(file.dimensions[name]) for name in horizontal) or 1
        limits.GRID_POINTS.check(points)
        yield Skipped(
            "model fields that are not needed",
            sum(netcdf.count(file[name]) // points for name in gridded if name not in needed),
        )
        if not needed:
            yield Remark(NOTHING_NEEDED)
            return
        fields = pd.concat([_fields_of(file, file[name], horizontal) for name in needed], ignore_index=True)
        if (perturbed := fields.pop("member") > 0).all():
            raise BadInput("it holds perturbed members of an ensemble. Retrieve the control or the analysis.")
        yield Skipped("fields of perturbed ensemble members", int(perturbed.sum()))
        fields = fields[~perturbed].assign(model=options.model or _model(file, fields))
        if not options.model:
            yield Remark(f"netCDF does not name its model, so it was taken as {fields['model'].iloc[0]}. See --model.")
        hybrid = {}
        if (on_model := fields["level_type"] == "model").any():
            coefficients = _hybrid_coefficients(file, fields[on_model], options)
            hybrid[levels_id := digest(coefficients.tolist())] = coefficients
            fields.loc[on_model, "levels_id"], fields.loc[on_model, "level_count"] = (
                levels_id,
                len(coefficients) // 2 - 1,
            )
        grid = _grid(file, horizontal)
        grid_id = hashlib.sha256(grid.latitude_deg.tobytes() + grid.longitude_deg.tobytes()).hexdigest()[:16]
        yield GridFields(with_serving_limits(fields.assign(grid_id=grid_id)), {grid_id: grid}, hybrid)


def _horizontal(file: netcdf.Dataset) -> list[str]:
    """Two dimensions, one for a reduced Gaussian grid, or none for a single point."""
    coordinates = (netcdf.variable(file, *names) for names in (_LATITUDE, _LONGITUDE))
    return list(dict.fromkeys(name for each in coordinates for name in each.dimensions))


def _spread(
    file: netcdf.Dataset, coordinate: netcdf.Variable, values: NDArray[Any], dimensions: list[str]
) -> NDArray[Any]:
    """A coordinate's value at every index along `dimensions`, flat."""
    if not set(coordinate.dimensions) <= set(dimensions):
        raise BadInput(f"its coordinate {coordinate.name} does not fit its fields.")
    sizes = [len(file.dimensions[name]) for name in dimensions]
    indices = dict(zip(dimensions, np.indices(sizes, sparse=True), strict=True))
    return np.broadcast_to(values[tuple(indices[name] for name in coordinate.dimensions)], sizes).ravel()


def _grid(file: netcdf.Dataset, horizontal: list[str]) -> Grid:
    coordinates = (netcdf.variable(file, *names) for names in (_LATITUDE, _LONGITUDE))
    latitude, longitude = (
        _spread(file, each, netcdf.numbers(each, as_written=True), horizontal) for each in coordinates
    )
    if not (len(latitude) and (np.abs(latitude) <= 90).all() and (np.abs(longitude) <= 720).all()):
        raise BadInput("its latitudes and longitudes make no sense.")
    return Grid(latitude, longitude, np.nan)


def _fields_of(file: netcdf.Dataset, variable: netcdf.Variable, horizontal: list[str]) -> pd.DataFrame:
    if variable.name in _UNITS:
        netcdf.conversion(variable, _UNITS[variable.name])
    leading = [name for name in variable.dimensions if name not in horizontal]
    sizes = [len(file.dimensions[name]) for name in leading]
    limits.FIELDS.check(math.prod(sizes))
    if 0 in sizes or not set(horizontal) <= set(variable.dimensions):
        raise BadInput(f"its variable {variable.name} has the shape {variable.shape}, which is no series of fields.")

    def coordinate(names: tuple[str, ...], read: Callable[[netcdf.Variable], NDArray[Any]], otherwise: Any) -> Any:
        own = [file[name] for name in names if name in file.variables and set(file[name].dimensions) <= set(leading)]
        return _spread(file, own[0], read(own[0]), leading) if own else otherwise

    time = coordinate(("valid_time", "time"), netcdf.times, np.datetime64("NaT", "us"))
    start = coordinate(("forecast_reference_time", "time"), netcdf.times, time)
    fields = pd.DataFrame({"position": list(map(list, np.ndindex(*sizes))), "time": time}).assign(
        netcdf_variable=variable.name,
        variable=variable.name,
        lead_hours=(time - start) / np.timedelta64(1, "h"),
        preliminary=coordinate(("expver",), _is_era5t, False),
        member=coordinate(("number",), netcdf.numbers, 0),
        level=coordinate(_LEVELS, lambda each: netcdf.numbers(each, as_written=True), np.nan),
    )
    if fields["time"].isna().any() or ("step" in file.variables and "valid_time" not in file.variables):
        raise BadInput(f"its variable {variable.name} has no validity time.")
    if variable.name in AT_THE_SURFACE:  # an old file gives lnsp all 137 levels, and fills only the first
        fields = fields[~(fields["level"] > fields["level"].min())].assign(level_type="surface", level=0.0)
    elif not (fields["level"] > 0).all():
        raise BadInput(f"its variable {variable.name} has no pressure levels or model levels.")
    else:
        levels = next(
            file[name] for name in _LEVELS if name in file.variables and set(file[name].dimensions) <= set(leading)
        )
        about = " ".join(netcdf.attribute(levels, name) or "" for name in ("long_name", "standard_name"))
        if "hybrid" in f"{levels.name} {about}" or "model_level" in f"{levels.name} {about}":
            fields["level_type"] = "model"
        else:
            fields = fields.assign(
                level_type="pressure",
                level=(fields["level"] * netcdf.conversion(levels, netcdf.HECTOPASCAL)[0]).round(6),
            )
    if fields.duplicated(["time", "lead_hours", "level", "preliminary", "member"]).any():
        raise BadInput(f"its variable {variable.name} has several fields for one time and level.")
    return fields


def _is_era5t(expver: netcdf.Variable) -> NDArray[np.bool_]:
    return np.asarray(np.char.lstrip(np.asarray(expver[...]).astype(str), "0") == str(_ERA5T))


def _model(file: netcdf.Dataset, fields: pd.DataFrame) -> str:
    """Analyses in netCDF come from the Climate Data Store, whose files do not say that they are ERA5."""
    if (centre := netcdf.attribute(file, "GRIB_centre") or "ecmf") != "ecmf":
        return centre
    return "ecmwf" if (fields["lead_hours"] > 0).any() else "era5"


def _hybrid_coefficients(file: netcdf.Dataset, fields: pd.DataFrame, options: ReadOptions) -> Floats:
    """a in Pa, then b. Few files carry them, and a file may hold only some of the levels."""
    variable, lowest = file[fields["variable"].iloc[0]], fields["level"].max()
    if "GRIB_pv" in variable.ncattrs():
        coefficients = np.asarray(variable.GRIB_pv, float)
    elif {"hyai", "hybi"} <= set(file.variables):
        coefficients = np.concatenate([netcdf.numbers(file[name]) for name in ("hyai", "hybi")])
    else:
        declared = int(netcdf.attribute(variable, "GRIB_NV") or 0) // 2 - 1
        count = declared if declared > 0 else options.model_levels or (137 if lowest > 91 else None)
        if count is None:
            raise BadInput(f"its model levels end at {lowest:g}, and it does not say of how many. Give --model-levels.")
        if count not in _KNOWN_LEVEL_COUNTS:
            raise BadInput(f"it lacks the coefficients of its {count} model levels. Retrieve the fields as GRIB.")
        from earthkit.meteo.vertical.array import hybrid_level_parameters

        coefficients = np.concatenate(hybrid_level_parameters(count))
    if len(coefficients) % 2 or lowest >= len(coefficients) // 2 or (fields["level"] % 1).any():
        raise BadInput(f"it has model level {lowest:g}, and the model has {len(coefficients) // 2 - 1}.")
    return coefficients


@contextmanager
def field_reader(path: Path) -> Iterator[Callable[[Any], Floats]]:
    """Gives the values of a row of `grid_fields`, in the order of its grid."""
    with netcdf.opened(path) as file:
        horizontal = _horizontal(file)
        for name in set(ON_LEVELS) & set(file.variables) if file.data_model.startswith("NETCDF4") else ():
            file[name].set_var_chunk_cache(_CHUNK_CACHE_BYTES)

        def values(field: Any) -> Floats:
            variable, position = file[field.netcdf_variable], iter(field.position)
            index = tuple(slice(None) if name in horizontal else int(next(position)) for name in variable.dimensions)
            factor, offset = netcdf.conversion(variable, _UNITS[field.variable]) if field.variable in _UNITS else (1, 0)
            try:
                plane = netcdf.numbers(variable, index or ...) * factor + offset
            except (OSError, RuntimeError) as error:
                raise BadInput(f"its variable {variable.name} is damaged ({error}).") from None
            own = [name for name in variable.dimensions if name in horizontal]
            return np.asarray(plane).transpose([own.index(name) for name in horizontal]).ravel()

        yield values
