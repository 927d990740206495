"""Layers of about 1 and 2 km, bounded by the pressures of the standard atmosphere."""

import numpy as np

from ..physics.arrays import Floats

_TOP_KM, _SLICES_PER_KM = 30, 20
_LEAST_SHARE = 0.5  # of a layer that the ground cuts


def standard_pressure_hpa(height_km: Floats) -> Floats:
    """The US Standard Atmosphere of 1976, up to 32 km."""
    troposphere = 1013.25 * (1 - 6.5 * np.minimum(height_km, 11) / 288.15) ** 5.25588
    isothermal = np.exp(-0.157688 * np.clip(height_km - 11, 0, 9))
    return np.asarray(troposphere * isothermal * (1 + np.maximum(height_km - 20, 0) / 216.65) ** -34.1632)


_EDGES_HPA = standard_pressure_hpa(np.arange(_TOP_KM * _SLICES_PER_KM + 1) / _SLICES_PER_KM)
SLICES_HPA = (_EDGES_HPA[1:] + _EDGES_HPA[:-1]) / 2  # profiles are sampled here, from the ground up


def middles_hpa(depth_km: int) -> Floats:
    return standard_pressure_hpa(np.arange(depth_km / 2, _TOP_KM, depth_km)).round(1)


def layer_means(values: Floats, depth_km: int) -> Floats:
    """By mass, from slices on the last axis, so that a mean of humidity keeps the amount of water.

    A layer counts if the values reach its top without a gap, and fill half of it.
    """
    size, known = depth_km * _SLICES_PER_KM, np.isfinite(values)
    mass = -np.diff(_EDGES_HPA)

    def by_layer(slices: Floats) -> Floats:
        return np.asarray((slices.reshape(-1, size) @ np.ones(size)).reshape(*values.shape[:-1], -1))

    tops, lowest = np.arange(size, len(mass) + 1, size), known.argmax(axis=-1)[..., None]
    count = by_layer(known.astype(float))
    whole = (count == np.minimum(tops - lowest, size)) & (count >= _LEAST_SHARE * size)
    return by_layer(np.where(known, values, 0) * mass) / np.where(whole, by_layer(known * mass), np.nan)
