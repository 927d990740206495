"""From a profile as it came to a whole atmosphere, from the ground to 0.005 hPa."""

from dataclasses import dataclass, replace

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
    levels_hpa = levels_down_to(background.surface_pressure_hpa)
    pressure_hpa = without_underground(sounding.pressure_hpa, sounding.surface_pressure_hpa)
    humid_hpa = np.where(pressure_hpa >= sounding.humidity_top_hpa, pressure_hpa, np.nan)
    temperature_k, has_temperature = _continued(
        pressure_hpa, sounding.temperature_k, levels_hpa, background.temperature_k
    )
    given = log_humidity(sounding.specific_humidity, sounding.temperature_k, pressure_hpa)
    log_specific, has_humidity = _continued(humid_hpa, given, levels_hpa, np.log(background.specific_humidity))
    log_ozone, has_ozone = _continued(
        pressure_hpa, log_of(sounding.ozone_ppmv), levels_hpa, np.log(background.ozone_ppmv)
    )
    atmosphere = replace(
        background, temperature_k=temperature_k, specific_humidity=np.exp(log_specific), ozone_ppmv=np.exp(log_ozone)
    )
    return Completed(atmosphere, has_temperature, has_humidity, has_ozone)


def _continued(pressure_hpa: Floats, values: Floats, levels_hpa: Floats, background: Floats) -> tuple[Floats, Booleans]:
    known = np.isfinite(values) & (pressure_hpa > 0)
    if not known.any():
        return background, np.zeros(len(levels_hpa), bool)
    nearest_hpa = np.clip(levels_hpa, pressure_hpa[known].min(), pressure_hpa[known].max())
    own = interpolate(pressure_hpa, values, nearest_hpa)
    offset = own - np.interp(np.log(nearest_hpa), np.log(levels_hpa), background)
    # Downward the offset holds: the air mass under a profile's lowest level is the one above it.
    fade = np.exp(-np.maximum(np.log(nearest_hpa / levels_hpa), 0) / _FADE_LOG_P)
    measured = nearest_hpa == levels_hpa
    for gap_hpa in gaps_hpa(pressure_hpa, values):
        if gap_hpa[1] > _SPARSE_ABOVE_HPA:
            ends_hpa = np.array(gap_hpa)
            at_ends = interpolate(pressure_hpa, values, ends_hpa)
            at_ends -= np.interp(np.log(ends_hpa), np.log(levels_hpa), background)
            inside = is_inside([gap_hpa], levels_hpa)
            offset[inside] = np.interp(np.log(levels_hpa[inside]), np.log(ends_hpa), at_ends)
            measured &= ~inside
    return np.where(measured, own, background + offset * fade), measured
