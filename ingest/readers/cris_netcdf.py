"""NASA's CrIS Level 1B in netCDF, at normal or full resolution. Its radiances are not apodised."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instruments import Instrument, platform_name
from ...errors import BadInput
from .. import limits
from ..leap_seconds import utc_from_tai93
from ..records import ReadOptions, Record, Remark
from . import cris, level1, netcdf
from .sample import Sample

_BANDS = ("lw", "mw", "sw")
_LINES_AT_ONCE = 4
_RADIANCE_UNITS = dict.fromkeys(("mw/(m2srcm-1)", "mw/(m^2srcm^-1)", "mw/m2/sr/cm-1", "mw/m2/cm-1/sr"), (1.0, 0.0))
_GRID_TOLERANCE = 1e-3  # cm⁻¹
_DO_NOT_USE = 2  # in rad_*_qc, where 0 is best and 1 is good
_OPTIONAL = {"solar_zenith_deg": "sol_zen", "land_fraction": "land_frac"}
_UTC_PARTS = ("year", "month", "day", "hour", "minute", "second", "ms", "us")


def recognises(sample: Sample) -> bool:
    return sample.is_netcdf and {"rad_lw", "wnum_lw"} <= sample.names


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        instrument, places = _resolution(file)
        line_count = _line_count(file, instrument)
        bands = [netcdf.variable(file, f"rad_{band}") for band in _BANDS]
        factors = [netcdf.conversion(band, _RADIANCE_UNITS)[0] for band in bands]
        if sum(band.shape[-1] for band in bands) > instrument.channel_count:
            yield Remark(cris.GUARDS_LEFT_OUT)
        processor = netcdf.attribute(file, "product_version", "product_name_version")
        processed = re.sub(r"\D", "", netcdf.attribute(file, "date_created") or "") or None
        about = {"platform": _platform(file, instrument, options), "processor": processor}
        for first in range(0, line_count, _LINES_AT_ONCE):
            lines = slice(first, min(first + _LINES_AT_ONCE, line_count))
            parts = [
                factor * netcdf.numbers(band, (lines, *[slice(None)] * 3))[..., own]
                for band, factor, own in zip(bands, factors, places, strict=True)
            ]
            yield from level1.spectra_of(
                _pixels(file, lines, instrument).assign(**about),
                instrument,
                instrument.channels,
                np.concatenate(parts, axis=-1).reshape(-1, instrument.channel_count),
                rank=level1.rank_of("netCDF", processed, processor),
                apodisation="none",
                place=f"scan lines {first + 1}-{lines.stop}: ",
            )


def _resolution(file: netcdf.Dataset) -> tuple[Instrument, list[Integers]]:
    """Also where each band has the instrument's channels, between its guard channels."""
    grids = [netcdf.numbers(netcdf.variable(file, f"wnum_{band}")).ravel() for band in _BANDS]
    for instrument in cris.RESOLUTIONS:
        bands = [instrument.wavenumbers[instrument.bands == number] for number in (1, 2, 3)]
        places = [_places(grid, band) for grid, band in zip(grids, bands, strict=True)]
        if all(len(own) for own in places):
            return instrument, places
    counts = ", ".join(str(len(grid)) for grid in grids)
    raise BadInput(f"its bands of {counts} wavenumbers are not CrIS's whole bands at normal or at full resolution.")


def _places(grid: Floats, band: Floats) -> Integers:
    """Empty unless the grid has all of the band, and nothing between its channels."""
    inside = np.flatnonzero((grid > band[0] - _GRID_TOLERANCE) & (grid < band[-1] + _GRID_TOLERANCE))
    fits = len(inside) == len(band) and (np.abs(grid[inside] - band) < _GRID_TOLERANCE).all()
    return inside if fits else inside[:0]


