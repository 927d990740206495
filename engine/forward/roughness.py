"""How much fine structure air holds, told from its broad structure.

Real ascents are smooth where the air is moist and well mixed, and layered where it is dry or stable. A sounder sees
none of that layering, so it is most of a retrieval's error at a level. Profiles here run from the surface up,
on the last axis, so that an array can hold many.
"""

from functools import lru_cache

import numpy as np

from ..physics.arrays import Floats
from ..physics.humidity import relative_humidity_pct

BROAD_LEVELS = 12.0  # the wavelength that parts broad structure from fine; about 3 km
TOP_HPA = 300.0  # of the air that the relation is fitted to

_ISOTHERMAL_TO_ADIABATIC = (0.0, 2 / 7)  # d ln T / d ln p


@lru_cache(64)
def smoother(level_count: int) -> Floats:
    """The matrix that keeps a profile's broad structure (Whittaker's smoother). It leaves a straight line as it is."""
    bending = np.diff(np.eye(level_count), 2, axis=0)
    return np.linalg.inv(np.eye(level_count) + (BROAD_LEVELS / (2 * np.pi)) ** 4 * bending.T @ bending)


def signs_of_roughness(pressure_hpa: Floats, temperature_k: Floats, specific_humidity: Floats) -> Floats:
    """(sign, level): one, and the relative humidity and the lapse rate of the broad structure."""
    broad = smoother(pressure_hpa.shape[-1])
    broad_log_hpa = np.matvec(broad, np.log(pressure_hpa))
    broad_k = np.matvec(broad, temperature_k)
    broad_humidity = np.exp(np.matvec(broad, np.log(specific_humidity)))
    saturation = relative_humidity_pct(broad_humidity, broad_k, np.exp(broad_log_hpa)) / 100
    lapse = np.gradient(np.log(broad_k), axis=-1) / np.gradient(broad_log_hpa, axis=-1)
    signs = np.ones_like(lapse), np.minimum(saturation, 1), np.clip(lapse, *_ISOTHERMAL_TO_ADIABATIC)
    return np.stack(signs, axis=-2)


def relative_roughness(
    coefficients: Floats, pressure_hpa: Floats, temperature_k: Floats, specific_humidity: Floats
) -> Floats:
    """(temperature and ln q, level): the standard deviation of fine structure, over that of all air at that level."""
    return np.asarray(np.exp(coefficients @ signs_of_roughness(pressure_hpa, temperature_k, specific_humidity)))
