"""What the forward model is given: an atmosphere, a surface and a viewing angle."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats
from ..physics.vertical import surface_level


@dataclass(frozen=True)
class Atmosphere:
    """Profiles on the 101 levels, top first. Gases are mole fractions in dry air.

    The first level under the ground stands for the air at the surface. Deeper ones are not used.
    """

    surface_pressure_hpa: float
    temperature_k: Floats
    specific_humidity: Floats
    ozone_ppmv: Floats
    co2_ppmv: Floats
    n2o_ppmv: Floats
    ch4_ppmv: Floats
    co_ppmv: Floats

    @property
    def surface_air_k(self) -> float:
        return float(self.temperature_k[surface_level(self.surface_pressure_hpa)])


@dataclass(frozen=True)
class Emissivity:
    """Linear between its knots and level beyond them."""

    wavenumber: Floats
    value: Floats
    specular: bool = False  # the sea mirrors the sky; land and snow scatter it

    @classmethod
    def flat(cls, value: float) -> "Emissivity":
        return cls(np.array([1000.0]), np.array([value]))

    def at(self, wavenumber: Floats) -> Floats:
        return np.asarray(np.interp(wavenumber, self.wavenumber, self.value))

    def knot_weights(self, wavenumber: Floats) -> Floats:
        """(knot, wavenumber): the derivative of `at` by the value at each knot."""
        return np.array([np.interp(wavenumber, self.wavenumber, unit) for unit in np.eye(len(self.value))])


@dataclass(frozen=True)
class Scene:
    atmosphere: Atmosphere
    skin_temperature_k: float
    emissivity: Emissivity
    zenith_deg: float  # of the satellite, seen from the ground
