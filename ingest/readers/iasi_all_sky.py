"""EUMETSAT's all-sky statistical retrieval (PWLR): the regional service's HDF5, and the climate data record's netCDF.

The two have the same variables, the first in groups. Each pixel has levels of its own.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ...errors import BadInput
from .. import limits
from ..records import ReadOptions, Record, Remark
from . import iasi, iasi_level2, level1, netcdf
from .iasi import PIXELS
from .iasi_netcdf import described
from .sample import Sample

REGIONAL, CLIMATE_RECORD = "iasi-l2-pwlr", "iasi-l2-cdr"
_LINES_AT_ONCE = 8
_EPOCH = np.datetime64("2000-01-01", "us")
_FILL_ABOVE = 1e30  # the HDF5 files do not declare their fill value
_QUALITY_INDICATORS = ("QT", "QW", "QO", "QP", "QTs", "OmC")
_REGIONAL_PROCESSING = re.compile(r"_C_EUM._(\d{14})_IASI_PW3")
_RELEASE = re.compile(r"_eps_r_l2_(\d\d)(\d\d)")


def is_regional(sample: Sample) -> bool:
    return sample.is_netcdf and {"PWLR", "L1C"} <= sample.names


def is_climate_record(sample: Sample) -> bool:
    return sample.is_netcdf and "pressure_levels" in sample.names and "scan_lines" in sample.dimensions.get("T", ())


def read_regional(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        about, rank = described(file, options)
        processing = _REGIONAL_PROCESSING.search(options.file_name)
        if processing:
            rank = level1.rank_of("netCDF", processing[1])
        variables = {name: each for group in file.groups.values() for name, each in group.variables.items()}
        yield from _records(variables, REGIONAL, about, rank, options)


def read_climate_record(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        about, rank = described(file, options)
        release = _RELEASE.search(f"{netcdf.attribute(file, 'product_name', 'id')} {options.file_name}")
        if release:
            about["processor"] = f"{int(release[1])}.{int(release[2])}"
            rank = level1.rank_of("netCDF", release[1] + release[2])
        yield from _records(file.variables, CLIMATE_RECORD, about, rank, options)


class _Lines:
    """Variables as (pixel) or (pixel, level) for a few scan lines. Names are matched in any case."""

    def __init__(self, variables: Mapping[str, netcdf.Variable], lines: range) -> None:
        self._variables = {name.lower(): each for name, each in variables.items()}
        self._lines = slice(lines.start, lines.stop)
        self._line_count = self.variable("T").shape[0]
        self.pixel = np.tile(np.arange(PIXELS), len(lines))

    def has(self, name: str) -> bool:
        return name.lower() in self._variables

    def variable(self, *names: str) -> netcdf.Variable:
        for name in filter(self.has, names):
            return self._variables[name.lower()]
        raise BadInput(f"it has no variable {' or '.join(names)}.")

    def _index(self, variable: netcdf.Variable) -> tuple[slice, ...]:
        """A variable may be given for each line, for each of its 30 steps, or for each pixel."""
        if variable.shape[:1] != (self._line_count,) or variable.shape[1:2] not in ((), (PIXELS // 4,), (PIXELS,)):
            raise BadInput(f"its variable {variable.name} has the shape {variable.shape}, and not whole scan lines.")
        return (self._lines, *[slice(None)] * (variable.ndim - 1))

    def _by_pixel(self, values: NDArray[Any]) -> NDArray[Any]:
        flat = values.reshape(-1, *values.shape[2:])
        return flat.repeat(len(self.pixel) // len(flat), axis=0)

    def numbers(self, *names: str) -> Floats:
        variable = self.variable(*names)
        values = netcdf.numbers(variable, self._index(variable), as_written=variable.ndim < 3)
        return self._by_pixel(np.where(np.abs(values) < _FILL_ABOVE, values, np.nan))

    def optional(self, *names: str) -> Floats:
        return self.numbers(*names) if any(map(self.has, names)) else np.full(len(self.pixel), np.nan)

    def measured(self, names: tuple[str, ...], units: Mapping[str, netcdf.Conversion], usual_unit: str) -> Floats:
        factor, offset = netcdf.conversion(self.variable(*names), units, usual_unit)
        return self.numbers(*names) * factor + offset

    def fraction(self, name: str) -> Floats:
        """Missing if the file does not tell per cent from a fraction."""
        if not self.has(name):
            return self.optional(name)
        unit = netcdf.attribute(self.variable(name), "units")
        highest = float(netcdf.attribute(self.variable(name), "valid_max") or "nan")
        if unit in ("%", "percent") or (highest == 100 and "scale_factor" not in self.variable(name).ncattrs()):
            return self.numbers(name) / 100
        return self.numbers(name) * (1.0 if unit == "1" else np.nan)

    def times(self) -> netcdf.Times:
        if self.has("SensingTime_day"):
            since_ms = 86_400_000 * self.numbers("SensingTime_day") + self.numbers("SensingTime_msec")
            is_of_lines = self.variable("SensingTime_msec").ndim == 1
            given = _EPOCH + since_ms.astype("timedelta64[ms]")
        else:
            variable = self._time_variable()
            is_of_lines = variable.ndim == 1
            given = self._by_pixel(netcdf.times(variable, self._index(variable)))
        return np.asarray(iasi.step_times(given, self.pixel) if is_of_lines else given)

    def _time_variable(self) -> netcdf.Variable:
        for name, variable in self._variables.items():
            is_time = " since " in (netcdf.attribute(variable, "units") or "") and not re.search("stop|end", name)
            if is_time and variable.shape[:1] == (self._line_count,):
                return variable
        raise BadInput("it gives no time for its scan lines: neither SensingTime_day, nor a time since a date.")


def _records(
    variables: Mapping[str, netcdf.Variable], source: str, about: dict[str, Any], rank: str, options: ReadOptions
) -> Iterator[Record]:
    if "T" not in variables or variables["T"].ndim != 3 or variables["T"].shape[1] != PIXELS:
        raise BadInput(f"it has no variable T of scan lines, their {PIXELS} pixels, and levels.")
    line_count, _, level_count = variables["T"].shape
    limits.SCAN_LINES.check(line_count)
    limits.LEVELS.check(level_count)
    if not line_count:
        raise BadInput("it has no scan lines.")
    yield iasi_level2.water_vapour_remark(options) if "W" in variables else Remark("it has no water vapour (W).")
    flag_names = [name for name in variables if name.startswith("FLG_") or name in _QUALITY_INDICATORS]
    for first in range(0, line_count, _LINES_AT_ONCE):
        last = min(first + _LINES_AT_ONCE, line_count)
        lines = _Lines(variables, range(first, last))
        given = {name: lines.numbers(name).round(4) for name in flag_names}
        flags = pd.DataFrame({name: each for name, each in given.items() if each.ndim == 1}, range(len(lines.pixel)))
        retrieved = _retrieved(lines, source, options)
        pixels = iasi_level2.meaning_of_flags(flags, None).assign(
            **about,
            time=lines.times(),
            pixel=lines.pixel,
            latitude=lines.numbers("latitude").round(6),
            longitude=lines.numbers("longitude").round(6),
            satellite_zenith_deg=lines.optional("SatZenith", "satellite_zenith", "satellite_zenith_angle").round(4),
            solar_zenith_deg=lines.optional("SunZenith", "solar_zenith", "solar_zenith_angle").round(4),
            cloud_fraction=lines.fraction("CloudFraction"),
            land_fraction=lines.fraction("LandFraction"),
            surface_pressure_hpa=_surface_hpa(lines, retrieved.pressure_hpa),
        )
        yield from iasi_level2.products_of(pixels, flags, [retrieved], rank, f"scan lines {first + 1} to {last}: ")


def _retrieved(lines: _Lines, source: str, options: ReadOptions) -> iasi_level2.Retrieved:
    pressure_hpa = lines.measured(("P", "pressure_levels"), netcdf.HECTOPASCAL, "hPa").round(4)
    columns = {"temperature_k": lines.measured(("T",), netcdf.KELVIN, "K")}
    if lines.has("W"):
        water_kg_kg = lines.measured(("W",), netcdf.KG_PER_KG, "kg/kg")
        columns["specific_humidity"] = iasi_level2.as_specific_humidity(water_kg_kg, options)
    if lines.has("O"):
        columns["ozone_ppmv"] = lines.measured(("O",), netcdf.KG_PER_KG, "kg/kg") * OZONE_PPMV_PER_KG_KG
    if any(values.shape != pressure_hpa.shape for values in columns.values()):
        raise BadInput("its profiles do not fit its pressures.")
    skin_k = lines.measured(("Ts",), netcdf.KELVIN, "K") if lines.has("Ts") else lines.optional("Ts")
    return iasi_level2.Retrieved(source, skin_k, pressure_hpa, columns)


def _surface_hpa(lines: _Lines, pressure_hpa: Floats) -> Floats:
    """The lowest level is the surface, where no variable of a known unit gives it."""
    if lines.has("Ps") and netcdf.attribute(lines.variable("Ps"), "units"):
        return lines.measured(("Ps",), netcdf.HECTOPASCAL, "hPa").round(4)
    return np.asarray(np.fmax.reduce(pressure_hpa, axis=1))
