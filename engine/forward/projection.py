"""Jacobians along a few directions, projected tile by tile while the levels' own are still in the cache."""

from typing import Any, NamedTuple

import numpy as np

from ..physics.arrays import Floats
from .kernel import TILE, compiled, linearise_tile, work_for
from .products import SINGLES, add_product, aligned_zeros, padded, rounded_up


class Directions(NamedTuple):
    """Changes of a scene, (level, direction). Their columns are in the order temperature, ln q, skin, ln ozone.

    A change in the temperature of the lowest air takes the skin with it.
    """

    temperature: Floats
    log_humidity: Floats
    log_ozone: Floats
    humidity_column: int
    skin_column: int
    column_count: int
    wettest: float  # specific humidity beyond which a level is held, so that the spectrum does not answer to it

    @classmethod
    def of(cls, temperature: Floats, log_humidity: Floats, log_ozone: Floats, wettest: float) -> "Directions":
        skin = temperature.shape[1] + log_humidity.shape[1]
        first, second, third = (padded(each, SINGLES) for each in (temperature, log_humidity, log_ozone))
        return cls(first, second, third, temperature.shape[1], skin, skin + 1 + log_ozone.shape[1], wettest)


@compiled
def projected_jacobians(
    table: Any,
    wavenumber: Floats,
    layers: Any,
    skin_k: Any,
    emissivity: Floats,
    specific_humidity: Floats,
    ozone_ppmv: Floats,
    along: Directions,
    spare_columns: int,
) -> tuple[Floats, Floats]:
    """What `kernel.jacobians` gives of the surface, and the derivatives (node, column), padded with zeros."""
    count, skin = len(layers), along.skin_column
    # Each variable's padding lands on the next one's columns, where it adds nothing.
    reach = max(along.humidity_column + along.log_humidity.shape[1], skin + 1 + along.log_ozone.shape[1])
    width = rounded_up(max(reach, along.column_count + spare_columns), SINGLES)
    by_node, surface = aligned_zeros(len(table) * TILE, width, np.float32), np.empty((3, len(table), TILE), np.float32)
    humidity = aligned_zeros(count, along.log_humidity.shape[1], np.float32)
    ozone = aligned_zeros(count, along.log_ozone.shape[1], np.float32)
    for level in range(count):
        specific = specific_humidity[level] if specific_humidity[level] <= along.wettest else 0.0
        for i in range(humidity.shape[1]):
            humidity[level, i] = specific * along.log_humidity[level, i]
        for i in range(ozone.shape[1]):
            ozone[level, i] = ozone_ppmv[level] * along.log_ozone[level, i]
    work = work_for(layers)
    for tile in range(len(table)):
        linearise_tile(table[tile], wavenumber[tile], layers, skin_k, emissivity[tile], work, surface[:, tile])
        own, ground = by_node[tile * TILE : (tile + 1) * TILE], work[count - 1]
        for i in range(TILE):
            own[i, skin] = surface[1, tile, i]
            ground.per_k[i] += surface[1, tile, i]
        add_product(work.per_k[:count], along.temperature[:count], own)
        add_product(work.per_humidity[:count], humidity, own[:, along.humidity_column :])
        add_product(work.per_ozone[:count], ozone, own[:, skin + 1 :])
    return surface, by_node
