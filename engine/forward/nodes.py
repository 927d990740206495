"""Radiances and Jacobians at single wavenumbers, through the compiled kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..physics.arrays import Floats, Integers
from ..physics.vertical import LEVEL_COUNT
from . import kernel
from .cloud_kernel import projected_under_cloud
from .packing import pack
from .projection import Directions, projected_jacobians
from .scene import Emissivity, Scene
from .table import ROOT_STEP


@dataclass(frozen=True)
class Jacobians:
    """Radiance, and its derivatives with the spectral axis last."""

    radiance: Floats
    temperature: Floats  # (level, ·) per K
    log_humidity: Floats  # (level, ·) per unit of ln q
    log_ozone: Floats  # (level, ·)
    skin_temperature: Floats  # per K
    emissivity: Floats  # by the emissivity at that same wavenumber


@dataclass(frozen=True)
class Projected:
    radiance: Floats
    by_node: Floats  # (node, direction), in single precision, with spare columns of zeros up to a cache line's end
    emissivity: Floats


@dataclass(frozen=True)
class Paths:
    """Scenes in the layout that the kernel reads."""

    scenes: Sequence[Scene]
    layers: NDArray[Any]
    level_counts: Integers

    @classmethod
    def through(cls, scenes: Sequence[Scene]) -> "Paths":
        rows = np.zeros((len(scenes), LEVEL_COUNT), kernel.LAYER)
        return cls(scenes, rows, np.array([pack(scene, rows[index]) for index, scene in enumerate(scenes)], np.int64))


class Nodes:
    """An absorption table at a set of wavenumbers."""

    def __init__(self, wavenumber: Floats, coefficients: Floats) -> None:
        """`coefficients` is (layer, group, 3, wavenumber)."""
        self.wavenumber = wavenumber
        padded = np.pad(wavenumber, (0, -len(wavenumber) % kernel.TILE), mode="edge")
        padding = [(0, 0)] * 3 + [(0, len(padded) - len(wavenumber))]
        tiled = np.pad(coefficients, padding).reshape(*coefficients.shape[:3], -1, kernel.TILE)
        tiled = np.moveaxis(np.round(tiled / ROOT_STEP), (3, 2), (1, 0))
        self._table = kernel.records_on_cache_lines(tiled[0, ..., 0].size, kernel.PARABOLA).reshape(tiled.shape[1:4])
        self._table["constant"], self._table["linear"], self._table["square"] = tiled
        self._table["absorbs"] = tiled[0].any(axis=-1)
        self._tiled_wavenumber = padded.astype(np.float32).reshape(-1, kernel.TILE)
        self._between: dict[bytes, Floats] = {}

    def between(self, knots: Floats) -> Floats:
        """(node, knot): the weights of linear interpolation."""
        key = knots.tobytes()
        if key not in self._between:
            self._between[key] = Emissivity(knots, knots).knot_weights(self.wavenumber).T.astype(np.float32, order="C")
        return self._between[key]

    def radiances(self, paths: Paths) -> Floats:
        """(scene, node)."""
        skin_k = np.array([scene.skin_temperature_k for scene in paths.scenes], np.float32)
        emissivity = np.array([self._emissivity(scene) for scene in paths.scenes])
        radiance = kernel.radiances(
            self._table, self._tiled_wavenumber, paths.layers, paths.level_counts, skin_k, emissivity
        )
        return radiance.reshape(len(skin_k), -1)[:, : len(self.wavenumber)]

    def overcast_radiances(self, scene: Scene, levels: Integers) -> Floats:
        """(level, node): over a black cloud at each of these levels, which lie above the ground."""
        table, wavenumber, layers, _, _ = self._given(scene)
        radiance = kernel.overcast_radiances(table, wavenumber, layers, levels)
        return radiance.reshape(len(levels), -1)[:, : len(self.wavenumber)]

    def jacobians(self, scene: Scene) -> Jacobians:
        count, profile = len(self.wavenumber), np.zeros((3, LEVEL_COUNT, len(self._table), kernel.TILE), np.float32)
        radiance, per_skin, per_emissivity = kernel.jacobians(*self._given(scene), profile).reshape(3, -1)[:, :count]
        temperature, humidity, ozone = profile.reshape(3, LEVEL_COUNT, -1)[..., :count]
        humidity *= scene.atmosphere.specific_humidity.astype(np.float32)[:, None]
        ozone *= scene.atmosphere.ozone_ppmv.astype(np.float32)[:, None]
        return Jacobians(radiance, temperature, humidity, ozone, per_skin, per_emissivity)

    def projected(self, scene: Scene, along: Directions, spare_columns: int) -> Projected:
        air, count = scene.atmosphere, len(self.wavenumber)
        surface, by_node = projected_jacobians(
            *self._given(scene), air.specific_humidity, air.ozone_ppmv, along, spare_columns
        )
        radiance, _, per_emissivity = surface.reshape(3, -1)[:, :count]
        return Projected(radiance, by_node[:count], per_emissivity)

    def projected_under_cloud(
        self,
        scene: Scene,
        along: Directions,
        spare_columns: int,
        overcasts: tuple[Scene, Scene],
        fraction: Floats,
        shares: Floats,
    ) -> tuple[Floats, Floats]:
        """What `cloud_kernel.projected_under_cloud` gives. `overcasts` end at the cloud's top, and a little higher."""
        air, count = scene.atmosphere, len(self.wavenumber)
        found, by_node = projected_under_cloud(
            *self._given(scene),
            air.specific_humidity,
            air.ozone_ppmv,
            along,
            spare_columns,
            _layers_of(overcasts[0]),
            _layers_of(overcasts[1]),
            self._tiled(fraction),
            shares,
        )
        return found.reshape(len(found), -1)[:, :count], by_node[:count]

    def _given(self, scene: Scene) -> tuple[NDArray[Any], Floats, NDArray[Any], np.float32, Floats]:
        skin_k = np.float32(scene.skin_temperature_k)
        return self._table, self._tiled_wavenumber, _layers_of(scene), skin_k, self._emissivity(scene)

    def _emissivity(self, scene: Scene) -> Floats:
        return self._tiled(scene.emissivity.at(self.wavenumber))

    def _tiled(self, by_node: Floats) -> Floats:
        tiled = np.zeros(self._tiled_wavenumber.size, np.float32)
        tiled[: len(by_node)] = by_node
        return tiled.reshape(-1, kernel.TILE)


def _layers_of(scene: Scene) -> NDArray[Any]:
    rows = np.zeros(LEVEL_COUNT, kernel.LAYER)
    return rows[: pack(scene, rows)]