def _line_count(file: netcdf.Dataset, instrument: Instrument) -> int:
    """Checks that all that is read has those lines. The place in a line is all that tells a footprint's position."""
    line_count = int((*file["rad_lw"].shape, 0)[0])
    limits.SCAN_LINES.check(line_count)
    swath = (line_count, instrument.scan.positions, instrument.scan.detectors)
    shapes: dict[str, tuple[int, ...]] = {f"rad_{band}": (*swath, file[f"wnum_{band}"].size) for band in _BANDS}
    shapes |= dict.fromkeys(("lat", "lon", "sat_zen", *(f"rad_{band}_qc" for band in _BANDS)), swath)
    optional = dict.fromkeys(("instrument_state", *_OPTIONAL.values()), swath)
    times = {"obs_time_tai93": swath[:2], "obs_time_utc": (*swath[:2], len(_UTC_PARTS))}
    shapes |= {name: shape for name, shape in (optional | times).items() if name in file.variables}
    for name, shape in shapes.items():
        if (found := netcdf.variable(file, name).shape) != shape:
            raise BadInput(f"its variable {name} has the shape {found}, and in CrIS Level 1B it would have {shape}.")
    if not line_count:
        raise BadInput("it has no scan lines.")
    return line_count


def _platform(file: netcdf.Dataset, instrument: Instrument, options: ReadOptions) -> str:
    """An attribute can read 'JPSS-1 > Joint Polar Satellite System', and a name SNDR.J1.CRIS.20200101T0000…"""
    attributes = (netcdf.attribute(file, name) or "" for name in ("product_name_platform", "platform"))
    words = [*(text.partition(">")[0] for text in attributes), options.platform or "", *options.file_name.split(".")]
    for name in map(platform_name, words):
        if name in instrument.platforms:
            return name
    raise BadInput("neither its attributes nor its name say which satellite it is from. Give --platform.")


def _pixels(file: netcdf.Dataset, lines: slice, instrument: Instrument) -> pd.DataFrame:
    def of_pixels(name: str) -> Floats:
        return netcdf.numbers(file[name], (lines, slice(None), slice(None)), as_written=True).ravel()

    scan, times = instrument.scan, _times(file, lines)
    # A flag that is missing says that the band was not calibrated.
    quality = np.column_stack([np.nan_to_num(of_pixels(f"rad_{band}_qc"), nan=_DO_NOT_USE) for band in _BANDS])
    quality = np.where(np.isin(quality, (0, 1)), quality, _DO_NOT_USE).astype(int)
    columns = {
        "time": np.repeat(times, scan.detectors),
        "pixel": np.arange(len(quality)) % (scan.positions * scan.detectors),
        "latitude": of_pixels("lat"),
        "longitude": of_pixels("lon"),
        "satellite_zenith_deg": of_pixels("sat_zen"),
        "bad_bands": (quality == _DO_NOT_USE) @ [1, 2, 4],
        "degraded": of_pixels("instrument_state") != 0 if "instrument_state" in file.variables else False,
        "quality_detail": quality @ [1, 4, 16],
    }
    return pd.DataFrame(columns | {own: of_pixels(name) for own, name in _OPTIONAL.items() if name in file.variables})


def _times(file: netcdf.Dataset, lines: slice) -> netcdf.Times:
    """Of each field of regard. UTC is better than TAI93, since the file knows of leap seconds that we may not."""
    variable = netcdf.variable(file, "obs_time_utc", "obs_time_tai93")
    values = netcdf.numbers(variable, (lines, *[slice(None)] * (variable.ndim - 1)))
    if variable.name == "obs_time_tai93":
        return utc_from_tai93(values.ravel())
    parts = pd.DataFrame(values.reshape(-1, len(_UTC_PARTS)), columns=_UTC_PARTS)
    day = pd.to_datetime(parts[["year", "month", "day"]], errors="coerce").to_numpy("datetime64[us]")
    second = parts["second"].mask(parts["second"] == 60, 59)  # a leap second, read as it is from TAI93
    of_day_us = 1e6 * (3600 * parts["hour"] + 60 * parts["minute"] + second) + 1e3 * parts["ms"] + parts["us"]
    return np.asarray(day + of_day_us.where(of_day_us.between(0, 86_400e6)).to_numpy().astype("timedelta64[us]"))
