"""From a profile as it came to a whole atmosphere, from the ground to 0.005 hPa."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..physics.arrays import Booleans, Floats, log_of
from ..physics.sonde_humidity import log_humidity
from ..physics.vertical import LEVELS_HPA, gaps_hpa, interpolate, is_inside, levels_down_to, without_underground
from .scene import Atmosphere

_FADE_LOG_P = 0.7  # about 5 km
_TROPOSPHERE_HPA = 300.0
_MOST_LEVELS = 0.8
_SPARSE_ABOVE_HPA = 10.0  # up there a model's levels are far apart, which is no gap


@dataclass(frozen=True)
class Sounding:
    """Levels in any order, with NaN for what was not measured."""

    pressure_hpa: Floats
    temperature_k: Floats
    specific_humidity: Floats
    ozone_ppmv: Floats
    surface_pressure_hpa: float = np.nan
    humidity_top_hpa: float = 0.0

    @cached_property
    def _variables(self) -> list["_Variable"]:
        """Temperature, ln q and ln ozone. Many footprints can share a sounding, and this is the same for them all."""
        pressure_hpa = without_underground(self.pressure_hpa, self.surface_pressure_hpa)
        humid_hpa = np.where(pressure_hpa >= self.humidity_top_hpa, pressure_hpa, np.nan)
        log_specific = log_humidity(self.specific_humidity, self.temperature_k, pressure_hpa)
        return [
            _Variable(pressure_hpa, self.temperature_k),
            _Variable(humid_hpa, log_specific),
            _Variable(pressure_hpa, log_of(self.ozone_ppmv)),
        ]


@dataclass(frozen=True)
class Completed:
    atmosphere: Atmosphere
    has_temperature: Booleans  # by level: the sounding's own, and not continued
    has_humidity: Booleans
    has_ozone: Booleans

    @property
    def fills_the_troposphere(self) -> bool:
        """Whether temperature and humidity are the sounding's own in most of the air between 300 hPa and the ground."""
        low = (LEVELS_HPA > _TROPOSPHERE_HPA) & (self.atmosphere.surface_pressure_hpa > LEVELS_HPA)
        return bool(np.mean((self.has_temperature & self.has_humidity)[low]) > _MOST_LEVELS)


def complete(sounding: Sounding, background: Atmosphere) -> Completed:
    """Put a sounding on the model's levels, and continue it with the background wherever it stops short.

    Its difference from the background at its last level fades over about 5 km, so there is no jump. Across a gap
    that difference is interpolated.
    """
    surface_hpa = background.surface_pressure_hpa
    temperature, humidity, ozone = sounding._variables
    temperature_k, has_temperature = temperature.continued(background.temperature_k, surface_hpa)
    log_specific, has_humidity = humidity.continued(np.log(background.specific_humidity), surface_hpa)
    log_ozone, has_ozone = ozone.continued(np.log(background.ozone_ppmv), surface_hpa)
    atmosphere = replace(
        background, temperature_k=temperature_k, specific_humidity=np.exp(log_specific), ozone_ppmv=np.exp(log_ozone)
    )
    return Completed(atmosphere, has_temperature, has_humidity, has_ozone)


@dataclass(frozen=True)
class _OnLevels:
    """One variable of a sounding, on the model's levels over some surface pressure."""

    surface_hpa: float
    log_levels: Floats
    log_nearest: Floats  # of the nearest pressure within the sounding
    own: Floats  # its value there
    fade: Floats
    measured: Booleans
    inside_gaps: list[Booleans]


@lru_cache(8)
def _gaps_hpa(pressure_bytes: bytes, has_value_bytes: bytes) -> list[tuple[float, float]]:
    """A sounding's variables often have the same levels."""
    values = np.where(np.frombuffer(has_value_bytes, bool), 0.0, np.nan)
    return [gap for gap in gaps_hpa(np.frombuffer(pressure_bytes), values) if gap[1] > _SPARSE_ABOVE_HPA]


class _Variable:
    """Of a sounding, with all that does not depend on the background worked out once."""

    def __init__(self, pressure_hpa: Floats, values: Floats) -> None:
        self._pressure_hpa = pressure_hpa
        self._values = values
        self._known_hpa = pressure_hpa[np.isfinite(values) & (pressure_hpa > 0)]
        self._gaps_hpa = _gaps_hpa(pressure_hpa.astype(float).tobytes(), np.isfinite(values).tobytes())
        self._at_ends_of_gaps = [interpolate(pressure_hpa, values, np.array(gap)) for gap in self._gaps_hpa]
        self._last: _OnLevels | None = None

    def continued(self, background: Floats, surface_hpa: float) -> tuple[Floats, Booleans]:
        """With the levels on which it is the sounding's own."""
        if not len(self._known_hpa):
            return background, np.zeros(len(background), bool)
        on = self._last
        if on is None or on.surface_hpa != surface_hpa:
            on = self._last = self._on_levels(surface_hpa)
        offset = on.own - np.interp(on.log_nearest, on.log_levels, background)
        for gap_hpa, at_ends, inside in zip(self._gaps_hpa, self._at_ends_of_gaps, on.inside_gaps, strict=True):
            log_ends = np.log(gap_hpa)
            offset_at_ends = at_ends - np.interp(log_ends, on.log_levels, background)
            offset[inside] = np.interp(on.log_levels[inside], log_ends, offset_at_ends)
        return np.where(on.measured, on.own, background + offset * on.fade), on.measured.copy()

    def _on_levels(self, surface_hpa: float) -> _OnLevels:
        levels_hpa = levels_down_to(surface_hpa)
        nearest_hpa = np.minimum(np.maximum(levels_hpa, self._known_hpa.min()), self._known_hpa.max())
        own = interpolate(self._pressure_hpa, self._values, nearest_hpa)
        # Downward the offset holds: the air mass under a profile's lowest level is the one above it.
        fade = np.exp(-np.maximum(np.log(nearest_hpa / levels_hpa), 0) / _FADE_LOG_P)
        inside_gaps = [is_inside([gap_hpa], levels_hpa) for gap_hpa in self._gaps_hpa]
        measured = (nearest_hpa == levels_hpa) & ~is_inside(self._gaps_hpa, levels_hpa)
        return _OnLevels(surface_hpa, np.log(levels_hpa), np.log(nearest_hpa), own, fade, measured, inside_gaps)
