"""The time of each sample of an ARM file, as ARM wrote it or as xarray saved it again."""

import numpy as np

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from . import balloon, netcdf
from .netcdf import attribute

_DAY_S = 86_400.0
_ARMS_OWN_ZONE = " 0:00"  # ends each unit of time, until xarray has decoded it
_CONTRADICTION = "its base_time, time_offset and time contradict each other. Ingest the files that it was made from."


def sample_times(file: netcdf.Dataset) -> tuple[Floats, Floats]:
    """In seconds since 1970: that of each sample of `file`, and the base_time that it came with, or NaN.

    ARM counts time_offset from base_time, and time from midnight. Where xarray has decoded them, time is still right.
    But it can take the zone in time_offset's unit for the time of day, and then count that from midnight too.
    """
    base_s = np.broadcast_to(_base_s(file), file["pres"].shape)
    has_base = np.isfinite(base_s).any()
    clock_s = _by_its_unit(file, "time")
    offset_s = _by_its_unit(file, "time_offset")
    if "time_offset" in file.variables and has_base and _is_as_arm_wrote(file["time_offset"]):
        seconds: Floats = base_s + netcdf.numbers(file["time_offset"])
    elif offset_s is not None and has_base:
        seconds = _decoded(clock_s, offset_s, base_s)
    elif clock_s is not None:
        seconds = clock_s
    elif offset_s is not None and _is_as_arm_wrote(file["time_offset"]):
        seconds = offset_s
    else:
        raise BadInput("it has neither base_time nor time. Ingest the file that it was made from.")
    return _checked(seconds), base_s


def has_one_epoch_for_all(file: netcdf.Dataset) -> bool:
    """Whether xarray saved the times of `file` without decoding them, and kept at most one base_time.

    If it joined launches so, they all count from the first one's day.
    """
    clock = netcdf.variable(file, "time_offset", "time")
    has_base_by_sample = {"base_time", "time_offset"} <= set(file.variables) and file["base_time"].shape == clock.shape
    return "_FillValue" in clock.ncattrs() and _is_as_arm_wrote(clock) and not has_base_by_sample


def _is_as_arm_wrote(variable: netcdf.Variable) -> bool:
    unit = attribute(variable, "units") or "seconds"
    return unit.startswith("s") and (unit.endswith(_ARMS_OWN_ZONE) or not _has_epoch(variable))


def _decoded(clock_s: Floats | None, offset_s: Floats, base_s: Floats) -> Floats:
    """`clock_s` is from time and `offset_s` from time_offset, each by its own unit."""
    given_s = offset_s if clock_s is None else clock_s
    since_midnight_s = base_s % _DAY_S
    mended_s = offset_s + since_midnight_s
    bases = np.unique(base_s[np.isfinite(base_s)])
    if len(bases) > 1:
        for seconds in (given_s, mended_s):
            if all(-1 <= np.nanmin(seconds[base_s == base]) - base < _DAY_S for base in bases):
                return seconds
        raise BadInput(_CONTRADICTION)
    # One base_time is that of only one launch, so it cannot vouch for the others.
    is_early = (given_s < base_s - 1) & (given_s >= base_s - since_midnight_s)
    if (np.abs(given_s - offset_s) > 1).any() or not is_early.any():
        return given_s
    if (np.abs(mended_s - base_s) > balloon.LONGEST_FLIGHT_S).any():
        raise BadInput(_CONTRADICTION)
    return mended_s


def _by_its_unit(file: netcdf.Dataset, name: str) -> Floats | None:
    """None if the file lacks it, or it names no epoch."""
    if name not in file.variables or not _has_epoch(file[name]) or file[name].shape != file["pres"].shape:
        return None
    return balloon.seconds_since_1970(file[name])


def _has_epoch(variable: netcdf.Variable) -> bool:
    return (attribute(variable, "units") or "").partition(" since ")[2][:1].isdigit()


def _base_s(file: netcdf.Dataset) -> Floats:
    if "base_time" not in file.variables:
        return np.array(np.nan)
    variable = file["base_time"]
    seconds = (
        (netcdf.times(variable) - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        if _has_epoch(variable)
        else netcdf.numbers(variable)
    )
    return np.asarray(seconds if seconds.shape == file["pres"].shape else balloon.first_known(seconds.ravel())).round(3)


def _checked(seconds: Floats) -> Floats:
    is_valid = (seconds > 0) & (seconds < 4e9)
    if not is_valid.any():
        raise BadInput("base_time and time_offset give no valid launch time.")
    return np.where(is_valid, seconds, np.nan)
