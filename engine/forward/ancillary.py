"""The shipped climatology, sea emissivity and instrument noise."""

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from ..physics.arrays import Floats
from ..physics.gases import Gases
from ..physics.instrument import WAVENUMBERS
from ..physics.vertical import LEVEL_COUNT
from .scene import Atmosphere, Emissivity

DATA = Path(__file__).parent / "data"
FILE_NAME = "ancillary.npz"
ZONES_DEG = np.arange(-90.0, 91.0, 10.0)
STEEPEST_SEA_DEG = 70.0


@dataclass(frozen=True)
class Ancillary:
    """Profiles are (zone, level) on `ZONES_DEG` and the 101 levels."""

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

    def save(self, folder: Path) -> None:
        arrays = {field.name: getattr(self, field.name).astype(np.float32) for field in fields(self)}
        np.savez_compressed(folder / FILE_NAME, **arrays)

    @classmethod
    def load(cls, folder: Path) -> "Ancillary":
        with np.load(folder / FILE_NAME) as stored:
            return cls(**{name: stored[name].astype(float) for name in stored.files})

    def atmosphere(self, latitude_deg: float | None, surface_pressure_hpa: float, gases: Gases) -> Atmosphere:
        """The mean atmosphere at a latitude, or of the globe."""
        if latitude_deg is None:
            weights = np.cos(np.radians(ZONES_DEG))
        else:
            weights = np.maximum(1 - np.abs(ZONES_DEG - latitude_deg) / (ZONES_DEG[1] - ZONES_DEG[0]), 0)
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
        """The deviation of the instrument's noise in each of its channels."""
        return np.asarray(np.exp(np.interp(WAVENUMBERS, self.noise_wavenumber, self.log_noise)))


@cache
def shipped_ancillary() -> Ancillary:
    return Ancillary.load(DATA)
