"""Has Numba compile what the stages need, on a core that the simulation leaves idle."""

import numpy as np

from ..engine.forward.ancillary import shipped_ancillary
from ..engine.forward.model import shipped_model
from ..engine.forward.scene import Scene
from ..engine.forward.surface import choose_surface
from ..engine.forward.thinning import shipped_thinning
from ..engine.jobs.retrieval.set_up import basis_for, estimator_for
from ..engine.jobs.tuning.store import untuned
from ..engine.physics.gases import gases_at
from ..engine.physics.instruments.iasi import IASI
from ..engine.retrieval.above_cloud import estimate_above_cloud
from ..engine.retrieval.cloud_screen import CloudScreen, ToScreen
from ..engine.retrieval.estimation import Setting
from ..sql import settings
from .instrument import FIRST_DAY


def compile_the_stages() -> None:
    """By working on one made-up scene, in the order in which the stages come. Numba keeps the code on disk."""
    ancillary, day, sea_k = shipped_ancillary(), FIRST_DAY.to_datetime64(), 295.0
    air = ancillary.atmosphere(30.0, 1013.0, gases_at(day), day, 0.0)
    setting = Setting(air, choose_surface(0.0, sea_k, 0.0, None, ancillary), 0.0)
    scene = Scene(air, sea_k, setting.surface.emissivity, 0.0)
    # The simulation is compiling radiances alone meanwhile, so this takes its spectrum from the Jacobians.
    radiance = shipped_model().jacobians(scene).radiance.astype(float)
    CloudScreen(shipped_thinning(IASI), ancillary).screen([ToScreen(radiance, setting, None, None)])
    tuning = untuned(IASI)
    for plain in (True, False):
        estimator = estimator_for(tuning, "model", basis_for(tuning, settings.Retrieval()), True, plain=plain)
        observation = estimator.measurement.observe(radiance, np.zeros(len(radiance)))
        estimator.estimate(observation, setting)
    estimate_above_cloud(estimator, observation, setting, None, None, sea_k)
