"""Radiosondes of the Atmospheric Radiation Measurement programme (sondewnpn)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Booleans, Floats
from ...errors import BadInput
from ..records import Profile, Profiles, ReadOptions, Record, Remark, Skipped
from ..sondes.positions import distance_km
from ..sondes.sites import wmo_number
from . import arm_flags, balloon, netcdf
from .arm_times import has_one_epoch_for_all, sample_times
from .netcdf import attribute
from .sample import Sample

SOURCE = "arm"
FLAGGED = "values flagged by ARM"
_MISSING = -9999.0  # not always declared
_STATION = re.compile(r"^4?(\d{5})\s*$", re.MULTILINE)  # some ground stations put WMO's region before the number
_LAUNCH = re.compile(r"^(\d{6} \d{4})\s*$", re.MULTILINE)
_SERIAL_NUMBER = re.compile(r"\w{6,}")  # that of a failed sonde can be a date
_SONDE_TYPE = re.compile(r"\bRS\d\d[-\w]*")
_SENSED = {"pres": netcdf.HECTOPASCAL, "tdry": netcdf.KELVIN, "dp": netcdf.KELVIN, "rh": netcdf.PERCENT}
_ONE_SITE_KM = 20.0


def recognises(sample: Sample) -> bool:
    return {"pres", "tdry"} <= sample.names and not sample.names.isdisjoint({"time_offset", "time"})


@dataclass(frozen=True)
class _Description:
    """What the global attributes say. In a joined file they are those of one launch."""

    site: str | None
    site_name: str | None
    sonde_type: str | None
    serial_number: str | None
    launch_s: float  # since 1970, to the minute; NaN if they do not say
    was_saved_again: bool


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with netcdf.opened(path) as file:
        balloon.check_series(file, "time_offset", *_SENSED, *(f"qc_{name}" for name in _SENSED))
        seconds, base_s = sample_times(file)
        levels = {name: _series(file, name, _SENSED.get(name)) for name in (*_SENSED, "lat", "lon", "alt")}
        flags = {name: arm_flags.flags_of(file, name) for name in _SENSED}
        about = _description(file)
        has_lost_days = has_one_epoch_for_all(file)
    sound, flagged = _without_bad_values(levels, flags)
    yield from _notes_on_flags(levels, sound, flags)

    # Launches that overlap in time can still be told apart if each has kept its base_time.
    origins = pd.Series(base_s).ffill().bfill().fillna(0).to_numpy()
    groups = (np.flatnonzero(origins == origin) for origin in pd.unique(origins))
    ascents = [rows[own] for rows in groups for own in balloon.ascents(seconds[rows], sound["pres"][rows])]
    ascents.sort(key=lambda rows: rows.min())
    if len(ascents) > 1 and has_lost_days:
        raise BadInput(
            f"it holds {len(ascents)} launches that were joined without decoding their times, so their days are lost. "
            "Ingest the files that it was made from."
        )
    firsts_s = np.array([balloon.first_known(seconds[rows]) for rows in ascents])
    launches_s = np.array(
        [_launch_s(first_s, base_s[rows[0]], about) for first_s, rows in zip(firsts_s, ascents, strict=True)]
    )
    starts_late = firsts_s - launches_s > balloon.AT_THE_GROUND_S
    # Whoever cut the start off one launch has cut it off those too whose launch time the file has lost.
    starts_late |= np.isnan(launches_s) & starts_late.any()
    launches_s = np.where(np.isnan(launches_s), firsts_s, launches_s)
    profiles = []
    for rows, launch_s, is_late in zip(ascents, launches_s, starts_late, strict=True):
        own = {name: values[rows] for name, values in sound.items()}
        marks = (balloon.AFTER_LAUNCH,) * bool(is_late) + (FLAGGED,) * bool(flagged[rows].any())
        profiles.append(_profile(own, seconds[rows], launch_s, marks))
    if len(profiles) > 1:
        yield Remark(f"it holds {len(profiles)} launches, which were read apart. Only one has its serial number there.")
    yield Profiles(_described(profiles, about))


def _description(file: netcdf.Dataset) -> _Description:
    # The ground station's report is the only place that has the WMO number and the sonde's type.
    report = attribute(file, "launch_status") or ""
    number = _STATION.search(report)
    model = _SONDE_TYPE.search(f"{attribute(file, 'sonde_type')} {report}")
    written = _LAUNCH.search(report)
    launch = pd.to_datetime(written[1] if written else "", format="%y%m%d %H%M", errors="coerce")
    facility, _, name = (attribute(file, "facility_id") or "").partition(":")
    serial = attribute(file, "serial_number") or ""
    clock = netcdf.variable(file, "time_offset", "time")
    has_xarrays_marks = "_FillValue" in clock.ncattrs() or attribute(clock, "calendar") == "proleptic_gregorian"
    return _Description(
        site=wmo_number(number and number[1]) or f"{attribute(file, 'site_id') or ''}{facility}" or None,
        site_name=name.strip() or attribute(file, "location_description"),
        sonde_type=model and model[0],
        serial_number=serial if _SERIAL_NUMBER.fullmatch(serial) else None,
        launch_s=np.nan if pd.isna(launch) else launch.timestamp(),
        was_saved_again=has_xarrays_marks or "NCO" in file.ncattrs(),
    )


def _profile(levels: dict[str, Floats], seconds: Floats, launch_s: float, marks: tuple[str, ...]) -> Profile:
    elapsed_s = (seconds - launch_s).round(3)
    latitude, longitude = balloon.track(levels["lat"], levels["lon"])
    ground_hpa = balloon.ground_hpa(levels["pres"], levels["tdry"], elapsed_s)
    return Profile(
        kind="sonde",
        source=SOURCE,
        time=pd.Timestamp(round(launch_s * 1000), unit="ms"),
        latitude=balloon.first_known(latitude),
        longitude=balloon.first_known(longitude),
        pressure_hpa=levels["pres"],
        temperature_k=levels["tdry"],
        dewpoint_k=levels["dp"],
        relative_humidity_pct=levels["rh"],
        height_m=levels["alt"],
        elapsed_s=elapsed_s,
        balloon_latitude=latitude,
        balloon_longitude=longitude,
        surface_pressure_hpa=np.nan if balloon.AFTER_LAUNCH in marks else ground_hpa,
        marks=marks,
    )


def _launch_s(first_s: float, base_s: float, about: _Description) -> float:
    """ARM's first sample is the launch, but someone may have cut it off. NaN if nothing says whether they have.

    base_time is the launch too, or midnight.
    """
    if not about.was_saved_again:
        return first_s
    if base_s % 86_400 and -1 < first_s - base_s < balloon.LONGEST_FLIGHT_S:
        return base_s
    if -60 < first_s - about.launch_s < balloon.LONGEST_FLIGHT_S:
        return about.launch_s if first_s - about.launch_s >= 60 else first_s
    return np.nan


def _described(profiles: list[Profile], about: _Description) -> list[Profile]:
    """The sonde that the attributes name is one launch's. Their site holds for all that start where that one does."""
    apart_s = np.array([abs(pd.Timestamp(each.time).timestamp() - about.launch_s) for each in profiles])
    if len(profiles) == 1 and not (about.was_saved_again and apart_s[0] > balloon.LONGEST_FLIGHT_S):
        own: int | None = 0
    else:
        own = int(np.argmin(apart_s)) if apart_s.min() < balloon.LONGEST_FLIGHT_S else None
    places = np.array([[each.latitude, each.longitude] for each in profiles])
    is_elsewhere = distance_km(places, places[own or 0]) > _ONE_SITE_KM
    described = []
    for index, profile in enumerate(profiles):
        if not is_elsewhere[index]:
            profile = replace(profile, site=about.site, site_name=about.site_name)
        if index == own:
            profile = replace(profile, sonde_type=about.sonde_type, serial_number=about.serial_number)
        described.append(profile)
    return described


