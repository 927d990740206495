"""The shipped climatology, sea emissivity and instrument noise."""

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..physics.arrays import Floats, Times
from ..physics.gases import Gases, gases_at_each
from ..physics.instruments import DEFAULT_INSTRUMENT
from ..physics.vertical import LEVEL_COUNT
from .scene import Atmosphere, Emissivity
from .seasons import ZONES_DEG, Climatology, Place, Seasons, time_of_year, times_of_year, zone_shares

DATA = Path(__file__).parent / "data"
FILE_NAME = "ancillary.npz"
STEEPEST_SEA_DEG = 70.0
_OF_THE_SEASONS = "seasonal_"


@dataclass(frozen=True)
class Ancillary:
    """Profiles are (zone, level) on `ZONES_DEG` and the 101 levels, and are means over the year."""

    temperature_k: Floats
    log_humidity: Floats
    log_ozone_ppmv: Floats
    covariance: Floats  # of the departures of those three, end to end, from their zone's mean
    n2o_shape: Floats  # over the global tropospheric mean
    ch4_shape: Floats
    co_ppmv: Floats
    sea_wavenumber: Floats
    sea_log_reflectance: Floats  # (power, knot): a polynomial in 1 − cos(zenith)
    noise_wavenumber: Floats
    log_noise: Floats
    seasons: Seasons

    def save(self, folder: Path) -> None:
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "seasons"}
        arrays |= {_OF_THE_SEASONS + field.name: getattr(self.seasons, field.name) for field in fields(Seasons)}
        np.savez_compressed(folder / FILE_NAME, **{name: each.astype(np.float32) for name, each in arrays.items()})

    @classmethod
    def load(cls, folder: Path) -> "Ancillary":
        with np.load(folder / FILE_NAME) as stored:
            arrays = {name: stored[name].astype(float) for name in stored.files}
        seasons = Seasons(**{field.name: arrays.pop(_OF_THE_SEASONS + field.name) for field in fields(Seasons)})
        return cls(**arrays, seasons=seasons)

    def atmosphere(
        self,
        latitude_deg: float | None,
        surface_pressure_hpa: float,
        gases: Gases,
        day: np.datetime64 | None = None,
        land_fraction: float = np.nan,
    ) -> Atmosphere:
        """The mean atmosphere at a latitude, or of the globe.

        With a latitude and a `day` it is that season's, and a `Climatology`, which carries its place and
        `land_fraction` to a local prior. Otherwise it is the mean over the year.
        """
        annual = self._annual(latitude_deg, surface_pressure_hpa, gases)
        if latitude_deg is None or day is None:
            return annual
        place = Place(latitude_deg, time_of_year(day), land_fraction)
        temperature_k, log_humidity, log_ozone = self.seasons.mean(latitude_deg, place.time_of_year).reshape(3, -1)
        of_the_season: dict[str, Any] = {
            "temperature_k": temperature_k,
            "specific_humidity": np.exp(log_humidity),
            "ozone_ppmv": np.exp(log_ozone),
        }
        return Climatology(**vars(annual) | of_the_season, place=place)

    def climatologies(
        self, latitude_deg: Floats, surface_pressure_hpa: Floats, times: Times, land_fraction: Floats
    ) -> list[Climatology]:
        """`atmosphere` for many scenes at once, each with the gases of its time."""
        gases = gases_at_each(times)
        seasons = times_of_year(times)
        temperature_k, log_humidity, log_ozone = np.hsplit(self.seasons.mean(latitude_deg, seasons), 3)
        weights = zone_shares(latitude_deg)
        # Unlike a matrix product, `vecmat` rounds a row in the same way in any batch.
        profiles = zip(
            temperature_k,
            np.exp(log_humidity),
            np.exp(log_ozone),
            np.outer([each.co2_ppmv for each in gases], np.ones(LEVEL_COUNT)),
            np.array([each.n2o_ppmv for each in gases])[:, None] * np.vecmat(weights, self.n2o_shape),
            np.array([each.ch4_ppmv for each in gases])[:, None] * np.vecmat(weights, self.ch4_shape),
            np.vecmat(weights, self.co_ppmv),
            map(Place, latitude_deg.tolist(), seasons.tolist(), land_fraction.tolist()),
            strict=True,
        )
        return [Climatology(hpa, *own) for hpa, own in zip(surface_pressure_hpa.tolist(), profiles, strict=True)]

    def _annual(self, latitude_deg: float | None, surface_pressure_hpa: float, gases: Gases) -> Atmosphere:
        weights = np.cos(np.radians(ZONES_DEG)) if latitude_deg is None else zone_shares(latitude_deg)
        weights = weights / weights.sum()
        return Atmosphere(
            surface_pressure_hpa=surface_pressure_hpa,
            temperature_k=weights @ self.temperature_k,
            specific_humidity=np.exp(weights @ self.log_humidity),
            ozone_ppmv=np.exp(weights @ self.log_ozone_ppmv),
            co2_ppmv=np.full(LEVEL_COUNT, gases.co2_ppmv),
            n2o_ppmv=gases.n2o_ppmv * weights @ self.n2o_shape,
            ch4_ppmv=gases.ch4_ppmv * weights @ self.ch4_shape,
            co_ppmv=weights @ self.co_ppmv,
        )

    def sea_emissivity(self, zenith_deg: float) -> Emissivity:
        slant = 1 - np.cos(np.radians(min(abs(zenith_deg), STEEPEST_SEA_DEG)))
        log_reflectance = slant ** np.arange(len(self.sea_log_reflectance)) @ self.sea_log_reflectance
        return Emissivity(self.sea_wavenumber, 1 - np.exp(log_reflectance), specular=True)

    def noise_radiance(self) -> Floats:
        """By channel, the deviation of the default instrument's noise. Other instruments' models carry their own."""
        return np.asarray(np.exp(np.interp(DEFAULT_INSTRUMENT.wavenumbers, self.noise_wavenumber, self.log_noise)))


@cache
def shipped_ancillary() -> Ancillary:
    return Ancillary.load(DATA)
