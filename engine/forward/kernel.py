"""Compiled radiative transfer and its analytic Jacobians, in float32 on tiles of wavenumbers.

Every inner loop runs over one tile with no branch, so that the compiler vectorises it. Work arrays are fields
of one record: their fixed offsets prove to the compiler that they do not overlap.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ..physics.arrays import Floats, Integers
from ..physics.planck import C1, C2
from .instructions import LINE_BYTES, prefetch
from .table import GROUPS, OZONE_GROUP, ROOT, ROOT_STEP

TILE = 64
_GROUP_COUNT = len(GROUPS)
_LEAST_ROOT = 0.03  # keeps the 16th power away from subnormal numbers

# One layer of one scene. A scene's last row is the surface: it gives only `top_k`.
LAYER = np.dtype(
    [
        *((name, "f4") for name in ("top_k", "coordinate", "coordinate_per_k", "secant_up", "secant_down")),
        ("amount", "f4", _GROUP_COUNT),
        ("water_per_humidity", "f4", OZONE_GROUP),  # the groups before ozone are water's
        ("dry_per_humidity", "f4"),  # relative, and the same for all the others
        ("amount_per_ozone", "f4"),
    ]
)
# Coefficients are 16-bit counts of ROOT_STEP: reading the table is most of the time that one spectrum takes.
PARABOLA = np.dtype(
    [
        *((name, "i2", TILE) for name in ("constant", "linear", "square")),
        ("absorbs", "?"),
        ("to_a_cache_line", "u1", 63),
    ]
)
_WORK = np.dtype(
    [
        (name, "f4", TILE)
        for name in (
            *("depth", "depth_per_k", "depth_per_humidity", "depth_per_ozone"),
            *("planck", "planck_per_k", "to_space", "sky", "emitted", "passed_up", "passed_down"),
            *("upwelling", "per_sky", "per_k", "per_humidity", "per_ozone"),
        )
    ]
)
# For radiances alone: a scene's state on its way down, one parabola in floats, and the work on one layer.
_RAY = np.dtype([(name, "f4", TILE) for name in ("planck", "to_space", "sky", "emitted")])
_UNPACKED = np.dtype(
    [
        *((name, "f4", TILE) for name in ("constant", "linear", "square")),
        ("absorbs", "?"),
        ("to_a_cache_line", "u1", 63),
    ]
)
_CROSSING = np.dtype([(name, "f4", TILE) for name in ("photon_k", "scale", "planck", "depth", "passed", "far_side")])

f4: Any = np.float32
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    options: dict[str, Any] = {
        "cache": True,
        "nogil": True,
        "fastmath": True,
        "error_model": "numpy",
        # A function that is called, and not copied in, can round differently when it is loaded from the cache.
        "forceinline": True,
    }
    return cast(_Function, numba.njit(**options)(function))


@compiled
def records_on_cache_lines(count: int, dtype: Any) -> Any:
    """Not zeroed. A vector that straddles two lines takes twice as long to read."""
    size = count * np.empty(0, dtype).itemsize
    spare = np.empty(size + LINE_BYTES, np.uint8)
    start = -np.int64(spare.ctypes.data) % LINE_BYTES
    return spare[start : start + size].view(dtype)


@compiled
def _exp(x: Any) -> Any:
    """e^x to float32 precision. The library's `exp` does not vectorise."""
    # The floor keeps products of transmittances away from subnormal numbers, which are slow.
    twos = max(x, f4(-40)) * f4(1.4426950408889634)
    whole = np.floor(twos + f4(0.5))
    r = (twos - whole) * f4(0.6931471805599453)
    tail = f4(1 / 6) + r * (f4(1 / 24) + r * (f4(1 / 120) + r * f4(1 / 720)))
    power_of_two = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return (f4(1) + r * (f4(1) + r * (f4(0.5) + r * tail))) * power_of_two


@compiled
def _far_side(depth: Any) -> Any:
    """`transfer.far_side_weight`, and its derivative."""
    inverse = f4(1) / (f4(12) + depth * (f4(4) + depth))
    weight = (f4(6) + depth) * inverse
    return weight, (f4(1) - weight * (f4(4) + f4(2) * depth)) * inverse


@compiled
def _planck(wavenumber: Floats, temperature_k: Any, work: Any) -> None:
    inverse_k = f4(1) / temperature_k
    for i in range(TILE):
        exponent = f4(C2) * inverse_k * wavenumber[i]
        occupancy = f4(1) / (_exp(exponent) - f4(1))
        radiance = f4(C1) * wavenumber[i] * wavenumber[i] * wavenumber[i] * occupancy
        work.planck[i] = radiance
        work.planck_per_k[i] = radiance * exponent * inverse_k * (f4(1) + occupancy)


