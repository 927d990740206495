"""What the readers of high-resolution ascents share."""

import numpy as np
import scipy  # it loads its parts when they are first used

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.sphere import wrap_longitude
from ...errors import BadInput
from .. import limits
from . import netcdf

AFTER_LAUNCH = "starts after its launch"
LONGEST_FLIGHT_S = 3 * 3600.0
AT_THE_GROUND_S = 10.0  # after the launch; by then the pressure has fallen by 6 hPa
_PAUSE_S = 60.0
_CLEAR_STEP_HPA = 5.0
_LEAP_HPA = 50.0
_MOST_LEAPS = 20
_COARSEST_CLOCK_S = 0.5
_OVERLAP = "it holds ascents that overlap in time, joined into one series. Ingest the files that it was made from."


def track(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """NaN wherever the pair is no position. That goes for 0°, 0° among others, which a receiver with no fix writes."""
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    with_fix = known & ((latitude != 0) | (longitude != 0))
    known = with_fix if with_fix.any() else known
    return np.where(known, latitude, np.nan), wrap_longitude(np.where(known, longitude, np.nan))


def first_known(values: Floats) -> float:
    return float(next(iter(values[np.isfinite(values)]), np.nan))


def ground_hpa(pressure_hpa: Floats, temperature_k: Floats, elapsed_s: Floats | None = None) -> float:
    """The first `pressure_hpa` with a `temperature_k`, or NaN if `elapsed_s` shows that to be well above the ground."""
    is_low = (pressure_hpa > 300) & (pressure_hpa < 1100) & np.isfinite(temperature_k)
    if elapsed_s is not None:
        is_low &= ~(elapsed_s > AT_THE_GROUND_S)
    return first_known(np.where(is_low, pressure_hpa, np.nan))


def check_series(file: netcdf.Dataset, *names: str) -> None:
    """Those of the variables that the file has must be one series, and not an empty one."""
    shapes = {file[name].shape for name in names if name in file.variables}
    if any(len(shape) > 1 for shape in shapes):
        raise BadInput(
            "its variables are not one series of levels, as when ascents are stacked along a new dimension. "
            "Ingest the files that it was made from."
        )
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise BadInput("it has no levels, or its variables are not one series of them.")
    limits.LEVELS.check(shape[0])


def seconds_since_1970(variable: netcdf.Variable) -> Floats:
    """Of a `variable` that counts from any epoch, in any unit. NaN for missing."""
    seconds = (netcdf.times(variable) - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    counts = netcdf.stored(variable).compressed()
    counts = counts[np.isfinite(counts)]
    if counts.dtype == np.float32 and len(counts) > 1:
        span_s, span = np.nanmax(seconds) - np.nanmin(seconds), float(np.ptp(counts))
        if not span or np.spacing(np.abs(counts).max()) * span_s / span > _COARSEST_CLOCK_S:
            raise BadInput(
                f"its variable {variable.name} is in single precision, too coarse for times so far from their epoch. "
                "Save it as float64."
            )
    return np.asarray(seconds)


def ascents(seconds: Floats, pressure_hpa: Floats) -> list[Integers]:
    """The samples of each launch in a series that may have been joined from several, in the order of time.

    A sample whose time in `seconds` is missing stays with the one before it, as do those with no `pressure_hpa`.
    """
    timed = np.flatnonzero(np.isfinite(seconds))
    if not len(timed):
        raise BadInput("none of its levels has a valid time.")
    seconds = seconds[timed[np.maximum(np.searchsorted(timed, np.arange(len(seconds)), "right") - 1, 0)]]
    order = np.argsort(seconds, kind="stable")
    measured = order[(pressure_hpa[order] > 0) & np.isin(order, timed)]
    starts_s = _later_launches_s(seconds[measured], pressure_hpa[measured])
    found: list[Integers] = np.split(order, np.searchsorted(seconds[order], starts_s))
    for samples in found:
        own = samples[np.isin(samples, measured)]
        if _is_interleaved(own, seconds[own], pressure_hpa[own]):
            raise BadInput(_OVERLAP)
    return found


def _later_launches_s(seconds: Floats, pressure_hpa: Floats) -> list[float]:
    """After a pause, a sonde goes on or falls. Only a new one rises from below where the last has been."""
    if len(seconds) < 2:
        return []
    pressure_hpa = scipy.ndimage.median_filter(pressure_hpa, 5, mode="nearest")  # or a spike would pass for the top
    steps_s = np.diff(seconds)
    is_pause = steps_s > max(_PAUSE_S, 3 * np.median(steps_s) if len(steps_s) > 2 else 0)
    # Another sonde can start just as one ends. A faulty sensor leaps both ways.
    steps_hpa = np.diff(pressure_hpa)
    is_leap = ~is_pause & (np.abs(steps_hpa) > max(_LEAP_HPA, 5 * np.median(np.abs(steps_hpa))))
    is_pause |= is_leap & (steps_hpa[is_leap] > 0).all()
    pauses = np.flatnonzero(is_pause) + 1
    starts = [0]
    for first, end in zip(pauses, [*pauses[1:], len(seconds)], strict=False):
        from_hpa = np.median(pressure_hpa[first:end][:3])
        is_below = from_hpa > pressure_hpa[starts[-1] : first].min() + _CLEAR_STEP_HPA
        has_fallen_back = from_hpa > np.median(pressure_hpa[:first][-3:]) - _CLEAR_STEP_HPA
        rises = np.median(pressure_hpa[first:end][-3:]) < from_hpa - _CLEAR_STEP_HPA
        if (is_below and has_fallen_back and rises) or steps_s[first - 1] > LONGEST_FLIGHT_S:
            starts.append(int(first))
    return [float(seconds[first]) for first in starts[1:]]


def _is_interleaved(places_in_file: Integers, seconds: Floats, pressure_hpa: Floats) -> bool:
    """The samples are in the order of time. Those of two sondes take turns, or come twice for each moment."""
    if len(seconds) < 3:
        return False
    steps_hpa = np.diff(pressure_hpa)
    leaps = np.abs(steps_hpa) > _CLEAR_STEP_HPA
    to_and_fro = leaps[1:] & leaps[:-1] & (steps_hpa[1:] * steps_hpa[:-1] < 0)
    # A spike turns twice or thrice, and another sonde at every step.
    in_turns = np.convolve(to_and_fro, np.ones(_MOST_LEAPS), "same").max() >= 0.6 * _MOST_LEAPS
    far_apart = np.abs(np.diff(places_in_file)) > len(seconds) / 4
    is_in_runs = np.mean(np.diff(np.argsort(places_in_file)) > 0) > 0.95
    return bool(in_turns or np.mean(np.diff(seconds) == 0) > 0.3 or (is_in_runs and far_apart.sum() > _MOST_LEAPS))
