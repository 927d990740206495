"""The checks that every kind of profile passes. Those of a sonde's ascent are in `engine.physics.ascent`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..engine.physics import humidity, possible
from ..engine.physics.arrays import Booleans, Floats, Integers
from ..engine.physics.ascent import LevelMark
from .records import Profile

IMPOSSIBLE_VALUES = "impossible values"
IMPOSSIBLE_SURFACE_PRESSURE = "impossible surface pressure"
IMPOSSIBLE_SKIN = "impossible skin temperature"
MARKS = (IMPOSSIBLE_VALUES, IMPOSSIBLE_SURFACE_PRESSURE, IMPOSSIBLE_SKIN)
_COLDEST_DEWPOINT_K = 100.0
_HUMIDITIES = ("specific_humidity", "dewpoint_k", "relative_humidity_pct")


def impossible_levels(profiles: Sequence[Profile]) -> list[Integers]:
    """For each profile, the marks of its levels in the order of its file. Many at once cost little more than one."""
    lengths = [len(profile.pressure_hpa) for profile in profiles]
    given = [name for name in (*_HUMIDITIES, "ozone_ppmv") if any(getattr(each, name) is not None for each in profiles)]
    levels = {name: _end_to_end(profiles, name) for name in ("pressure_hpa", "temperature_k", *given)}
    marks = impossible_in_columns(levels, is_sonde=np.repeat([each.kind == "sonde" for each in profiles], lengths))
    ends = np.cumsum(lengths).tolist()
    return [marks[end - length : end] for end, length in zip(ends, lengths, strict=True)]


def impossible_in_columns(levels: Mapping[str, Floats], *, is_sonde: Booleans | bool) -> Integers:
    """The mark of each level. Only pressure and temperature must be given."""
    pressure_hpa, temperature_k = levels["pressure_hpa"], levels["temperature_k"]
    found = {
        LevelMark.IMPOSSIBLE_PRESSURE: possible.is_impossible_pressure(pressure_hpa),
        LevelMark.IMPOSSIBLE_TEMPERATURE: possible.is_impossible_temperature(temperature_k, pressure_hpa),
        LevelMark.IMPOSSIBLE_HUMIDITY: _impossible_humidities(levels, is_sonde),
    }
    if "ozone_ppmv" in levels:
        found[LevelMark.IMPOSSIBLE_OZONE] = possible.is_outside(levels["ozone_ppmv"], possible.OZONE_PPMV)
    marks = np.zeros(len(pressure_hpa), int)
    for mark, at_levels in found.items():
        marks[at_levels] |= mark.value
    return marks


def _end_to_end(profiles: Sequence[Profile], name: str) -> Floats:
    columns = []
    for profile in profiles:
        values = getattr(profile, name)
        columns.append(np.full(len(profile.pressure_hpa), np.nan) if values is None else values)
    return np.concatenate(columns, dtype=float)


def _impossible_humidities(levels: Mapping[str, Floats], is_sonde: Booleans | bool) -> Booleans:
    """Each measure that a profile gives is judged by itself."""
    pressure_hpa, temperature_k = levels["pressure_hpa"], levels["temperature_k"]
    impossible = np.zeros(len(pressure_hpa), bool)
    for name in levels.keys() & _HUMIDITIES:
        given = levels[name]
        specific, relative_pct = _specific_and_relative(name, given, pressure_hpa, temperature_k)
        for measured in np.unique(is_sonde).tolist():
            is_wrong = possible.is_impossible_humidity(specific, relative_pct, measured=measured)
            impossible |= is_wrong & (is_sonde == measured)
        if name == "dewpoint_k":
            impossible |= given < _COLDEST_DEWPOINT_K
    return impossible


def _specific_and_relative(
    name: str, given: Floats, pressure_hpa: Floats, temperature_k: Floats
) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        if name == "relative_humidity_pct":
            return humidity.specific_humidity_from_relative(given, temperature_k, pressure_hpa), given
        specific = humidity.specific_humidity_from_dewpoint(given, pressure_hpa) if name == "dewpoint_k" else given
        return specific, humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa)


def with_possible_surface(profile: Profile) -> Profile:
    """An impossible value at the surface gives way to a mark, since no level's mark could keep it from use."""
    if _has_impossible_surface_pressure(profile):
        profile = replace(profile, surface_pressure_hpa=None, marks=(*profile.marks, IMPOSSIBLE_SURFACE_PRESSURE))
    skin_k = profile.skin_temperature_k
    if skin_k is not None and (skin_k < possible.SKIN_K[0] or skin_k > possible.SKIN_K[1]):
        profile = replace(profile, skin_temperature_k=None, marks=(*profile.marks, IMPOSSIBLE_SKIN))
    return profile


def _has_impossible_surface_pressure(profile: Profile) -> bool:
    surface_hpa = profile.surface_pressure_hpa
    if surface_hpa is None:
        return False
    if surface_hpa < possible.SURFACE_HPA[0]:
        # Where a file gives no surface, its lowest level stands for it, however high that is.
        return bool((profile.pressure_hpa[np.isfinite(profile.temperature_k)] > surface_hpa).any())
    return bool(surface_hpa > possible.SURFACE_HPA[1])