@compiled
def _root(parabola: Any, u: Any, i: int) -> Any:
    return max(
        f4(parabola.constant[i]) + u * (f4(parabola.linear[i]) + u * f4(parabola.square[i])),
        f4(_LEAST_ROOT / ROOT_STEP),
    ) * f4(ROOT_STEP)


@compiled
def _parabola(table: Any, group: int) -> Any:
    """Of one layer. The next layer's lies after it, and would otherwise keep the processor waiting."""
    prefetch(table, _GROUP_COUNT + group, 1)
    return table[group]


@compiled
def _absorb(table: Any, layer: Any, work: Any) -> None:
    u = layer.coordinate
    for i in range(TILE):
        work.depth[i] = 0
    for group in range(_GROUP_COUNT):
        parabola, amount = _parabola(table, group), layer.amount[group]
        if parabola.absorbs and amount != 0:
            for i in range(TILE):
                work.depth[i] += amount * _root(parabola, u, i) ** ROOT


@compiled
def _absorption(parabola: Any, u: Any, i: int) -> Any:
    """Of a unit amount, and its derivative by u over ROOT × ROOT_STEP."""
    root = _root(parabola, u, i)
    all_but_one = root ** (ROOT - 1)
    return all_but_one * root, all_but_one * (f4(parabola.linear[i]) + f4(2) * u * f4(parabola.square[i]))


@compiled
def _absorb_with_derivatives(table: Any, layer: Any, work: Any) -> None:
    u, per_k = layer.coordinate, f4(ROOT * ROOT_STEP) * layer.coordinate_per_k
    parabola, amount, per_ozone = _parabola(table, OZONE_GROUP), layer.amount[OZONE_GROUP], layer.amount_per_ozone
    for i in range(TILE):
        unit, slope = _absorption(parabola, u, i)
        work.depth[i], work.depth_per_k[i] = amount * unit, amount * per_k * slope
        work.depth_per_ozone[i] = per_ozone * unit
    for group in range(OZONE_GROUP + 1, _GROUP_COUNT):
        parabola, amount = _parabola(table, group), layer.amount[group]
        if parabola.absorbs and amount != 0:
            for i in range(TILE):
                unit, slope = _absorption(parabola, u, i)
                work.depth[i] += amount * unit
                work.depth_per_k[i] += amount * per_k * slope
    displaced = layer.dry_per_humidity
    for i in range(TILE):
        work.depth_per_humidity[i] = displaced * work.depth[i]
    for group in range(OZONE_GROUP):
        parabola, amount, per_humidity = _parabola(table, group), layer.amount[group], layer.water_per_humidity[group]
        if parabola.absorbs and amount != 0:
            for i in range(TILE):
                unit, slope = _absorption(parabola, u, i)
                work.depth[i] += amount * unit
                work.depth_per_k[i] += amount * per_k * slope
                work.depth_per_humidity[i] += per_humidity * unit


@compiled
def _descend(table: Any, wavenumber: Floats, layers: Any, work: Any, derivatives: bool) -> None:
    """From space to the ground, leaving at each level its transmittance to space and the sky's radiance."""
    top = work[0]
    for i in range(TILE):
        top.to_space[i], top.sky[i], top.emitted[i] = 1, 0, 0
    _planck(wavenumber, layers[0].top_k, top)
    for index in range(len(layers) - 1):
        layer, top, bottom = layers[index], work[index], work[index + 1]
        if derivatives:
            _absorb_with_derivatives(table[index], layer, top)
        else:
            _absorb(table[index], layer, top)
        _planck(wavenumber, layers[index + 1].top_k, bottom)
        secant_up, secant_down = layer.secant_up, layer.secant_down
        for i in range(TILE):
            top.depth[i] = depth = max(top.depth[i], f4(0))
            top.passed_up[i] = top.passed_down[i] = _exp(-depth * secant_up)
        if secant_down != secant_up:  # the sea's mirror makes them the same
            for i in range(TILE):
                top.passed_down[i] = _exp(-top.depth[i] * secant_down)
        for i in range(TILE):
            depth, passed_up, passed_down = top.depth[i], top.passed_up[i], top.passed_down[i]
            step = bottom.planck[i] - top.planck[i]
            source_up = top.planck[i] + step * _far_side(depth * secant_up)[0]
            source_down = bottom.planck[i] - step * _far_side(depth * secant_down)[0]
            bottom.emitted[i] = top.emitted[i] + top.to_space[i] * (f4(1) - passed_up) * source_up
            bottom.to_space[i] = max(top.to_space[i] * passed_up, f4(1e-12))
            bottom.sky[i] = source_down + (top.sky[i] - source_down) * passed_down


