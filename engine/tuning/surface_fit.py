"""Fits what a reference does not give of the surface, to the window channels."""

from dataclasses import replace

import numpy as np

from ...errors import UnusableScene
from ..forward.model import FastModel
from ..forward.scene import Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats
from ..physics.planck import brightness_temperature_k, planck_radiance, planck_slope
from ..physics.vertical import LEVELS_HPA
from ..retrieval.solver import Point, solve

WINDOWS_CM = ((770, 980), (1080, 1240))
_FEWEST_CHANNELS = 3
_UNKNOWN_SKIN_SD_K = 20.0
# Over land a reference's skin is kelvins from the footprint's. Held fixed, it forces an impossible emissivity.
_KNOWN_SKIN_SD_K = 3.0
# The reference's errors in three slabs of air are fitted too, and thrown away, so that the surface does not
# stand in for them. The slabs' limits are shares of the surface pressure.
_SLAB_LIMITS = (0.6, 0.9)
_AIR_SD_K, _LOG_HUMIDITY_SD, _MODEL_SD_K = 2.0, 0.3, 0.2


def fit_surface(
    window: FastModel, radiance: Floats, noise_radiance: Floats, scene: Scene, surface: Surface, *, skin_is_known: bool
) -> Scene:
    """`window` is the model within `WINDOWS_CM`; the two spectra have all channels."""
    usable = np.flatnonzero(np.isfinite(radiance[window.channels - 1]))
    if len(usable) < _FEWEST_CHANNELS:
        raise UnusableScene("too few window channels to fit the surface")
    measured, noise = (spectrum[window.channels[usable] - 1] for spectrum in (radiance, noise_radiance))

    def in_channels(at_nodes: Floats) -> Floats:
        return window.to_channels(at_nodes)[..., usable].astype(float)

    start, wavenumber = window.nodes.jacobians(scene), window.nodes.wavenumber
    per_k = planck_slope(
        window.wavenumber[usable], brightness_temperature_k(window.wavenumber[usable], in_channels(start.radiance))
    )
    slabs = np.digitize(LEVELS_HPA / scene.atmosphere.surface_pressure_hpa, _SLAB_LIMITS) == np.arange(3)[:, None]
    by_air = np.vstack([_AIR_SD_K * slabs @ start.temperature, _LOG_HUMIDITY_SD * slabs @ start.log_humidity])
    # What three slabs cannot express grows with how much a channel sees of the air.
    sd = np.linalg.norm([noise, _MODEL_SD_K * per_k, *(in_channels(by_air) / 3)], axis=0)
    of_emissivity = slice(1, 1 + surface.unknown_count)
    # Radiance is linear in the emissivity and in the skin's Planck function, so one run of the model is enough.
    first_emissivity = scene.emissivity.at(wavenumber)
    first_planck = planck_radiance(wavenumber, scene.skin_temperature_k)
    transmittance = start.skin_temperature / (first_emissivity * planck_slope(wavenumber, scene.skin_temperature_k))
    skin_sd_k = _KNOWN_SKIN_SD_K if skin_is_known else _UNKNOWN_SKIN_SD_K

    def scene_at(unknowns: Floats) -> Scene:
        skin_k = float(np.clip(scene.skin_temperature_k + skin_sd_k * unknowns[0], 120, 380))
        return replace(scene, skin_temperature_k=skin_k, emissivity=surface.at(unknowns[of_emissivity]))

    def point_at(unknowns: Floats) -> Point:
        now = scene_at(unknowns)
        emissivity = now.emissivity.at(wavenumber)
        warming = transmittance * (planck_radiance(wavenumber, now.skin_temperature_k) - first_planck)
        calculated = start.radiance + (emissivity - first_emissivity) * start.emissivity + emissivity * warming
        calculated += unknowns[of_emissivity.stop :] @ by_air
        by_skin = skin_sd_k * transmittance * emissivity * planck_slope(wavenumber, now.skin_temperature_k)
        by_emissivity = surface.derivative(unknowns[of_emissivity], wavenumber) * (start.emissivity + warming)
        return Point.of(
            (measured - in_channels(calculated)) / sd,
            (in_channels(np.vstack([by_skin, by_emissivity, by_air])) / sd).T,
        )

    return scene_at(solve(point_at, np.zeros(of_emissivity.stop + len(by_air))).unknowns)
