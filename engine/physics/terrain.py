"""Carries the pressure and temperature of the air from one height of the ground to another."""

import numpy as np

from .arrays import Floats

# All three are those of the U.S. Standard Atmosphere, 1976.
LAPSE_RATE_K_PER_M = 0.0065
_GRAVITY_M_PER_S2 = 9.80665
_DRY_AIR_J_PER_KG_K = 287.053


def air_at_height_k(
    known_air_k: Floats | float, known_height_m: Floats | float, wanted_height_m: Floats | float
) -> Floats:
    """The air's temperature at another height, by the standard lapse rate."""
    rise_m = np.subtract(wanted_height_m, known_height_m, dtype=float)
    return np.asarray(known_air_k - LAPSE_RATE_K_PER_M * rise_m)


def pressure_at_height_hpa(
    known_hpa: Floats | float,
    known_height_m: Floats | float,
    wanted_height_m: Floats | float,
    known_air_k: Floats | float,
) -> Floats:
    """The pressure at another height, up or down, in hydrostatic air that has the standard lapse rate.

    `known_air_k` is the temperature at the known height. The air is taken as dry, which makes the pressure about 1 hPa
    too low after a rise of 1 km in the humid tropics. Pass the virtual temperature to allow for that.
    """
    wanted_air_k = air_at_height_k(known_air_k, known_height_m, wanted_height_m)
    exponent = _GRAVITY_M_PER_S2 / (_DRY_AIR_J_PER_KG_K * LAPSE_RATE_K_PER_M)
    return np.asarray(known_hpa * (wanted_air_k / known_air_k) ** exponent)