def _without_bad_values(
    levels: dict[str, Floats], flags: dict[str, arm_flags.Flags]
) -> tuple[dict[str, Floats], Booleans]:
    """Also returns which levels have lost a value."""
    bad = {name: flags[name].bad & np.isfinite(levels[name]) for name in _SENSED}
    bad["tdry"] &= ~(flags["tdry"].only_too_low & arm_flags.is_cold_tropopause(levels["pres"], levels["tdry"]))
    # The dew point is worked out from the other two, and would come back from the humidity if that stayed.
    bad["rh"] |= bad["dp"] & ~flags["dp"].only_too_low
    bad["dp"] |= bad["tdry"] | bad["rh"]
    sound = levels | {name: np.where(bad[name], np.nan, levels[name]) for name in _SENSED}
    return sound, np.any(list(bad.values()), axis=0)


def _notes_on_flags(
    levels: dict[str, Floats], sound: dict[str, Floats], flags: dict[str, arm_flags.Flags]
) -> Iterator[Record]:
    if count := sum(int((np.isnan(sound[name]) & np.isfinite(levels[name])).sum()) for name in _SENSED):
        yield Skipped("values that ARM's flags rule out", count)
    if count := sum(int((flags[name].suspect & np.isfinite(sound[name])).sum()) for name in _SENSED):
        yield Remark(f"{count} values that ARM flags as only suspect were kept.")
    if count := int((flags["tdry"].bad & np.isfinite(sound["tdry"])).sum()):
        yield Remark(f"{count} temperatures at the tropopause that ARM flags only as under -90 °C were kept.")


def _series(file: netcdf.Dataset, name: str, unit: dict[str, netcdf.Conversion] | None = None) -> Floats:
    """NaN if the file lacks it. A position that is given once belongs to the first level."""
    series = np.full(file["pres"].shape, np.nan)
    if name in file.variables:
        given = netcdf.numbers(file[name], as_written=True).ravel()[: len(series)]
        factor, offset = netcdf.conversion(file[name], unit) if unit else (1, 0)
        with np.errstate(all="ignore"):
            series[: len(given)] = np.where(given == _MISSING, np.nan, given * factor + offset).round(8)
    return series
