"""ECMWF fields in netCDF, old and new. Reading a file only lists its fields; `gridded.columns` takes values later."""

import hashlib
import math
import re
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
from ..gridded.products import unheeded_model
from ..gridded.values import check_values
from ..records import GridFields, ReadOptions, Record, Remark, Skipped
from . import ecmwf_labels, netcdf
from .ecmwf_labels import meaning_of
from .sample import Sample

_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon")
_LEVELS = ("level", "pressure_level", "model_level", "isobaricInhPa", "isobaricInPa", "hybrid", "plev", "lev")
_UNITS = {"t": netcdf.KELVIN, "skt": netcdf.KELVIN, "q": netcdf.KG_PER_KG, "o3": netcdf.KG_PER_KG, "r": netcdf.PERCENT}
_UNITS["sp"] = {unit: (100 * factor, 0.0) for unit, (factor, _) in netcdf.HECTOPASCAL.items()}  # in Pa, as in GRIB
_KNOWN_LEVEL_COUNTS = (91, 137)
_GRIB_UNITS = {"t": "K", "skt": "K", "q": "kg/kg", "o3": "kg/kg", "r": "%", "sp": "Pa"}
_HALF_LEVEL_COEFFICIENTS = (("hyai", "hybi"), ("a_half", "b_half"))  # CDO's names and NCAR's
_OF_A_TABLE = re.compile(r"kind|source|p|pres+|(air_)?pressure(?!_level).*", re.IGNORECASE)
_CHUNK_CACHE_BYTES = 128 << 20  # new files are compressed in blocks of many levels


def recognises(sample: Sample) -> bool:
    names = sample.names
    is_gridded = names.intersection(_LATITUDE) and names.intersection(_LONGITUDE) and names & {"time", "valid_time"}
    if not (sample.is_netcdf and is_gridded):
        return False
    return bool(names & {*ON_LEVELS, *AT_THE_SURFACE, "GRIB_centre", "t2m", "z", "u"}) or _has_renamed_fields(sample)


