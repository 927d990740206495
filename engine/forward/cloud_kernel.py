"""Compiled Jacobians under one cloud, for the cost of a clear sky's.

The air above the cloud is the same in the clear and in the overcast part of a scene, and radiative transfer is linear
in what enters it from below. So the two parts are mixed at the last level above the cloud, and ascend as one.
"""

from typing import Any

import numpy as np

from ..physics.arrays import Floats
from .kernel import TILE, ascend, compiled, descend_to_the_ground, f4, linearise_tile, work_for
from .projection import Directions, directions_in, empty_derivatives, project_tile

# The rows of what is given for each node.
RADIANCE, PER_SKIN, PER_EMISSIVITY, PER_FRACTION, PER_LOWERING = range(5)


@compiled
def _overcast(table: Any, wavenumber: Floats, to_the_top: Any, work: Any, last_layer: Any, seen: Floats) -> None:
    """`seen` (3, TILE) receives the radiance at the satellite, and its derivative by the top's temperature.

    `work` has made the descent, and `last_layer` is left with the derivatives of the layer that the top cuts short.
    """
    above = len(to_the_top) - 2
    black = np.ones(TILE, np.float32)
    linearise_tile(table[above:], wavenumber, to_the_top[above:], to_the_top[-1].top_k, black, last_layer, seen)
    level = work[above]
    for i in range(TILE):
        seen[RADIANCE, i] = level.emitted[i] + level.to_space[i] * seen[RADIANCE, i]


@compiled
def _mix(work: Any, last_layer: Any, per_top_k: Floats, fraction: Floats, shares: Floats) -> None:
    """`work` runs from the last level above the cloud to the ground, and has ascended as if it were clear."""
    for level in work:
        for i in range(TILE):
            clear = f4(1) - fraction[i]
            level.per_k[i] *= clear
            level.per_humidity[i] *= clear
            level.per_ozone[i] *= clear
    above, under, start, top = work[0], work[1], last_layer[0], last_layer[1]
    for i in range(TILE):
        seen = fraction[i] * above.to_space[i]
        per_k = top.per_k[i] + per_top_k[i]
        above.per_k[i] += seen * (start.per_k[i] + shares[0, 0] * per_k)
        under.per_k[i] += seen * shares[0, 1] * per_k
        above.per_humidity[i] += seen * (start.per_humidity[i] + shares[1, 0] * top.per_humidity[i])
        under.per_humidity[i] += seen * shares[1, 1] * top.per_humidity[i]
        above.per_ozone[i] += seen * start.per_ozone[i]
        under.per_ozone[i] += seen * top.per_ozone[i]
        above.upwelling[i] += fraction[i] * (start.upwelling[i] - above.upwelling[i])
        above.per_sky[i] *= f4(1) - fraction[i]


@compiled
def projected_under_cloud(
    table: Any,
    wavenumber: Floats,
    layers: Any,
    skin_k: Any,
    emissivity: Floats,
    specific_humidity: Floats,
    ozone_ppmv: Floats,
    along: Directions,
    spare_columns: int,
    to_the_top: Any,
    to_a_higher_top: Any,
    fraction: Floats,
    shares: Floats,
) -> tuple[Floats, Floats]:
    """As `projected_jacobians`, with two more rows: by the fraction, and the change from the higher top to the top.

    The two tops are given as the layers of overcast scenes. `shares` are the derivatives of the temperature and of the
    humidity at the top, by those at the levels above and under it.
    """
    by_node = empty_derivatives(along, len(table), spare_columns)
    found = np.empty((5, len(table), TILE), np.float32)
    covered, higher = np.empty_like(found), np.empty_like(found)
    humidity, ozone = directions_in(along, specific_humidity, ozone_ppmv, len(layers))
    work, last_layer = work_for(layers), work_for(layers[:2])
    above = len(to_the_top) - 2
    for tile in range(len(table)):
        own, cover = found[:, tile], fraction[tile]
        descend_to_the_ground(table[tile], wavenumber[tile], layers, skin_k, emissivity[tile], work, own)
        _overcast(table[tile], wavenumber[tile], to_a_higher_top, work, last_layer, higher[:, tile])
        _overcast(table[tile], wavenumber[tile], to_the_top, work, last_layer, covered[:, tile])
        ascend(layers[above:], work[above:])
        _mix(work[above : len(layers)], last_layer, covered[PER_SKIN, tile], cover, shares)
        ascend(layers[: above + 1], work)
        for i in range(TILE):
            own[PER_FRACTION, i] = covered[RADIANCE, tile, i] - own[RADIANCE, i]
            own[PER_LOWERING, i] = cover[i] * (covered[RADIANCE, tile, i] - higher[RADIANCE, tile, i])
            own[RADIANCE, i] += cover[i] * own[PER_FRACTION, i]
            own[PER_SKIN, i] *= f4(1) - cover[i]
            own[PER_EMISSIVITY, i] *= f4(1) - cover[i]
        project_tile(work, found[PER_SKIN, tile], along, humidity, ozone, by_node[tile * TILE : (tile + 1) * TILE])
    return found, by_node
