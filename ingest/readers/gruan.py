"""GRUAN's data products for the RS92 and the RS41."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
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
    """One that has lost its attributes is known by its variables, so that it is refused for that."""
    has_variables = {"press", "temp"} <= sample.names and bool(sample.names & {"u_temp", "temp_uc"})
    return has_variables or bool(sample.names & {*_PRODUCT, "g.Ascent.StartTime", "g.Measurement.StartTime"})


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        uncertain = [each for name in _UNITS for each in (f"u_{name}", f"{name}_uc")]
        balloon.check_series(file, "time", "lat", "lon", "geopot", "alt_gph", *_UNITS, *uncertain)
        pressure_hpa, temperature_k, relative_pct = (
            netcdf.measured(netcdf.variable(file, name), unit) for name, unit in _UNITS.items()
        )
        launch = _moment(file, "g.Ascent.StartTime", "g.Measurement.StartTime")
        if launch is None:
            raise BadInput(
                "it has no valid launch time (g.Ascent.StartTime or g.Measurement.StartTime). "
                "If it was saved again without its attributes, ingest GRUAN's own file."
            )
        order = _one_ascent(file, launch, pressure_hpa)
        elapsed_s = (netcdf.times(file["time"]) - launch.to_datetime64()) / np.timedelta64(1, "s")
        starts_late = bool(np.nanmin(elapsed_s) > balloon.AT_THE_GROUND_S)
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
            latitude=_at_launch(file, latitude[order], "Latitude", starts_late),
            longitude=_at_launch(file, longitude[order], "Longitude", starts_late),
            pressure_hpa=pressure_hpa,
            temperature_k=temperature_k,
            relative_humidity_pct=relative_pct,
            height_m=netcdf.numbers(file[heights[0]], as_written=True) if heights else None,
            elapsed_s=elapsed_s,
            balloon_latitude=latitude,
            balloon_longitude=longitude,
            pressure_uncertainty_hpa=_uncertainty(file, "press"),
            temperature_uncertainty_k=_uncertainty(file, "temp"),
            relative_humidity_uncertainty_pct=_uncertainty(file, "rh"),
            surface_pressure_hpa=balloon.ground_hpa(pressure_hpa[order], temperature_k[order], elapsed_s[order]),
            marks=(balloon.AFTER_LAUNCH,) if starts_late else (),
            sonde_type=model or product.split("-")[0],
            serial_number=_serial(file),
            processor=f"{product}.{version}".rstrip("."),
            rank=f"{version:>3} {made}",
        )
    by_level: dict[str, Any] = {
        name: values[order] for name, values in vars(profile).items() if isinstance(values, np.ndarray)
    }
    yield Profiles([replace(profile, **by_level)])


def _one_ascent(file: netcdf.Dataset, launch: pd.Timestamp, pressure_hpa: Floats) -> Integers:
    """The samples in the order of time. The sonde, its version and even its units are in attributes, of one launch."""
    advice = "GRUAN's attributes describe only one. Ingest the files that it was made from."
    if {"u_temp", "temp_uc"} <= set(file.variables):
        raise BadInput(f"it joins an RS92 and an RS41, and {advice}")
    seconds = balloon.seconds_since_1970(netcdf.variable(file, "time"))
    first, *others = balloon.ascents(seconds, pressure_hpa)
    if others:
        raise BadInput(f"it holds {len(others) + 1} launches, and {advice}")
    if not -balloon.LONGEST_FLIGHT_S / 6 < np.nanmin(seconds) - launch.timestamp() < balloon.LONGEST_FLIGHT_S:
        raise BadInput(
            f"its times are not those of the launch at {launch:%Y-%m-%d %H:%M}. Of joined launches, {advice}"
        )
    return first


def _serial(file: netcdf.Dataset) -> str | None:
    return attribute(file, "g.Instrument.SerialNumber", "g.MainSonde.SerialNumber")


def _moment(file: netcdf.Dataset, *names: str) -> pd.Timestamp | None:
    moment = pd.to_datetime(attribute(file, *names) or "", format="ISO8601", utc=True, errors="coerce")
    return None if pd.isna(moment) else moment.tz_localize(None).as_unit("us")


def _at_launch(file: netcdf.Dataset, by_level: Floats, axis: str, starts_late: bool) -> float:
    """The receiver can take a while to find the satellites, and by then the balloon has drifted."""
    given = attribute(file, f"g.MeasuringSystem.{axis}", f"g.MeasurementSystem.{axis}") or ""
    if (starts_late or np.isnan(by_level[0])) and (match := re.fullmatch(r"(-?\d+\.?\d*) ?°? ?([NESW]?)", given)):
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