def _has_renamed_fields(sample: Sample) -> bool:
    """Tables use names such as T and temperature too. They have a column of pressure, or a time for each place."""
    dimensions = sample.dimensions
    if any(_OF_A_TABLE.fullmatch(name) for name in dimensions):
        return False
    of_places = set().union(*(dimensions.get(name, ()) for name in (*_LATITUDE, *_LONGITUDE)))
    of_times = set().union(*(dimensions.get(name, ()) for name in ("time", "valid_time")))
    meanings = set(map(meaning_of, dimensions))
    on_levels = meanings.intersection(ON_LEVELS) and dimensions.keys() & set(_LEVELS)
    return not of_places & of_times and bool(on_levels or meanings.intersection(AT_THE_SURFACE))


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        horizontal = _horizontal(file)
        needed = ecmwf_labels.needed_variables(file)
        gridded = [name for name, each in file.variables.items() if set(horizontal) < set(each.dimensions)]
        points = math.prod(len(file.dimensions[name]) for name in horizontal) or 1
        limits.GRID_POINTS.check(points)
        yield Skipped(
            "model fields that are not needed",
            sum(netcdf.count(file[name]) // points for name in gridded if name not in needed),
        )
        if not needed:
            yield Remark(NOTHING_NEEDED)
            return
        if set(netcdf.variable(file, "valid_time", "time").dimensions) & set(horizontal):
            raise BadInput("each of its places has a time of its own. Save the columns as a table of profiles.")
        fields = pd.concat([_fields_of(file, file[name], horizontal) for name in needed], ignore_index=True)
        perturbed = fields.pop("member") > 0
        if perturbed.all():
            raise BadInput("it holds perturbed members of an ensemble. Retrieve the control or the analysis.")
        yield Skipped("fields of perturbed ensemble members", int(perturbed.sum()))
        fields = ecmwf_labels.labelled(file, fields[~perturbed], options, of_ensemble=bool(perturbed.any()))
        yield from unheeded_model(fields.pop("base_model"), options.model)
        hybrid = {}
        on_model = fields["level_type"] == "model"
        if on_model.any():
            coefficients = _hybrid_coefficients(file, fields[on_model], options)
            levels_id = digest(coefficients.tolist())
            hybrid[levels_id] = coefficients
            fields.loc[on_model, "levels_id"] = levels_id
            fields.loc[on_model, "level_count"] = len(coefficients) // 2 - 1
        grid = _grid(file, horizontal)
        check_values(fields, _values_in(file))
        if not options.model:
            yield Remark(f"netCDF does not name its model, so it was taken as {fields['model'].iloc[0]}. See --model.")
        if (fields["like_a_mean"] == ecmwf_labels.UNLABELLED).any():
            yield Remark(ecmwf_labels.MAY_BE_A_MEAN)
        if grid.is_scattered:
            yield Remark("its points make no grid, so they were taken as columns at sites.")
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
    own = netcdf.dimensions_of(coordinate)
    if not set(own) <= set(dimensions):
        raise BadInput(f"its coordinate {coordinate.name} does not fit its fields.")
    sizes = [len(file.dimensions[name]) for name in dimensions]
    indices = dict(zip(dimensions, np.indices(sizes, sparse=True), strict=True))
    return np.broadcast_to(values[tuple(indices[name] for name in own)], sizes).ravel()


def _grid(file: netcdf.Dataset, horizontal: list[str]) -> Grid:
    coordinates = (netcdf.variable(file, *names) for names in (_LATITUDE, _LONGITUDE))
    latitude, longitude = (
        _spread(file, each, netcdf.numbers(each, as_written=True), horizontal) for each in coordinates
    )
    if not (len(latitude) and (np.abs(latitude) <= 90).all() and (np.abs(longitude) <= 720).all()):
        raise BadInput("its latitudes and longitudes make no sense.")
    return Grid(latitude, longitude, np.nan)


def _fields_of(file: netcdf.Dataset, variable: netcdf.Variable, horizontal: list[str]) -> pd.DataFrame:
    meaning = meaning_of(variable.name)
    _conversion(variable)
    leading = [name for name in variable.dimensions if name not in horizontal]
    sizes = [len(file.dimensions[name]) for name in leading]
    limits.FIELDS.check(math.prod(sizes))
    if 0 in sizes or not set(horizontal) <= set(variable.dimensions):
        raise BadInput(f"its variable {variable.name} has the shape {variable.shape}, which is no series of fields.")

    def coordinate(names: tuple[str, ...], read: Callable[[netcdf.Variable], NDArray[Any]], otherwise: Any) -> Any:
        present = (file[name] for name in names if name in file.variables)
        own = [each for each in present if set(netcdf.dimensions_of(each)) <= set(leading)]
        return _spread(file, own[0], read(own[0]), leading) if own else otherwise

    time = coordinate(("valid_time", "time"), _model_times, np.datetime64("NaT", "us"))
    start = coordinate(("forecast_reference_time", "time"), _model_times, time)
    fields = pd.DataFrame({"position": list(map(list, np.ndindex(*sizes))), "time": time}).assign(
        netcdf_variable=variable.name,
        variable=meaning,
        lead_hours=(time - start) / np.timedelta64(1, "h"),
        expver=coordinate(("expver",), netcdf.texts, ""),
        member=coordinate(("number",), netcdf.numbers, 0),
        level=coordinate(_LEVELS, lambda each: netcdf.numbers(each, as_written=True), np.nan),
    )
    if meaning == "lsm" and fields["time"].isna().all():  # it never changes, so it is often saved without its time
        fields["time"] = _model_times(netcdf.variable(file, "valid_time", "time")).min()
    if fields["time"].isna().any() or ("step" in file.variables and "valid_time" not in file.variables):
        raise BadInput(f"its variable {variable.name} has no validity time.")
    if meaning in AT_THE_SURFACE:  # an old file gives lnsp all 137 levels, and fills only the first
        fields = fields[~(fields["level"] > fields["level"].min())].assign(level_type="surface", level=0.0)
    elif not (fields["level"] > 0).all():
        raise BadInput(f"its variable {variable.name} has no pressure levels or model levels.")
    else:
        levels = next(
            file[name] for name in _LEVELS if name in file.variables and set(file[name].dimensions) <= set(leading)
        )
        about = " ".join(netcdf.attribute(levels, name) or "" for name in ("long_name", "standard_name"))
        if re.search("hybrid|model.level", f"{levels.name} {about}", re.IGNORECASE):
            fields["level_type"] = "model"
        else:
            fields = fields.assign(
                level_type="pressure",
                level=(fields["level"] * netcdf.conversion(levels, netcdf.HECTOPASCAL)[0]).round(6),
            )
    if fields.duplicated(["time", "lead_hours", "level", "expver", "member"]).any():
        raise BadInput(f"its variable {variable.name} has several fields for one time and level.")
    return fields


def _conversion(variable: netcdf.Variable) -> netcdf.Conversion:
    """A variable that is named by its GRIB code, as CDO does, has no unit but that code's."""
    meaning = meaning_of(variable.name)
    if meaning not in _UNITS:
        return 1.0, 0.0
    return netcdf.conversion(variable, _UNITS[meaning], _GRIB_UNITS[meaning] if variable.name[:3] == "var" else None)


def _model_times(variable: netcdf.Variable) -> netcdf.Times:
    """Models give whole minutes, and times that were saved as fractions of a day come back a little off."""
    given = netcdf.times(variable)
    rounding_s = netcdf.time_rounding_s(variable)
    unit = "min" if rounding_s < 30 else "h"
    meant = pd.DatetimeIndex(given.ravel()).round(unit).to_numpy().reshape(given.shape)
    moved_s = np.abs(meant - given) / np.timedelta64(1, "s")
    if unit == "h" and (rounding_s >= 1800 or (moved_s > 2 * rounding_s).any()):
        raise BadInput(f"its variable {variable.name} holds times only to {rounding_s:.0f} s. Save it as float64.")
    return meant


def _hybrid_coefficients(file: netcdf.Dataset, fields: pd.DataFrame, options: ReadOptions) -> Floats:
    """a in Pa, then b. Few files carry them, and a file may hold only some of the levels."""
    variable, lowest = file[fields["netcdf_variable"].iloc[0]], fields["level"].max()
    carried = [names for names in _HALF_LEVEL_COEFFICIENTS if set(names) <= set(file.variables)]
    if "GRIB_pv" in variable.ncattrs():
        coefficients = np.asarray(variable.GRIB_pv, float)
    elif carried:
        coefficients = np.concatenate([netcdf.numbers(file[name]) for name in carried[0]])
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
        for name in file.variables if file.data_model.startswith("NETCDF4") else ():
            if meaning_of(name) in ON_LEVELS:
                file[name].set_var_chunk_cache(_CHUNK_CACHE_BYTES)
        yield _values_in(file)


def _values_in(file: netcdf.Dataset) -> Callable[[Any], Floats]:
    horizontal = _horizontal(file)

    def values(field: Any) -> Floats:
        variable = file[field.netcdf_variable]
        position = iter(field.position)
        index = tuple(slice(None) if name in horizontal else int(next(position)) for name in variable.dimensions)
        factor, offset = _conversion(variable)
        try:
            plane = netcdf.numbers(variable, index or ...) * factor + offset
        except (OSError, RuntimeError) as error:
            raise BadInput(f"its variable {variable.name} is damaged ({error}).") from None
        own = [name for name in variable.dimensions if name in horizontal]
        return np.asarray(plane).transpose([own.index(name) for name in horizontal]).ravel()

    return values
