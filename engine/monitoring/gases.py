"""The drift that wrong growth of the gases could give each channel, and that so says nothing of the instrument."""

from dataclasses import replace

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.model import FastModel
from ..physics.arrays import Floats, Times
from ..physics.gases import LAST_MEASURED
from ..physics.planck import brightness_temperature_k
from .usual_scene import usual_scene

# As shares of the amount, a year: while the table of measured amounts lasts, and after it. CO has no table.
_GROWTH_ERRORS = {"co2_ppmv": (3e-4, 2e-3), "n2o_ppmv": (2e-4, 6e-4), "ch4_ppmv": (5e-4, 4e-3), "co_ppmv": (0.02, 0.02)}


def drift_from_gases_k(model: FastModel, ancillary: Ancillary, days: Times) -> Floats:
    scene = usual_scene(ancillary, days[-1])
    air = scene.atmosphere
    beyond = np.mean(days > LAST_MEASURED)
    more = [replace(scene, atmosphere=replace(air, **{name: 1.02 * getattr(air, name)})) for name in _GROWTH_ERRORS]
    plain_k, *changed_k = brightness_temperature_k(model.wavenumber, model.radiances([scene, *more]))
    shares = np.array(list(_GROWTH_ERRORS.values())) @ [1 - beyond, beyond]
    return np.asarray(np.linalg.norm((changed_k - plain_k) / 0.02 * shares[:, None], axis=0))
