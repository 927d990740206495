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
def directions_in(
    along: Directions, specific_humidity: Floats, ozone_ppmv: Floats, level_count: int
) -> tuple[Floats, Floats]:
    """Those of ln q and ln ozone, as changes of this air's q and ozone."""
    humidity = aligned_zeros(level_count, along.log_humidity.shape[1], np.float32)
    ozone = aligned_zeros(level_count, along.log_ozone.shape[1], np.float32)
    for level in range(level_count):
        specific = specific_humidity[level] if specific_humidity[level] <= along.wettest else 0.0
        for i in range(humidity.shape[1]):
            humidity[level, i] = specific * along.log_humidity[level, i]
        for i in range(ozone.shape[1]):
            ozone[level, i] = ozone_ppmv[level] * along.log_ozone[level, i]
    return humidity, ozone


@compiled
def empty_derivatives(along: Directions, tile_count: int, spare_columns: int) -> Floats:
    """(node, column), of zeros."""
    # Each variable's padding lands on the next one's columns, where it adds nothing.
    reach = max(along.humidity_column + along.log_humidity.shape[1], along.skin_column + 1 + along.log_ozone.shape[1])
    width = rounded_up(max(reach, along.column_count + spare_columns), SINGLES)
    return aligned_zeros(tile_count * TILE, width, np.float32)


@compiled
def project_tile(
    work: Any, per_skin: Floats, along: Directions, humidity: Floats, ozone: Floats, by_node: Floats
) -> None:
    """Adds the derivatives that the levels of `work` hold. `humidity` and `ozone` are from `directions_in`."""
    count = len(humidity)
    ground = work[count - 1]
    for i in range(TILE):
        by_node[i, along.skin_column] = per_skin[i]
        ground.per_k[i] += per_skin[i]
    add_product(work.per_k[:count], along.temperature[:count], by_node[:, 0:])
    add_product(work.per_humidity[:count], humidity, by_node[:, along.humidity_column :])
    add_product(work.per_ozone[:count], ozone, by_node[:, along.skin_column + 1 :])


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
    by_node = empty_derivatives(along, len(table), spare_columns)
    surface = np.empty((3, len(table), TILE), np.float32)
    humidity, ozone = directions_in(along, specific_humidity, ozone_ppmv, len(layers))
    work = work_for(layers)
    for tile in range(len(table)):
        linearise_tile(table[tile], wavenumber[tile], layers, skin_k, emissivity[tile], work, surface[:, tile])
        project_tile(work, surface[1, tile], along, humidity, ozone, by_node[tile * TILE : (tile + 1) * TILE])
    return surface, by_node
