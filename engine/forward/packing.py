"""A scene into the rows that the kernel reads: `layers_of`, `table_input` and `secants` in one compiled pass."""

from typing import Any

import numpy as np

from ..physics.arrays import Floats
from ..physics.humidity import DRY_AIR_G_PER_MOL, MASS_RATIO, WATER_G_PER_MOL
from ..physics.vertical import LEVELS_HPA, surface_level
from .kernel import compiled
from .layers import AVOGADRO, DIFFUSIVITY_SECANT, GRAMS_PER_CM2_PER_HPA, RADIUS_RATIO
from .scene import Scene
from .table import AMOUNT_UNIT, CENTRE_K, FURTHEST, HALF_RANGE_K, MOIST_WATER_FRACTION, OZONE_GROUP


def pack(scene: Scene, rows: Any) -> int:
    """Gives how many levels the scene has."""
    air, count = scene.atmosphere, surface_level(scene.atmosphere.surface_pressure_hpa)
    gases = air.ozone_ppmv, air.co2_ppmv, air.n2o_ppmv, air.ch4_ppmv, air.co_ppmv  # in the table's order
    profiles = np.array([air.temperature_k, air.specific_humidity, *gases], float)
    surface_hpa, zenith_deg = float(air.surface_pressure_hpa), float(scene.zenith_deg)
    if profiles.shape[1] != len(LEVELS_HPA):
        raise ValueError(f"an atmosphere has {len(LEVELS_HPA)} levels, and this has {profiles.shape[1]}")
    _fill(rows[: count + 1], profiles, surface_hpa, zenith_deg, bool(scene.emissivity.specular))
    return count + 1


@compiled
def _fill(rows: Any, profiles: Floats, surface_hpa: float, zenith_deg: float, specular: bool) -> None:
    sine = np.sin(np.radians(zenith_deg))
    for index in range(len(rows)):
        rows[index].top_k = profiles[0, index]
    for index in range(len(rows) - 1):
        row, centre_k, moist = rows[index], CENTRE_K[index], MOIST_WATER_FRACTION[index]
        coldness = centre_k / ((profiles[0, index] + profiles[0, index + 1]) / 2)
        coordinate = (1 - coldness) * centre_k / HALF_RANGE_K
        row.coordinate = min(max(coordinate, -FURTHEST), FURTHEST)
        row.coordinate_per_k = coldness**2 / HALF_RANGE_K if abs(coordinate) < FURTHEST else 0.0
        row.secant_up = 1 / np.sqrt(1 - (sine * RADIUS_RATIO[index]) ** 2)
        row.secant_down = row.secant_up if specular else DIFFUSIVITY_SECANT

        grams = (min(LEVELS_HPA[index + 1], surface_hpa) - LEVELS_HPA[index]) * GRAMS_PER_CM2_PER_HPA[index]
        humidity = (profiles[1, index] + profiles[1, index + 1]) / 2
        all_water = grams * (AVOGADRO / WATER_G_PER_MOL / AMOUNT_UNIT)
        fraction_per_humidity = 1 / (MASS_RATIO + (1 - MASS_RATIO) * humidity)
        moist_share = humidity * fraction_per_humidity / moist
        moist_per_humidity = moist_share + humidity * fraction_per_humidity**2 * MASS_RATIO / moist
        row.amount[0] = all_water * humidity * (1 - moist_share)
        row.amount[1] = row.amount[2] = all_water * humidity * moist_share
        row.water_per_humidity[0] = all_water * (1 - moist_per_humidity)
        row.water_per_humidity[1] = row.water_per_humidity[2] = all_water * moist_per_humidity

        dry_air = grams * (1 - humidity) * (AVOGADRO / DRY_AIR_G_PER_MOL / AMOUNT_UNIT)
        for gas in range(len(profiles) - 2):
            row.amount[OZONE_GROUP + gas] = (profiles[2 + gas, index] + profiles[2 + gas, index + 1]) / 2e6 * dry_air
        row.amount[-1], row.amount_per_ozone, row.dry_per_humidity = dry_air, 1e-6 * dry_air, 1 / (humidity - 1)
