"""From profiles on levels to amounts of gas in layers, and the path through them."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats
from ..physics.humidity import DRY_AIR_G_PER_MOL, WATER_G_PER_MOL, mole_fraction
from ..physics.sphere import EARTH_RADIUS_KM
from ..physics.vertical import LEVELS_HPA, STANDARD_SURFACE_HPA, levels_down_to, surface_level
from .scene import Atmosphere, Scene

LAYERS_HPA = (LEVELS_HPA[1:] + LEVELS_HPA[:-1]) / 2
DIFFUSIVITY_SECANT = 1.66

AVOGADRO = 6.02214076e23
_HEIGHT_KM = np.maximum(7.2 * np.log(STANDARD_SURFACE_HPA / LAYERS_HPA), 0)
RADIUS_RATIO = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + _HEIGHT_KM)
GRAMS_PER_CM2_PER_HPA = 10 / (9.80665 * RADIUS_RATIO**2)


@dataclass(frozen=True)
class Layers:
    """The layers above the ground, top first. Amounts are in molecules per cm²."""

    pressure_hpa: Floats
    temperature_k: Floats
    specific_humidity: Floats
    dry_air: Floats
    h2o: Floats
    co2: Floats
    o3: Floats
    n2o: Floats
    ch4: Floats
    co: Floats

    @property
    def water_fraction(self) -> Floats:
        return mole_fraction(self.specific_humidity)


def layers_of(atmosphere: Atmosphere) -> Layers:
    count = surface_level(atmosphere.surface_pressure_hpa)

    def mean(on_levels: Floats) -> Floats:
        return (on_levels[:count] + on_levels[1 : count + 1]) / 2

    levels_hpa = levels_down_to(atmosphere.surface_pressure_hpa)
    grams = np.diff(levels_hpa[: count + 1]) * GRAMS_PER_CM2_PER_HPA[:count]
    humidity = mean(atmosphere.specific_humidity)
    dry_air = grams * (1 - humidity) * (AVOGADRO / DRY_AIR_G_PER_MOL)
    per_ppmv = dry_air * 1e-6
    return Layers(
        pressure_hpa=mean(levels_hpa),
        temperature_k=mean(atmosphere.temperature_k),
        specific_humidity=humidity,
        dry_air=dry_air,
        h2o=grams * humidity * (AVOGADRO / WATER_G_PER_MOL),
        co2=mean(atmosphere.co2_ppmv) * per_ppmv,
        o3=mean(atmosphere.ozone_ppmv) * per_ppmv,
        n2o=mean(atmosphere.n2o_ppmv) * per_ppmv,
        ch4=mean(atmosphere.ch4_ppmv) * per_ppmv,
        co=mean(atmosphere.co_ppmv) * per_ppmv,
    )


def secants(scene: Scene) -> tuple[Floats, Floats]:
    """Path length over thickness in each layer: up to the satellite, and down for the reflected sky."""
    count = surface_level(scene.atmosphere.surface_pressure_hpa)
    # The Earth curves away under a slant path, which so gets steeper with height.
    up = 1 / np.sqrt(1 - (np.sin(np.radians(scene.zenith_deg)) * RADIUS_RATIO[:count]) ** 2)
    return up, up if scene.emissivity.specular else np.full(count, DIFFUSIVITY_SECANT)
