"""Radiosondes of the Atmospheric Radiation Measurement programme (sondewnpn)."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ..records import Profile, Profiles, ReadOptions, Record
from ..sondes.sites import wmo_number
from . import balloon, netcdf
from .netcdf import attribute
from .sample import Sample

SOURCE = "arm"
_MISSING = -9999.0  # not always declared
_STATION = re.compile(r"^4?(\d{5})\s*$", re.MULTILINE)  # some ground stations put WMO's region before the number
_SERIAL_NUMBER = re.compile(r"\w{6,}")  # that of a failed sonde can be a date
_SONDE_TYPE = re.compile(r"\bRS\d\d[-\w]*")


def recognises(sample: Sample) -> bool:
    return {"base_time", "time_offset", "pres", "tdry"} <= sample.names


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        balloon.check_series(file, "time_offset", "pres", "tdry", "dp", "rh")
        offset_s = netcdf.numbers(file["time_offset"])
        since_1970_s = balloon.first_known(netcdf.numbers(file["base_time"]).ravel()) + offset_s[0]
        if not 0 < since_1970_s < 4e9:
            raise BadInput("base_time and time_offset give no valid launch time.")
        pressure_hpa, temperature_k = _series(file, "pres", netcdf.HECTOPASCAL), _series(file, "tdry", netcdf.KELVIN)
        latitude, longitude = balloon.track(_series(file, "lat"), _series(file, "lon"))
        # The ground station's report is the only place that has the WMO number and the sonde's type.
        report = attribute(file, "launch_status") or ""
        number, model = _STATION.search(report), _SONDE_TYPE.search(f"{attribute(file, 'sonde_type')} {report}")
        facility, _, name = (attribute(file, "facility_id") or "").partition(":")
        profile = Profile(
            kind="sonde",
            source=SOURCE,
            site=wmo_number(number and number[1]) or f"{attribute(file, 'site_id') or ''}{facility}" or None,
            site_name=name.strip() or attribute(file, "location_description"),
            time=pd.Timestamp(round(since_1970_s * 1000), unit="ms"),
            latitude=balloon.first_known(latitude),
            longitude=balloon.first_known(longitude),
            pressure_hpa=pressure_hpa,
            temperature_k=temperature_k,
            dewpoint_k=_series(file, "dp", netcdf.KELVIN),
            relative_humidity_pct=_series(file, "rh", netcdf.PERCENT),
            height_m=_series(file, "alt"),
            elapsed_s=(offset_s - offset_s[0]).round(3),
            balloon_latitude=latitude,
            balloon_longitude=longitude,
            surface_pressure_hpa=balloon.ground_hpa(pressure_hpa, temperature_k),
            sonde_type=model and model[0],
            serial_number=serial
            if _SERIAL_NUMBER.fullmatch(serial := attribute(file, "serial_number") or "")
            else None,
        )
    yield Profiles([profile])


def _series(file: netcdf.Dataset, name: str, unit: dict[str, netcdf.Conversion] | None = None) -> Floats:
    """NaN if the file lacks it. A position that is given once belongs to the first level."""
    series = np.full(file["pres"].shape, np.nan)
    if name in file.variables:
        given = netcdf.numbers(file[name], as_written=True).ravel()[: len(series)]
        factor, offset = netcdf.conversion(file[name], unit) if unit else (1, 0)
        with np.errstate(all="ignore"):
            series[: len(given)] = np.where(given == _MISSING, np.nan, given * factor + offset).round(8)
    return series
