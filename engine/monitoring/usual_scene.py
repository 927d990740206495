"""One ordinary scene, in which monitoring judges what a channel sees."""

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.scene import Scene
from ..physics.gases import gases_at
from ..physics.vertical import STANDARD_SURFACE_HPA

_LATITUDE_DEG = 20.0
_ZENITH_DEG = 30.0


def usual_scene(ancillary: Ancillary, day: np.datetime64) -> Scene:
    """A clear subtropical sea, with the gases of that day."""
    air = ancillary.atmosphere(_LATITUDE_DEG, STANDARD_SURFACE_HPA, gases_at(day))
    return Scene(air, air.temperature_k[-1], ancillary.sea_emissivity(_ZENITH_DEG), _ZENITH_DEG)
