"""The climatology by latitude and time of year: its mean, and the spread about it."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats, Times
from .scene import Atmosphere

ZONES_DEG = np.arange(-90.0, 91.0, 10.0)
AIR_MASSES = ("tropical", "summer", "winter", "polar winter")

_DAYS_A_YEAR = 365.2425
_COLDEST_IN_THE_NORTH = 20 / _DAYS_A_YEAR  # the troposphere lags the sun by a month
_EDGE_OF_THE_TROPICS_DEG = (12.0, 28.0)
_EDGE_OF_THE_POLAR_AIR_DEG = (40.0, 60.0)


@dataclass(frozen=True)
class Place:
    """What a prior may know of a scene, beside its surface pressure."""

    latitude_deg: float
    time_of_year: float  # 0 on 1 January, to 1
    land_fraction: float = np.nan  # NaN where it is unknown


@dataclass(frozen=True)
class Climatology(Atmosphere):
    """The mean atmosphere of a place and a season, which knows where and when it is for."""

    place: Place


@dataclass(frozen=True)
class Seasons:
    """A profile is temperature, ln q and ln ozone on the 101 levels, end to end."""

    harmonics: Floats  # (term, zone, profile): the annual mean, and the cosine and sine of the year
    covariances: Floats  # (air mass, profile, profile), of the departures from that mean
    roughness: Floats  # (temperature and ln q, sign): the coefficients of `relative_roughness`

    def mean(self, latitude_deg: Floats | float, time_of_year: Floats | float) -> Floats:
        """The mean profile, or one a row for arrays of places."""
        by_term = np.vecmat(zone_shares(latitude_deg)[..., None, :], self.harmonics)
        return np.asarray(np.vecmat(annual_terms(time_of_year), by_term))


def time_of_year(day: np.datetime64) -> float:
    """The share of the year that has passed."""
    return float(times_of_year(np.asarray(day)))


def times_of_year(days: Times) -> Floats:
    """The same for each."""
    return np.asarray((days - days.astype("datetime64[Y]")) / np.timedelta64(1, "D") / _DAYS_A_YEAR)


def annual_terms(time_of_year: Floats | float) -> Floats:
    """On the last axis: one, and the cosine and sine of the year. The cosine is 1 in the northern midwinter."""
    angle = 2 * np.pi * (time_of_year - _COLDEST_IN_THE_NORTH)
    return np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)]).T


def zone_shares(latitude_deg: Floats | float) -> Floats:
    """On the last axis, the weights that interpolate linearly between the zones."""
    apart_deg = np.abs(np.subtract.outer(latitude_deg, ZONES_DEG))
    return np.asarray(np.maximum(1 - apart_deg / (ZONES_DEG[1] - ZONES_DEG[0]), 0))


def air_mass_shares(latitude_deg: Floats | float, time_of_year: Floats | float) -> Floats:
    """On the last axis, how much a place belongs to each of `AIR_MASSES`."""
    tropical = np.interp(np.abs(latitude_deg), _EDGE_OF_THE_TROPICS_DEG, [1.0, 0.0])
    coldness = np.sign(latitude_deg) * annual_terms(time_of_year)[..., 1]
    summer = (1 - tropical) * (1 - coldness) / 2
    winter = (1 - tropical) * (1 + coldness) / 2
    polar = np.interp(np.abs(latitude_deg), _EDGE_OF_THE_POLAR_AIR_DEG, [0.0, 1.0])
    return np.array([tropical, summer, (1 - polar) * winter, polar * winter]).T
