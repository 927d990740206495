"""Fits what a reference does not give of the surface, to the window channels, with the atmosphere held fixed."""

from dataclasses import replace

import numpy as np

from ..forward.model import FastModel
from ..forward.scene import Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats, Integers
from ..physics.instrument import CHANNELS, WAVENUMBERS
from ..physics.planck import brightness_temperature_k, planck_radiance, planck_slope
from ..retrieval.solver import Linearisation, solve

WINDOW_CHANNELS: Integers = CHANNELS[
    ((WAVENUMBERS >= 770) & (WAVENUMBERS <= 980)) | ((WAVENUMBERS >= 1080) & (WAVENUMBERS <= 1240))
]
_FEWEST_CHANNELS = 3
_SKIN_SD_K = 20.0
# Errors of the model and of the reference; they keep channels that see the air from steering the fit.
_MODEL_SD_K, _AIR_SD_K, _LOG_HUMIDITY_SD = 0.2, 1.5, 0.2


def fit_surface(
    window: FastModel,
    radiance: Floats,
    noise_radiance: Floats,
    scene: Scene,
    surface: Surface,
    *,
    fit_skin: bool,
) -> Scene:
    """`window` is the model on `WINDOW_CHANNELS`; the two spectra have all channels."""
    usable = np.flatnonzero(np.isfinite(radiance[window.channels - 1]))
    if len(usable) < _FEWEST_CHANNELS:
        raise ArithmeticError("too few window channels to fit the surface")
    measured, noise = (spectrum[window.channels[usable] - 1] for spectrum in (radiance, noise_radiance))

    def in_channels(at_nodes: Floats) -> Floats:
        return window.to_channels(at_nodes)[..., usable].astype(float)

    start, wavenumber = window.nodes.jacobians(scene), window.nodes.wavenumber
    per_k = planck_slope(
        window.wavenumber[usable],
        brightness_temperature_k(window.wavenumber[usable], in_channels(start.radiance)),
    )
    air, humidity = in_channels(np.array([start.temperature.sum(axis=0), start.log_humidity.sum(axis=0)]))
    sd = np.linalg.norm([noise, _MODEL_SD_K * per_k, _AIR_SD_K * air, _LOG_HUMIDITY_SD * humidity], axis=0)
    # Radiance is linear in the emissivity and in the skin's Planck function, so one run of the model is enough.
    first_emissivity, first_planck = (
        scene.emissivity.at(wavenumber),
        planck_radiance(wavenumber, scene.skin_temperature_k),
    )
    transmittance = start.skin_temperature / (
        first_emissivity * planck_slope(wavenumber, scene.skin_temperature_k)
    )
    skin_sd_k = _SKIN_SD_K if fit_skin else 0.0

    def scene_at(unknowns: Floats) -> Scene:
        skin_k = float(np.clip(scene.skin_temperature_k + skin_sd_k * unknowns[0], 120, 380))
        return replace(scene, skin_temperature_k=skin_k, emissivity=surface.at(unknowns[1:]))

    def linearise(unknowns: Floats) -> Linearisation:
        now = scene_at(unknowns)
        emissivity = now.emissivity.at(wavenumber)
        warming = transmittance * (planck_radiance(wavenumber, now.skin_temperature_k) - first_planck)
        calculated = (
            start.radiance + (emissivity - first_emissivity) * start.emissivity + emissivity * warming
        )
        by_skin = skin_sd_k * transmittance * emissivity * planck_slope(wavenumber, now.skin_temperature_k)
        by_emissivity = surface.derivative(unknowns[1:], wavenumber) * (start.emissivity + warming)
        return Linearisation(
            (measured - in_channels(calculated)) / sd,
            (in_channels(np.vstack([by_skin, by_emissivity])) / sd).T,
            lambda other: linearise(other).residual,
        )

    return scene_at(solve(linearise, np.zeros(1 + surface.unknown_count)).unknowns)
