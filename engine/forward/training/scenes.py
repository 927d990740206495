"""Scenes to train the fast model on, and scenes to check it with."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from ...physics.arrays import Floats
from ...physics.gases import Gases
from ...physics.humidity import specific_humidity_from_relative
from ...physics.vertical import LEVEL_COUNT, LEVELS_HPA, surface_level
from ..ancillary import Ancillary
from ..scene import Emissivity, Scene
from ..surface import EmissivityBasis
from .curves import on_levels

# The profile sets vary little above 1 hPa, where the real air is 50 K warmer in winter than in summer.
_MESOSPHERE = np.interp(np.log(LEVELS_HPA), np.log([0.02, 1.0]), [1.0, 0.0])
_LAND_KNOTS = np.arange(600.0, 2801.0, 50.0)
# Where the ground is seen through the long-wave windows, and the weight of a banded emissivity there.
_WINDOWS = ([750.0, 760.0, 1290.0, 1300.0], [0.0, 1.0, 1.0, 0.0])
_BANDED_SHARE = 0.5  # of the land scenes
_BANDED_SPREAD = 1.25  # over that of the prior, so that bands as deep as those of sand are common
# Measured bands have details that are finer than the basis. A little noise on the reflectance stands for them.
_DETAIL_KNOTS = np.arange(750.0, 1300.0, 2.5)
_DETAIL_SD = 0.01  # of ln reflectance


def _wiggle(random: np.random.Generator, size: float, levels: float = 6.0) -> Floats:
    smooth = gaussian_filter1d(random.standard_normal(LEVEL_COUNT), levels)
    return np.asarray(size * smooth * np.sqrt(2 * np.sqrt(np.pi) * levels))


def _seen(
    state: Floats, latitude_deg: float, surface_hpa: float, ancillary: Ancillary, random: np.random.Generator
) -> Scene:
    """A profile under a random angle, with the gases of a random year and a random surface."""
    gases = Gases(random.uniform(365, 460), random.uniform(0.31, 0.36), random.uniform(1.7, 2.15))
    atmosphere = replace(
        ancillary.atmosphere(latitude_deg, surface_hpa, gases),
        temperature_k=state[0],
        specific_humidity=np.exp(state[1]),
        ozone_ppmv=np.exp(state[2]),
    )
    zenith_deg = float(np.degrees(np.arccos(1 / random.uniform(1, 2.05))))
    if random.random() < 0.5:
        emissivity, skin_spread_k = ancillary.sea_emissivity(zenith_deg), 2.5
    else:
        reflectance = 0.025 * np.exp(0.7 * random.standard_normal() + 0.3 * random.standard_normal(len(_LAND_KNOTS)))
        emissivity, skin_spread_k = Emissivity(_LAND_KNOTS, 1 - np.minimum(reflectance, 0.35)), 7.0
    skin_k = state[0, surface_level(surface_hpa)] + skin_spread_k * random.standard_normal()
    return Scene(atmosphere, float(skin_k), emissivity, zenith_deg)


def _with_mineral_bands(scene: Scene, basis: EmissivityBasis, random: np.random.Generator) -> Scene:
    """Some of the land gets a draw from the basis. Nodes chosen on smooth emissivities alone blur narrow bands."""
    smooth = scene.emissivity
    if smooth.specular or random.random() >= _BANDED_SHARE:
        return scene
    unknowns = np.asarray(random.standard_normal(basis.components.shape[1]))
    banded = basis.emissivity(_BANDED_SPREAD * unknowns)
    knots = np.union1d(smooth.wavenumber, _DETAIL_KNOTS)
    reflectance = (1 - banded.at(knots)) * np.exp(_DETAIL_SD * random.standard_normal(len(knots)))
    weight = np.interp(knots, *_WINDOWS)
    value = (1 - weight) * smooth.at(knots) + weight * (1 - reflectance)
    return replace(scene, emissivity=Emissivity(knots, value))


def training_scenes(profiles: pd.DataFrame, ancillary: Ancillary, basis: EmissivityBasis, count: int) -> list[Scene]:
    """Real profiles, perturbed so that no absorber can stand in for another, over sea and smooth and banded land."""
    random, states = np.random.default_rng(1), on_levels(profiles)
    latitudes, surfaces = profiles["latitude"].fillna(45.0), profiles["surface_pressure_hpa"]
    scenes = []
    for index in np.arange(count) % len(profiles):
        temperature = _wiggle(random, 3.0) + _wiggle(random, 1.0, 1.5) + _MESOSPHERE * _wiggle(random, 20.0, 2.0)
        state = states[index] + [temperature, _wiggle(random, 0.3, 3.0), _wiggle(random, 0.2)]
        state[0] = np.maximum(state[0], 130.0)
        saturated = specific_humidity_from_relative(np.array(110.0), state[0], np.maximum(LEVELS_HPA, 300))
        state[1] = np.minimum(state[1], np.log(np.clip(np.abs(saturated), 5e-6, 0.03)))
        surface_hpa = random.uniform(520, 950) if random.random() < 0.15 else random.uniform(950, 1060)
        surface_hpa = float(np.fmin(surface_hpa, surfaces[index] + 30))
        scene = _seen(state, latitudes[index], surface_hpa, ancillary, random)
        air = scene.atmosphere
        air = replace(
            air,
            co2_ppmv=air.co2_ppmv * np.exp(_wiggle(random, 0.01, 12)),
            n2o_ppmv=air.n2o_ppmv * np.exp(_wiggle(random, 0.05, 12)),
            ch4_ppmv=air.ch4_ppmv * np.exp(_wiggle(random, 0.04, 12)),
            co_ppmv=air.co_ppmv * np.exp(_wiggle(random, 0.4, 12)),
        )
        scenes.append(replace(scene, atmosphere=air))
    random_bands = np.random.default_rng(3)
    return [_with_mineral_bands(scene, basis, random_bands) for scene in scenes]


def checking_scenes(profiles: pd.DataFrame, ancillary: Ancillary) -> list[Scene]:
    """The profiles as they are, under the same spread of angles, years and surfaces."""
    random = np.random.default_rng(2)
    places = zip(on_levels(profiles), profiles["latitude"], profiles["surface_pressure_hpa"], strict=True)
    return [_seen(state, latitude, surface_hpa, ancillary, random) for state, latitude, surface_hpa in places]
