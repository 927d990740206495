"""Chooses the few nodes that stand for a fast model's long and mid wave."""

from collections.abc import Sequence

import numpy as np

from ...physics.arrays import Floats
from ...physics.spectra import long_and_mid_wave
from .. import cloud
from ..model import FastModel
from ..nodes import Paths
from ..scene import Scene
from ..thinning import Thinning, best_nodes

SCENE_COUNT = 5000
_MOST_NODES = 384
_ENOUGH = 0.04  # RMS over the scenes and channels, in units of the noise
_CLOUDY_EVERY = 3  # scenes
_HIGHEST_TOP_HPA = 100.0
_FRACTION_SD = 0.07  # from knot to knot
_EXAMPLES = 200


def thin(model: FastModel, noise_radiance: Floats, scenes: Sequence[Scene]) -> Thinning:
    """Trained on these scenes, and on some of them again under cloud. `noise_radiance` is by channel."""
    whole = model.only(long_and_mid_wave(model.instrument))
    random = np.random.default_rng(4)
    clear = whole.nodes.radiances(Paths.through(scenes)).astype(float)
    radiance = np.vstack([clear, _under_cloud(whole, scenes[::_CLOUDY_EVERY], clear[::_CLOUDY_EVERY], random)])
    products = radiance.T @ radiance / len(radiance)
    over_noise = whole.to_channels(np.eye(len(products))) / noise_radiance[whole.channels - 1]
    kept, to_all_nodes = best_nodes(products, over_noise, _ENOUGH, _MOST_NODES)
    spread = np.linalg.qr(radiance[:, kept] - radiance[:, kept].mean(axis=0), mode="r") / np.sqrt(len(radiance))
    return Thinning(whole, kept, to_all_nodes, spread, random.permutation(radiance[:, kept])[:_EXAMPLES])


def _under_cloud(model: FastModel, scenes: Sequence[Scene], clear: Floats, random: np.random.Generator) -> Floats:
    overcast = []
    fractions = []
    for scene in scenes:
        top_hpa = np.exp(random.uniform(np.log(_HIGHEST_TOP_HPA), np.log(0.98 * scene.atmosphere.surface_pressure_hpa)))
        overcast.append(cloud.overcast(scene, top_hpa))
        at_knots = random.uniform(0, 1) + _FRACTION_SD * random.standard_normal(len(cloud.KNOTS))
        fractions.append(cloud.Cloud(top_hpa, at_knots).fraction_at(model.nodes.wavenumber))
    return np.asarray(clear + np.array(fractions) * (model.nodes.radiances(Paths.through(overcast)) - clear))
