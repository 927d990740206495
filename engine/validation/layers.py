"""Layers of about 1 and 2 km, bounded by the pressures of the standard atmosphere."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..physics.arrays import Booleans, Floats

_TOP_KM, _SLICES_PER_KM = 30, 20
_LEAST_SHARE = 0.5  # of a layer that the ground cuts


def standard_pressure_hpa(height_km: Floats) -> Floats:
    """The US Standard Atmosphere of 1976, up to 32 km."""
    troposphere = 1013.25 * (1 - 6.5 * np.minimum(height_km, 11) / 288.15) ** 5.25588
    isothermal = np.exp(-0.157688 * np.clip(height_km - 11, 0, 9))
    return np.asarray(troposphere * isothermal * (1 + np.maximum(height_km - 20, 0) / 216.65) ** -34.1632)


_EDGES_HPA = standard_pressure_hpa(np.arange(_TOP_KM * _SLICES_PER_KM + 1) / _SLICES_PER_KM)
SLICES_HPA = (_EDGES_HPA[1:] + _EDGES_HPA[:-1]) / 2  # profiles are sampled here, from the ground up
_MASS_HPA = -np.diff(_EDGES_HPA).reshape(_TOP_KM, _SLICES_PER_KM)


def middles_hpa(depth_km: int) -> Floats:
    return standard_pressure_hpa(np.arange(depth_km / 2, _TOP_KM, depth_km)).round(1)


def layer_means(columns: Sequence[Floats], known: Booleans, depths_km: Iterable[int]) -> Floats:
    """By mass, from slices on the last axis, so that a mean of humidity keeps the amount of water.

    The first axis of the result is the column, and its last has the layers of one depth after another. A layer counts
    if the `known` slices reach its top without a gap, and fill half of it.
    """

    def by_km(slices: Floats, weights: Floats) -> Floats:
        return np.asarray(np.einsum("...ks,ks->...k", slices.reshape(*slices.shape[:-1], *weights.shape), weights))

    is_known = known.astype(float)
    sums_by_km = [by_km(is_known, np.ones_like(_MASS_HPA)), by_km(is_known, _MASS_HPA)]
    sums_by_km += [by_km(np.where(known, values, 0), _MASS_HPA) for values in columns]
    stacked, lowest = np.array(sums_by_km), known.argmax(axis=-1)[..., None]
    means = []
    for depth_km in depths_km:
        sums = np.sum([stacked[..., first::depth_km] for first in range(depth_km)], axis=0)
        count, mass_hpa, totals = sums[0], sums[1], sums[2:]
        size = depth_km * _SLICES_PER_KM
        tops = np.arange(size, len(SLICES_HPA) + 1, size)
        whole = (count == np.minimum(tops - lowest, size)) & (count >= _LEAST_SHARE * size)
        means.append(totals / np.where(whole, mass_hpa, np.nan))
    return np.concatenate(means, axis=-1)
