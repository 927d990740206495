"""Quality control of a radiosonde's ascent. It marks levels and profiles, and changes no value."""

from enum import IntFlag

import numpy as np

from .arrays import Floats, Integers
from .vertical import gaps_hpa

SHORT_ASCENT_HPA = 300.0
_PRESSURE_SPIKE = 0.1  # in ln p, about 700 m


class LevelMark(IntFlag):
    """The view `profile_levels` spells out these bits."""

    REPEATED_PRESSURE = 1
    RISING_PRESSURE = 2
    DESCENT = 4
    IMPOSSIBLE_PRESSURE = 8
    IMPOSSIBLE_TEMPERATURE = 16
    IMPOSSIBLE_HUMIDITY = 32
    IMPOSSIBLE_OZONE = 1024


_SPOILS_TEMPERATURE = LevelMark.DESCENT | LevelMark.IMPOSSIBLE_PRESSURE | LevelMark.IMPOSSIBLE_TEMPERATURE
_SPOILS_HUMIDITY = _SPOILS_TEMPERATURE | LevelMark.IMPOSSIBLE_HUMIDITY
SPOILED_BY = {
    "temperature_k": _SPOILS_TEMPERATURE,
    "ozone_ppmv": _SPOILS_TEMPERATURE | LevelMark.IMPOSSIBLE_OZONE,
    "specific_humidity": _SPOILS_HUMIDITY,
    "dewpoint_k": _SPOILS_HUMIDITY,
    "relative_humidity_pct": _SPOILS_HUMIDITY,
}


def usable(name: str, values: Floats, marks: Integers | Floats) -> Floats:
    """A column of levels, with NaN where a mark spoils it. A profile that has no marks may give none."""
    if name not in SPOILED_BY or not len(marks):
        return values
    return np.where(marks.astype(int) & SPOILED_BY[name].value, np.nan, values)


def mark_levels(pressure_hpa: Floats, elapsed_s: Floats, impossible: Integers) -> Integers:
    """For levels in the order of their file: the marks of their `impossible` values, and those of their order."""
    marks = impossible.copy()
    sound = np.flatnonzero(np.isfinite(pressure_hpa) & (marks & LevelMark.IMPOSSIBLE_PRESSURE.value == 0))
    if len(sound) > 1:
        sound = sound[_upward(pressure_hpa[sound], elapsed_s[sound])]
        marks[sound] |= _mark_order(pressure_hpa[sound], elapsed_s[sound])
    return marks


def _upward(pressure_hpa: Floats, elapsed_s: Floats) -> Integers:
    """The file's order, turned round for a dropsonde or a listing that starts at the top."""
    order = np.arange(len(pressure_hpa))
    timed_s = elapsed_s[np.isfinite(elapsed_s)]
    if len(timed_s) > 1 and timed_s[0] != timed_s[-1]:
        order = order if timed_s[0] < timed_s[-1] else order[::-1]
        in_time_hpa = pressure_hpa[order]
        dropped = np.argmin(in_time_hpa) < 0.1 * len(order) and in_time_hpa[-1] > 1.1 * in_time_hpa[0]
        return order[::-1] if dropped else order
    return order[::-1] if np.sign(np.diff(pressure_hpa)).sum() > 0 else order


def _mark_order(pressure_hpa: Floats, elapsed_s: Floats) -> Integers:
    step = np.diff(pressure_hpa, prepend=np.inf)
    marks = (step == 0) * LevelMark.REPEATED_PRESSURE.value + (step > 0) * LevelMark.RISING_PRESSURE.value
    # Without a clock, rising pressure may be only a listing in parts, and no level is ruled out.
    timed = np.flatnonzero(np.isfinite(elapsed_s))
    if len(timed) > 1 and (np.diff(elapsed_s[timed]) >= 0).all() and np.ptp(elapsed_s[timed]) > 0:
        log_p = np.log(pressure_hpa[timed])
        # A running median leaves a steady ascent as it is.
        steady = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(log_p, 2, "edge"), 5), axis=1)
        spike = np.abs(log_p - steady) > max(_PRESSURE_SPIKE, 5 * float(np.median(np.abs(np.diff(steady)))))
        top = np.flatnonzero(~spike & (log_p == log_p[~spike].min()))[-1]
        marks[timed[spike]] |= LevelMark.IMPOSSIBLE_PRESSURE.value
        marks[timed[top + 1 :]] |= LevelMark.DESCENT.value
    return np.asarray(marks)


def mark_ascent(pressure_hpa: Floats, temperature_k: Floats, humidity: Floats, marks: Integers) -> list[str]:
    """What is wrong with the ascent as a whole. `humidity` is in any measure."""
    measured_hpa, humid_hpa = (
        np.unique(pressure_hpa[(pressure_hpa > 0) & np.isfinite(usable(name, values, marks))])
        for name, values in (("temperature_k", temperature_k), ("specific_humidity", humidity))
    )
    found = LevelMark(int(np.bitwise_or.reduce(marks, initial=0)))
    impossible = LevelMark.IMPOSSIBLE_PRESSURE | LevelMark.IMPOSSIBLE_TEMPERATURE | LevelMark.IMPOSSIBLE_HUMIDITY
    # A failed sensor often leaves the one value that was read at the ground.
    wind_only = len(measured_hpa) < min(2, max(len(pressure_hpa), 1))
    tests = {
        "repeated pressure": found & LevelMark.REPEATED_PRESSURE,
        "rising pressure": found & LevelMark.RISING_PRESSURE,
        "impossible values": found & (impossible | LevelMark.IMPOSSIBLE_OZONE),
        "wind only": wind_only,
        "gap": not wind_only and gaps_hpa(pressure_hpa, usable("temperature_k", temperature_k, marks)),
        "short ascent": not wind_only and measured_hpa[0] > SHORT_ASCENT_HPA,
        "no humidity": not wind_only and len(humid_hpa) < min(2, len(measured_hpa)),
    }
    return [mark for mark, applies in tests.items() if applies]