@compiled
def ascend(layers: Any, work: Any) -> None:
    """From the last level to the first, sharing each layer's derivatives between its two levels."""
    for index in range(len(layers) - 2, -1, -1):
        pair = work[index : index + 2]
        top, bottom = pair[0], pair[1]
        secant_up, secant_down = layers[index].secant_up, layers[index].secant_down
        for i in range(TILE):
            far_up, far_up_slope = _far_side(top.depth[i] * secant_up)
            far_down, far_down_slope = _far_side(top.depth[i] * secant_down)
            passed_up, passed_down = top.passed_up[i], top.passed_down[i]
            step = bottom.planck[i] - top.planck[i]
            source_up, source_down = top.planck[i] + step * far_up, bottom.planck[i] - step * far_down
            seen_up = top.to_space[i] * (f4(1) - passed_up)
            seen_down = bottom.per_sky[i] * (f4(1) - passed_down)
            up = top.to_space[i] * passed_up * (source_up - bottom.upwelling[i])
            down = bottom.per_sky[i] * passed_down * (source_down - top.sky[i])
            half_per_depth = f4(0.5) * (
                secant_up * (up + seen_up * step * far_up_slope)
                + secant_down * (down - seen_down * step * far_down_slope)
            )
            per_top = seen_up * (f4(1) - far_up) + seen_down * far_down
            per_bottom = seen_up * far_up + seen_down * (f4(1) - far_down)
            top.per_k[i] = half_per_depth * top.depth_per_k[i] + per_top * top.planck_per_k[i]
            bottom.per_k[i] += half_per_depth * top.depth_per_k[i] + per_bottom * bottom.planck_per_k[i]
            top.per_humidity[i] = half_per_depth * top.depth_per_humidity[i]
            bottom.per_humidity[i] += top.per_humidity[i]
            top.per_ozone[i] = half_per_depth * top.depth_per_ozone[i]
            bottom.per_ozone[i] += top.per_ozone[i]
            top.upwelling[i] = source_up + (bottom.upwelling[i] - source_up) * passed_up
            top.per_sky[i] = max(bottom.per_sky[i] * passed_down, f4(1e-14))


@compiled
def _planck_alone(temperature_k: Any, work: Any) -> None:
    inverse_k = f4(1) / temperature_k
    for i in range(TILE):
        work.planck[i] = work.scale[i] / (_exp(work.photon_k[i] * inverse_k) - f4(1))


@compiled
def _unpack(table: Any, unpacked: Any) -> None:
    """One layer's parabolas."""
    for group in range(_GROUP_COUNT):
        parabola, own = _parabola(table, group), unpacked[group]
        own.absorbs = parabola.absorbs
        if parabola.absorbs:
            for i in range(TILE):
                own.constant[i] = f4(parabola.constant[i]) * f4(ROOT_STEP)
                own.linear[i] = f4(parabola.linear[i]) * f4(ROOT_STEP)
                own.square[i] = f4(parabola.square[i]) * f4(ROOT_STEP)


@compiled
def _slant(secant: Any, work: Any) -> None:
    for i in range(TILE):
        depth = max(work.depth[i], f4(0)) * secant
        work.passed[i], work.far_side[i] = _exp(-depth), _far_side(depth)[0]


@compiled
def _cross(unpacked: Any, layer: Any, work: Any, ray: Any) -> None:
    """One step of `_descend` that keeps nothing for derivatives. `work` has Planck's function at the layer's bottom."""
    u = layer.coordinate
    for i in range(TILE):
        work.depth[i] = 0
    for group in range(_GROUP_COUNT):
        own, amount = unpacked[group], layer.amount[group]
        if own.absorbs and amount != 0:
            for i in range(TILE):
                root = max(own.constant[i] + u * (own.linear[i] + u * own.square[i]), f4(_LEAST_ROOT))
                work.depth[i] += amount * root**ROOT
    _slant(layer.secant_up, work)
    for i in range(TILE):
        source = ray.planck[i] + (work.planck[i] - ray.planck[i]) * work.far_side[i]
        ray.emitted[i] += ray.to_space[i] * (f4(1) - work.passed[i]) * source
        ray.to_space[i] = max(ray.to_space[i] * work.passed[i], f4(1e-12))
    if layer.secant_down != layer.secant_up:
        _slant(layer.secant_down, work)
    for i in range(TILE):
        source = work.planck[i] - (work.planck[i] - ray.planck[i]) * work.far_side[i]
        ray.sky[i] = source + (ray.sky[i] - source) * work.passed[i]
        ray.planck[i] = work.planck[i]


