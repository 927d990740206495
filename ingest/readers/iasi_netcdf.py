"""IASI Level 1C and Level 2 in EUMETSAT's netCDF."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...engine.physics.instruments import platform_name
from ...engine.physics.instruments.iasi import IASI
from ...errors import BadInput
from .. import limits
from ..records import ReadOptions, Record, Remark, Skipped
from . import iasi, iasi_level2, level1, netcdf
from .iasi import PIXELS
from .iasi_level2 import OnLevels
from .sample import Sample

_LINES_AT_ONCE = 8
_SECONDS = "seconds since 2000-01-01"
_PLATFORM = re.compile(r"(?<![a-z])(metop[-_ ]?[abc]|m0[123])(?![a-z0-9])", re.IGNORECASE)
_LATITUDE, _LONGITUDE = ("lat", "latitude"), ("lon", "longitude")
# A product's name ends with the start and end of sensing, two modes, and the time of processing.
_PROCESSED = re.compile(r"IASI_\w{3}_\w\w_M0\d_\d{14}Z_\d{14}Z_\w_\w_(\d{14})Z")
_TAILORS_LABEL = "kg.m^-2"  # which the Data Tailor puts on the first guess's temperature and ozone
_NATIVE_NAMES = {
    "FLG_LANDSEA": "FLG_LANSEA",
    "FLG_CDLFRM": "FLG_CLDFRM",
    "FLG_CDLTST": "FLG_CLDTST",
    "DEGRADED_INS_MDR": "DEGRADED_INST_MDR",
}


def is_level_1(sample: Sample) -> bool:
    return "gs_1c_spect" in sample.names


def is_level_2(sample: Sample) -> bool:
    return "pressure_levels_temp" in sample.names


class _Swath:
    """Variables as (pixel, …) for a few scan lines. It goes by the names of dimensions, whose order varies."""

    def __init__(self, file: netcdf.Dataset, lines: slice) -> None:
        self._file, self._lines = file, lines
        sizes = {name: len(file.dimensions[name]) for name in netcdf.variable(file, *_LATITUDE).dimensions}
        across = ["snot", "pn"] if "snot" in sizes else ["across_track"]
        along = [name for name in sizes if name not in across]
        if len(along) != 1 or [sizes.get(name) for name in across] not in ([30, 4], [PIXELS]):
            raise BadInput(f"lat has the dimensions {sizes}, and not whole scan lines (across_track, or snot and pn).")
        self._along, self.line_count = along[0], sizes[along[0]]
        limits.SCAN_LINES.check(self.line_count)
        self.pixel = np.tile(np.arange(PIXELS), len(range(self.line_count)[lines]))

    def _index(self, variable: netcdf.Variable) -> tuple[slice, ...]:
        return tuple(self._lines if name == self._along else slice(None) for name in variable.dimensions)

    def _by_pixel(self, variable: netcdf.Variable, values: NDArray[Any]) -> NDArray[Any]:
        """What is given for a line or a step is repeated for its pixels."""
        names = list(variable.dimensions)
        steps = [name for name in names if name != self._along and len(self._file.dimensions[name]) == 30]
        step = "snot" if "snot" in names or "across_track" in names or not steps else steps[0]
        indices = {self._along: np.arange(len(self.pixel)) // PIXELS, "across_track": self.pixel, "pn": self.pixel % 4}
        indices[step] = self.pixel // 4
        own = [name for name in names if name in indices]
        if self._along not in own or ("across_track" in own and len(self._file.dimensions["across_track"]) != PIXELS):
            raise BadInput(f"its variable {variable.name} is not given by scan line and pixel.")
        first = values.transpose([names.index(name) for name in (*own, *(n for n in names if n not in own))])
        by_pixel: NDArray[Any] = first[tuple(indices[name] for name in own)]
        return by_pixel

    def counts(self, name: str) -> NDArray[Any]:
        return self._by_pixel(self._file[name], netcdf.stored(self._file[name], self._index(self._file[name])))

    def numbers(self, *names: str) -> Floats:
        variable = netcdf.variable(self._file, *names)
        return self._by_pixel(
            variable,
            netcdf.numbers(variable, self._index(variable), as_written=variable.size <= PIXELS * self.line_count),
        )

    def optional(self, pattern: str) -> Floats:
        """The variable whose name matches without its underscores, else NaN."""
        names = [name for name in self._file.variables if re.fullmatch(pattern, name.replace("_", "").lower())]
        return self.numbers(*names) if names else np.full(len(self.pixel), np.nan)

    def times(self, name: str) -> netcdf.Times:
        variable = netcdf.variable(self._file, name)
        return self._by_pixel(variable, netcdf.times(variable, self._index(variable), otherwise=_SECONDS))


def _swaths(file: netcdf.Dataset) -> Iterator[tuple[_Swath, str]]:
    if not (count := _Swath(file, slice(0)).line_count):
        raise BadInput("it has no scan lines.")
    for first in range(0, count, _LINES_AT_ONCE):
        last = min(first + _LINES_AT_ONCE, count)
        yield _Swath(file, slice(first, last)), f"scan lines {first + 1} to {last}: "


def described(file: netcdf.Dataset, options: ReadOptions) -> tuple[dict[str, Any], str]:
    """The platform and processor, and the rank."""
    given = {name.lower(): netcdf.attribute(file, name) or "" for name in file.ncattrs()}
    telling = [
        given.get(name, "")
        for name in ("platform", "spacecraft_id", "platform_long_name", "satellite", "product_name", "source", "title")
    ]
    granule = given.get("granule_name", "")
    found = (_PLATFORM.search(text) for text in (*telling, granule, options.platform or "", options.file_name))
    platform = next((platform_name(match[1]) for match in found if match), None)
    if platform not in IASI.platforms:
        raise BadInput("neither its attributes nor its name say which Metop it is from. Give --platform.")
    version = [given.get(f"processor_{part}_version", "").lstrip("0") or "0" for part in ("major", "minor")]
    processor = ".".join(version) if "processor_major_version" in given else given.get("processor_version")
    in_name = _PROCESSED.search(f"{granule} {given.get('product_name', '')} {options.file_name}")
    processed = re.sub(r"\D", "", given.get("processing_time_start", "")) or (in_name[1] if in_name else "")
    return {"platform": platform, "processor": processor}, level1.rank_of("netCDF", processed, processor)


def read_level_1(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        about, rank = described(file, options)
        spectra = file["gs_1c_spect"]
        if np.dtype(spectra.dtype).kind != "i" or float(netcdf.attribute(spectra, "scale_factor") or 1) != 1:
            raise BadInput("gs_1c_spect does not hold the instrument's own integers, so its unit is not known.")
        for swath, place in _swaths(file):
            flags = swath.optional("gqisflagqual").reshape(len(swath.pixel), -1)
            pixels = pd.DataFrame(
                about
                | {
                    "time": swath.times("measurement_date"),
                    "pixel": swath.pixel,
                    "latitude": swath.numbers(*_LATITUDE).round(6),
                    "longitude": swath.numbers(*_LONGITUDE).round(6),
                    "satellite_zenith_deg": swath.numbers("pixel_zenith_angle").round(6),
                    "solar_zenith_deg": swath.optional("pixelsolarzenithangle").round(6),
                    "cloud_fraction": swath.optional("geumavhrr1b(cld|cloud)frac(tion)?") / 100,
                    "land_fraction": swath.optional("geumavhrr1blandfrac(tion)?") / 100,
                    "bad_bands": np.where(np.isnan(flags).all(axis=1), np.nan, iasi.bad_bands(flags > 0)),
                    "quality_detail": swath.optional("gqisflagqualdetailed"),
                    "degraded": (swath.optional("degradedinst?mdr") > 0) | (swath.optional("degradedprocmdr") > 0),
                }
            )
            if np.isnan(flags).all():
                yield Remark("no quality flag (GQisFlagQual) was found, so no band is marked as bad.")
            counts = swath.counts("gs_1c_spect")
            if counts.ndim != 2:
                raise BadInput("gs_1c_spect has no single dimension of channels.")
            channels, scale = _channels(file, counts.shape[1])
            seen = (pixels["time"].notna() | pixels["latitude"].notna()).to_numpy()
            yield Skipped("pixels in gaps in the data", int((~seen).sum()))
            counts = np.ma.masked_equal(counts[seen, : len(channels)], np.iinfo(np.int16).min)
            yield from iasi.spectra_of(pixels[seen], channels, counts, scale, rank, place)


def _channels(file: netcdf.Dataset, places: int) -> tuple[NDArray[Any], Floats]:
    def constant(name: str) -> float:
        values = netcdf.numbers(netcdf.variable(file, name))
        if len(distinct := np.unique(values[values > 0])) != 1:
            raise BadInput(f"{name} must have one value for the whole file.")
        return float(distinct[0])

    first = constant("i_def_ns_first_1b")
    last = min(first + places - 1, iasi.SAMPLE_OF_CHANNEL_ZERO + IASI.channel_count)
    spacing_per_m = constant("i_def_spect_dwn1b")
    parts = [
        netcdf.numbers(netcdf.variable(file, f"i_def_scale_sond_{name}")).ravel()
        for name in ("ns_first", "ns_last", "scale_factor")
    ]
    used = min(int(constant("i_def_scale_sond_nb_scale")), *map(len, parts))
    bands = np.column_stack([part[:used] for part in parts])
    bands[:, :2] -= iasi.SAMPLE_OF_CHANNEL_ZERO
    try:
        channels = iasi.channels_of_samples(first, last, spacing_per_m)
        return channels, iasi.radiance_per_count(bands, channels)
    except BadInput as error:
        raise BadInput(f"{error}.") from None


def read_level_2(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        about, rank = described(file, options)
        flag_names = [name for name in file.variables if name.lower().startswith(("flag_", "fg_qi_", "degraded_"))]
        surface_factor, _ = netcdf.conversion(netcdf.variable(file, "surface_pressure"), netcdf.HECTOPASCAL, "Pa")
        yield iasi_level2.water_vapour_remark(options)
        for name, unit in _mislabelled(file).items():
            yield Remark(f"{name} is labelled {_TAILORS_LABEL}, as the Data Tailor does, and was read in {unit}.")
        for swath, place in _swaths(file):
            given = {name.upper().replace("FLAG_", "FLG_"): swath.numbers(name).round(6) for name in flag_names}
            flags = pd.DataFrame(
                {_NATIVE_NAMES.get(name, name): values for name, values in given.items() if values.ndim == 1},
                range(len(swath.pixel)),
            )
            pixels = iasi_level2.meaning_of_flags(flags, swath.optional("fractionalcloudcover")).assign(
                **about,
                time=iasi.step_times(swath.times("record_start_time"), swath.pixel),
                pixel=swath.pixel,
                latitude=swath.numbers(*_LATITUDE).round(6),
                longitude=swath.numbers(*_LONGITUDE).round(6),
                satellite_zenith_deg=swath.optional("satellitezenith").round(4),
                solar_zenith_deg=swath.optional("solarzenith").round(4),
                surface_pressure_hpa=(swath.numbers("surface_pressure") * surface_factor).round(4),
            )
            retrievals = [
                _retrieved(file, swath, prefix, source, options)
                for prefix, source in (("", iasi_level2.FINAL), ("fg_", iasi_level2.FIRST_GUESS))
                if f"{prefix}atmospheric_temperature" in file.variables
            ]
            if not retrievals:
                raise BadInput("it has no variable atmospheric_temperature.")
            yield from iasi_level2.products_of(pixels, flags, retrievals, rank, place)


def _mislabelled(file: netcdf.Dataset) -> dict[str, str]:
    """The variables that have the Data Tailor's wrong label, with their true unit, which is the final profile's."""

    def unit(name: str) -> str | None:
        return netcdf.attribute(file[name], "units") if name in file.variables else None

    true_units = {"fg_atmospheric_temperature": "K"}
    if unit("atmospheric_ozone") != _TAILORS_LABEL:
        true_units["fg_atmospheric_ozone"] = "kg/kg"
    return {name: true_unit for name, true_unit in true_units.items() if unit(name) == _TAILORS_LABEL}


def _retrieved(
    file: netcdf.Dataset, swath: _Swath, prefix: str, source: str, options: ReadOptions
) -> iasi_level2.Retrieved:
    mislabelled = _mislabelled(file)

    def on_levels(grid: str, unit: dict[str, netcdf.Conversion], *names: str) -> OnLevels:
        levels = netcdf.variable(file, f"pressure_levels_{grid}")
        limits.LEVELS.check(netcdf.count(levels))
        variable = netcdf.variable(file, *(f"{prefix}atmospheric_{name}" for name in names))
        factor, offset = (1, 0) if variable.name in mislabelled else netcdf.conversion(variable, unit, next(iter(unit)))
        pressure_hpa = netcdf.numbers(levels, as_written=True) * netcdf.conversion(levels, netcdf.HECTOPASCAL, "Pa")[0]
        values = swath.numbers(variable.name) * factor + offset
        if values.shape[1:] != pressure_hpa.shape:
            raise BadInput(f"{variable.name} does not fit {levels.name}.")
        return OnLevels(pressure_hpa, values)

    # Older products give ozone as amounts in a few thick layers, which is no profile.
    ozone = f"{prefix}atmospheric_ozone"
    has_ozone = {ozone, "pressure_levels_ozone", "flag_cldnes"} <= set(file.variables)
    has_ozone = has_ozone and (ozone in mislabelled or "m" not in (netcdf.attribute(file[ozone], "units") or ""))
    return iasi_level2.on_one_grid(
        source,
        swath.optional(f"{prefix[:2]}surfacetemperature").reshape(len(swath.pixel), -1)[:, 0],
        on_levels("temp", netcdf.KELVIN, "temperature"),
        on_levels("humidity", netcdf.KG_PER_KG, "water_vapor", "water_vapour"),
        on_levels("ozone", netcdf.KG_PER_KG, "ozone") if has_ozone else None,
        options,
    )
