"""Monochromatic radiative transfer in plain NumPy: the line-by-line code's, and the twin of `kernel`."""

import numpy as np

from ..physics.arrays import Floats
from ..physics.planck import planck_radiance
from .layers import secants
from .scene import Scene


def far_side_weight(depth: Floats) -> Floats:
    """How much a layer's far side counts in its emission, when the source is linear in optical depth.

    A rational form of 1/τ − 1/(e^τ − 1), right in both limits and within 0.011 between them.
    """
    return (6 + depth) / (12 + depth * (4 + depth))


def outgoing_radiance(wavenumber: Floats, optical_depth: Floats, scene: Scene) -> Floats:
    """Radiance at the satellite, from vertical optical depths (layer, wavenumber)."""
    temperature_k = scene.atmosphere.temperature_k
    emitted, sky = np.zeros(len(wavenumber)), np.zeros(len(wavenumber))
    to_space = np.ones(len(wavenumber))
    bottom = planck_radiance(wavenumber, temperature_k[0])
    for layer, (secant_up, secant_down) in enumerate(zip(*secants(scene), strict=True)):
        top, bottom = bottom, planck_radiance(wavenumber, temperature_k[layer + 1])
        up, down = optical_depth[layer] * secant_up, optical_depth[layer] * secant_down
        absorbed = -np.expm1(-up)
        emitted += to_space * absorbed * (top + (bottom - top) * far_side_weight(up))
        to_space *= 1 - absorbed
        sky += -np.expm1(-down) * (bottom + (top - bottom) * far_side_weight(down) - sky)
    emissivity = scene.emissivity.at(wavenumber)
    surface = emissivity * planck_radiance(wavenumber, scene.skin_temperature_k) + (1 - emissivity) * sky
    return np.asarray(emitted + to_space * surface)
