"""The compiled Jacobians against central differences of the plain NumPy model, in float64."""

from dataclasses import replace

import numpy as np

from obscalc.engine.forward import table, transfer
from obscalc.engine.forward.layers import layers_of
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Emissivity
from obscalc.engine.physics.vertical import surface_level

from .files import sea_scene

SCENES = {
    "tropical sea": sea_scene(),
    "slant on a plateau": replace(
        sea_scene(640.0, 55.0), emissivity=Emissivity(np.array([800.0, 1200.0]), np.array([0.97, 0.8]))
    ),
}


def plain_radiance(scene):
    blocks, layers = shipped_model().blocks, layers_of(scene.atmosphere)
    depth = np.hstack([table.optical_depth(block.coefficients, layers) for block in blocks])
    at_nodes = transfer.outgoing_radiance(shipped_model().nodes.wavenumber, depth, scene)
    parts = np.split(at_nodes, np.cumsum([len(block.wavenumber) for block in blocks])[:-1])
    return np.concatenate([part @ block.weights for part, block in zip(parts, blocks, strict=True)])


def jacobian_errors(scene, levels=(10, 45, 70), step=1e-3):
    """By variable: the largest error in any channel, over the largest derivative, at the worst level tried."""
    air, analytic = scene.atmosphere, shipped_model().jacobians(scene)

    def error(changed_by, derivative):
        numeric = (plain_radiance(changed_by(step)) - plain_radiance(changed_by(-step))) / (2 * step)
        return np.abs(derivative - numeric).max() / np.abs(numeric).max()

    def in_profile(name, level):
        values, unit = getattr(air, name), np.eye(101)[level]
        return lambda by: replace(
            scene,
            atmosphere=replace(
                air, **{name: values + by * unit if name == "temperature_k" else values * np.exp(by * unit)}
            ),
        )

    def every_knot(by):
        return replace(scene, emissivity=replace(scene.emissivity, value=scene.emissivity.value + by))

    profiles = {
        "temperature_k": analytic.temperature,
        "specific_humidity": analytic.log_humidity,
        "ozone_ppmv": analytic.log_ozone,
    }
    tried = (*levels, surface_level(air.surface_pressure_hpa))
    return {
        name: max(error(in_profile(name, level), rows[level]) for level in tried) for name, rows in profiles.items()
    } | {
        "skin": error(
            lambda by: replace(scene, skin_temperature_k=scene.skin_temperature_k + by), analytic.skin_temperature
        ),
        "emissivity": error(every_knot, analytic.emissivity.sum(axis=0)),
    }