@compiled
def radiances(
    table: Any, wavenumber: Floats, layers: Any, level_counts: Integers, skin_k: Floats, emissivity: Floats
) -> Floats:
    """Radiance (scene, tile, TILE). Scenes are the inner loop, so that each layer's table is unpacked once for all."""
    radiance = np.empty(emissivity.shape, np.float32)
    rays = records_on_cache_lines(len(layers), _RAY)
    unpacked = records_on_cache_lines(_GROUP_COUNT, _UNPACKED)
    spare = records_on_cache_lines(1, _CROSSING)
    for tile in range(len(table)):
        work = spare[0]
        for i in range(TILE):
            own = wavenumber[tile, i]
            work.photon_k[i], work.scale[i] = f4(C2) * own, f4(C1) * own * own * own
        for scene in range(len(layers)):
            ray = rays[scene]
            _planck_alone(layers[scene, 0].top_k, work)
            for i in range(TILE):
                ray.planck[i], ray.to_space[i], ray.sky[i], ray.emitted[i] = work.planck[i], 1, 0, 0
        for index in range(level_counts.max() - 1):
            _unpack(table[tile, index], unpacked)
            for scene in range(len(layers)):
                if index < level_counts[scene] - 1:
                    _planck_alone(layers[scene, index + 1].top_k, work)
                    _cross(unpacked, layers[scene, index], work, rays[scene])
        for scene in range(len(layers)):
            ray = rays[scene]
            _planck_alone(skin_k[scene], work)
            for i in range(TILE):
                leaving = ray.sky[i] + emissivity[scene, tile, i] * (work.planck[i] - ray.sky[i])
                radiance[scene, tile, i] = ray.emitted[i] + ray.to_space[i] * leaving
    return radiance


@compiled
def overcast_radiances(table: Any, wavenumber: Floats, layers: Any, levels: Integers) -> Floats:
    """Radiance (level, tile, TILE) over a black cloud at each of these levels, which one descent gives."""
    radiance = np.empty((len(levels), len(table), TILE), np.float32)
    work = records_on_cache_lines(len(layers) + 1, _WORK)
    for tile in range(len(table)):
        _descend(table[tile], wavenumber[tile], layers, work, False)
        for index in range(len(levels)):
            top = work[levels[index]]
            for i in range(TILE):
                radiance[index, tile, i] = top.emitted[i] + top.to_space[i] * top.planck[i]
    return radiance


@compiled
def work_for(layers: Any) -> Any:
    return records_on_cache_lines(len(layers) + 1, _WORK)


@compiled
def descend_to_the_ground(
    table: Any, wavenumber: Floats, layers: Any, skin_k: Any, emissivity: Floats, work: Any, surface: Floats
) -> None:
    """The first half of `linearise_tile`, which leaves the ground ready for the ascent."""
    ground, skin = work[len(layers) - 1], work[len(layers)]
    _descend(table, wavenumber, layers, work, True)
    _planck(wavenumber, skin_k, skin)
    radiance, per_skin, per_emissivity = surface[0], surface[1], surface[2]
    for i in range(TILE):
        ground.upwelling[i] = ground.sky[i] + emissivity[i] * (skin.planck[i] - ground.sky[i])
        ground.per_sky[i] = ground.to_space[i] * (f4(1) - emissivity[i])
        ground.per_k[i] = ground.per_humidity[i] = ground.per_ozone[i] = 0
        radiance[i] = ground.emitted[i] + ground.to_space[i] * ground.upwelling[i]
        per_skin[i] = ground.to_space[i] * emissivity[i] * skin.planck_per_k[i]
        per_emissivity[i] = ground.to_space[i] * (skin.planck[i] - ground.sky[i])


@compiled
def linearise_tile(
    table: Any, wavenumber: Floats, layers: Any, skin_k: Any, emissivity: Floats, work: Any, surface: Floats
) -> None:
    """`surface` (3, TILE) receives the radiance, and its derivatives by skin temperature and emissivity.

    Each level of `work` is left with those by temperature, specific humidity and ozone in ppmv.
    """
    descend_to_the_ground(table, wavenumber, layers, skin_k, emissivity, work, surface)
    ascend(layers, work)


@compiled
def jacobians(table: Any, wavenumber: Floats, layers: Any, skin_k: Any, emissivity: Floats, profile: Floats) -> Floats:
    """`linearise_tile` for all tiles: the surface's (3, tile, TILE). `profile` (3, level, tile, TILE) comes zeroed."""
    surface, work = np.empty((3, len(table), TILE), np.float32), work_for(layers)
    for tile in range(len(table)):
        linearise_tile(table[tile], wavenumber[tile], layers, skin_k, emissivity[tile], work, surface[:, tile])
        for index in range(len(layers)):
            level = work[index]
            for i in range(TILE):
                profile[0, index, tile, i] = level.per_k[i]
                profile[1, index, tile, i] = level.per_humidity[i]
                profile[2, index, tile, i] = level.per_ozone[i]
    return surface
