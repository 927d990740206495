"""GRUAN's data products for the RS92 and the RS41."""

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

# Where a fact has two names, the first is the RS92 product's and the second the RS41's.
_PRODUCT = ("g.Product.Code", "g.Product.Key")
_UNITS = {"press": netcdf.HECTOPASCAL, "temp": netcdf.KELVIN, "rh": netcdf.PERCENT}


def recognises(sample: Sample) -> bool:
    return bool(sample.names & {*_PRODUCT, "g.Ascent.StartTime", "g.Measurement.StartTime"})


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        uncertain = [each for name in _UNITS for each in (f"u_{name}", f"{name}_uc")]
        balloon.check_series(file, "time", "lat", "lon", "geopot", "alt_gph", *_UNITS, *uncertain)
        pressure_hpa, temperature_k, relative_pct = (
            netcdf.measured(netcdf.variable(file, name), unit) for name, unit in _UNITS.items()
        )
        launch = _moment(file, "g.Ascent.StartTime", "g.Measurement.StartTime")
        if launch is None:
            raise BadInput("it has no valid launch time (g.Ascent.StartTime or g.Measurement.StartTime).")
        latitude, longitude = balloon.track(
            *(netcdf.numbers(netcdf.variable(file, name), as_written=True) for name in ("lat", "lon"))
        )
        model = attribute(file, "g.Instrument.Type", "g.MainSonde.Model")
        product = attribute(file, *_PRODUCT) or model or ("RS41" if "temp_uc" in file.variables else "RS92")
        version = attribute(file, "g.Product.Version") or ""
        made = re.sub(r"\D", "", (attribute(file, "g.Product.History") or "")[:19])
        number = attribute(file, "g.General.SiteWmoId", "g.MeasurementSystem.WmoCode")
        heights = [name for name in ("geopot", "alt_gph") if name in file.variables]
        profile = Profile(
            kind="sonde",
            source=f"gruan-{re.sub('-[A-Z]+P?$', '', product).lower()}",
            site=wmo_number(number and number.zfill(5)) or attribute(file, "g.General.SiteCode", "g.Site.Key"),
            site_name=attribute(file, "g.General.SiteName", "g.Site.Name"),
            time=launch,
            nominal_time=_moment(file, "g.Ascent.StandardTime", "g.Measurement.StandardTime")
            if _serial(file)
            else None,
            latitude=_at_launch(file, latitude, "Latitude"),
            longitude=_at_launch(file, longitude, "Longitude"),
            pressure_hpa=pressure_hpa,
            temperature_k=temperature_k,
            relative_humidity_pct=relative_pct,
            height_m=netcdf.numbers(file[heights[0]], as_written=True) if heights else None,
            elapsed_s=(netcdf.times(netcdf.variable(file, "time")) - launch.to_datetime64()) / np.timedelta64(1, "s"),
            balloon_latitude=latitude,
            balloon_longitude=longitude,
            pressure_uncertainty_hpa=_uncertainty(file, "press"),
            temperature_uncertainty_k=_uncertainty(file, "temp"),
            relative_humidity_uncertainty_pct=_uncertainty(file, "rh"),
            surface_pressure_hpa=balloon.ground_hpa(pressure_hpa, temperature_k),
            sonde_type=model or product.split("-")[0],
            serial_number=_serial(file),
            processor=f"{product}.{version}".rstrip("."),
            rank=f"{version:>3} {made}",
        )
    yield Profiles([profile])


def _serial(file: netcdf.Dataset) -> str | None:
    return attribute(file, "g.Instrument.SerialNumber", "g.MainSonde.SerialNumber")


def _moment(file: netcdf.Dataset, *names: str) -> pd.Timestamp | None:
    moment = pd.to_datetime(attribute(file, *names) or "", format="ISO8601", utc=True, errors="coerce")
    return None if pd.isna(moment) else moment.tz_localize(None).as_unit("us")


def _at_launch(file: netcdf.Dataset, by_level: Floats, axis: str) -> float:
    """The receiver can take a while to find the satellites, and by then the balloon has drifted."""
    given = attribute(file, f"g.MeasuringSystem.{axis}", f"g.MeasurementSystem.{axis}") or ""
    if np.isnan(by_level[0]) and (match := re.fullmatch(r"(-?\d+\.?\d*) ?°? ?([NESW]?)", given)):
        return -abs(float(match[1])) if match[2] in ("S", "W") else float(match[1])
    return balloon.first_known(by_level)


def _uncertainty(file: netcdf.Dataset, name: str) -> Floats | None:
    """For k = 1. The RS92 product gives that, and the RS41 product names its own factor."""
    for each in (f"u_{name}", f"{name}_uc"):
        if each in file.variables:
            coverage = attribute(file[each], "g_coverage_factor") or ("1" if each.startswith("u_") else "")
            if not re.fullmatch(r"[1-9]\.?\d*", coverage):
                raise BadInput(f"its variable {each} has no valid g_coverage_factor.")
            factor, _ = netcdf.conversion(file[each], _UNITS[name])
            return (netcdf.numbers(file[each], as_written=True) * factor / float(coverage)).round(8)
    return None
