"""Absorption by layer, gas and temperature, tabulated at single wavenumbers.

The table holds the 16th root of each gas's optical depth as a parabola in 1/T. So high a root is nearly a
logarithm, in which Boltzmann factors are straight lines, and four squarings undo it without an `exp`.
"""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats
from ..physics.humidity import DRY_AIR_G_PER_MOL, WATER_G_PER_MOL
from .layers import LAYERS_HPA, Layers

# Water broadens its own lines, so it is tabulated in dry and in moist air, and mixed between the two.
# Its self continuum weakens with warmth while most lines grow, and one parabola cannot follow their sum.
GROUPS = ("h2o_in_dry_air", "h2o_in_moist_air", "h2o_self", "o3", "co2", "n2o", "ch4", "co", "fixed_gases")
OZONE_GROUP = GROUPS.index("o3")
ROOT = 16
ROOT_STEP = 1e-4  # coefficients are kept as 16-bit counts of this, which rounds a depth by under 0.2 %
AMOUNT_UNIT = 1e20  # molecules per cm²; keeps amounts and coefficients well inside float32
MOIST_WATER_FRACTION = np.maximum(0.03 * (LAYERS_HPA / 1000) ** 2, 1e-3)

CENTRE_K = np.interp(
    np.log(LAYERS_HPA), np.log([0.005, 0.1, 1, 10, 100, 200, 500, 1100]), [195, 228, 255, 226, 204, 216, 248, 278]
)
HALF_RANGE_K = 36.0
FURTHEST = 2.5  # half-ranges; beyond this a parabola is no guide, so absorption stops following temperature


def tabulated_temperatures_k() -> Floats:
    """(3, layer): where the temperature coordinate is −1, 0 and 1."""
    return np.asarray(CENTRE_K / (1 - np.array([[-1], [0], [1]]) * HALF_RANGE_K / CENTRE_K))


def fit_parabolas(cross_section_cm2: Floats) -> Floats:
    """Coefficients of 1, u and u², from cross-sections at the three temperatures on the first axis."""
    # A value clipped to zero at one temperature would bend the parabola far from the other two.
    floored = np.maximum(cross_section_cm2, 1e-4 * cross_section_cm2.max(axis=0))
    cold, centre, warm = (floored * AMOUNT_UNIT) ** (1 / ROOT)
    return np.stack([centre, (warm - cold) / 2, (warm + cold) / 2 - centre])


@dataclass(frozen=True)
class TableInput:
    """What the table needs to know of each layer."""

    coordinate: Floats  # u
    coordinate_per_k: Floats
    amount: Floats  # (layer, group)
    amount_per_humidity: Floats  # by specific humidity


def table_input(layers: Layers) -> TableInput:
    count = len(layers.temperature_k)
    centre_k, moist = CENTRE_K[:count], MOIST_WATER_FRACTION[:count]
    coordinate = (1 - centre_k / layers.temperature_k) * centre_k / HALF_RANGE_K
    per_k = (centre_k / layers.temperature_k) ** 2 / HALF_RANGE_K * (np.abs(coordinate) < FURTHEST)

    humidity, fraction = layers.specific_humidity, layers.water_fraction
    moist_share = fraction / moist
    share_per_humidity = (fraction / humidity) ** 2 * (WATER_G_PER_MOL / DRY_AIR_G_PER_MOL) / moist
    water = [layers.h2o * (1 - moist_share), layers.h2o * moist_share, layers.h2o * moist_share]
    amount = np.array([*water, layers.o3, layers.co2, layers.n2o, layers.ch4, layers.co, layers.dry_air])
    per_humidity = amount / (humidity - 1)  # water displaces dry air
    per_humidity[0] = water[0] / humidity - layers.h2o * share_per_humidity
    per_humidity[1:3] = water[1] / humidity + layers.h2o * share_per_humidity
    return TableInput(
        np.clip(coordinate, -FURTHEST, FURTHEST), per_k, amount.T / AMOUNT_UNIT, per_humidity.T / AMOUNT_UNIT
    )


def optical_depth(coefficients: Floats, layers: Layers) -> Floats:
    """Vertical optical depth (layer, wavenumber) from coefficients (layer, group, 3, wavenumber)."""
    given = table_input(layers)
    powers = given.coordinate[:, None] ** np.arange(3)
    roots = np.einsum("lgcw,lc->lgw", coefficients[: len(powers)], powers)
    return np.asarray(np.maximum(np.einsum("lgw,lg->lw", roots**ROOT, given.amount), 0))
