"""How well a footprint's skin temperature is known apart from its spectrum. Only that can show a low overcast.

The deviations are judged, not fitted: models and analyses have the sea to a few tenths of a kelvin, land to about
2 K at night, and land by day to several.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..forward.geography import FREEZING_SEA_K
from ..forward.surface import MOST_LAND_AT_SEA
from ..physics.arrays import Booleans, Floats

_SEA_SD_K = 0.7
_LAND_AT_NIGHT_SD_K = 1.75
_LAND_BY_DAY_SD_K = 3.0
_ICE_SD_K = 4.0
_LAND_AGAINST_SEA_K = 6.0
_SKIN_ABOUT_AIR_SD_K = 3.5
_AIR_SD_K = 2.5  # of the lowest few hundred metres about a report from the ground, some hours away
_AIR_SD_K_PER_KM = 0.012  # of distance
_LAPSE_RATE_SD_K_PER_M = 0.003


@dataclass(frozen=True)
class KnownSkin:
    temperature_k: float
    sd_k: float
    air_k: float = np.nan  # at the ground, if that is what was reported

    @property
    def air_sd_k(self) -> float:
        """The air shares all the skin's uncertainty but that of their difference."""
        return float(np.sqrt(self.sd_k**2 - _SKIN_ABOUT_AIR_SD_K**2 + _AIR_SD_K**2))

    def at_least(self, window_k: float) -> "KnownSkin":
        """Sunlit land can be far hotter than a model or the air says, and a hot window is no sign of cloud."""
        return replace(self, temperature_k=float(np.fmax(self.temperature_k, window_k)))


def model_skin_sd_k(
    skin_k: Floats, land_fraction: Floats, models_land_fraction: Floats, sunlit: Booleans, rise_m: Floats
) -> Floats:
    """Of footprints' skins about a model's, which was carried up to them by `rise_m`."""
    at_sea_k = np.where(skin_k < FREEZING_SEA_K, _ICE_SD_K, _SEA_SD_K)
    on_land_k = np.where(sunlit, _LAND_BY_DAY_SD_K, _LAND_AT_NIGHT_SD_K)
    own_k = np.where(land_fraction <= MOST_LAND_AT_SEA, at_sea_k, on_land_k)
    of_the_coast_k = _LAND_AGAINST_SEA_K * (land_fraction - models_land_fraction)
    return np.asarray(np.sqrt(own_k**2 + of_the_coast_k**2 + (_LAPSE_RATE_SD_K_PER_M * rise_m) ** 2))


def skin_about_air_sd_k(distance_km: Floats, rise_m: Floats) -> Floats:
    """Of footprints' skins about a report of the air at the ground, which was carried up to them by `rise_m`."""
    of_the_distance_k = _AIR_SD_K_PER_KM * distance_km
    return np.asarray(np.sqrt(_SKIN_ABOUT_AIR_SD_K**2 + of_the_distance_k**2 + (_LAPSE_RATE_SD_K_PER_M * rise_m) ** 2))
