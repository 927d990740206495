"""The channels of one instrument that see the same air as a channel of another."""

from functools import cache

import numpy as np

from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model
from ..physics.arrays import Floats, Integers
from ..physics.instruments import Instrument
from ..physics.planck import brightness_temperature_k
from .usual_scene import usual_scene

# Within one band of one gas, channels that are equally bright have their weighting functions at the same height.
_NEAR_CM = 10.0
_ALIKE_K = 3.0


@cache
def _usual_k(instrument: Instrument) -> Floats:
    scene = usual_scene(shipped_ancillary(), np.datetime64("2020-01-01"))
    return brightness_temperature_k(instrument.wavenumbers, shipped_model(instrument).radiance(scene))


def counterparts(channel: int, instrument: Instrument, other: Instrument) -> Integers:
    """The most alike first. There are none in a gap between bands, or for a line that the other does not resolve."""
    apart_cm = np.abs(other.wavenumbers - instrument.wavenumbers[channel - 1])
    apart_k = np.abs(_usual_k(other) - _usual_k(instrument)[channel - 1])
    alike = np.flatnonzero((apart_cm <= _NEAR_CM) & (apart_k <= _ALIKE_K) & other.is_usable)
    return other.channels[alike[np.argsort(apart_cm[alike] / _NEAR_CM + apart_k[alike] / _ALIKE_K, kind="stable")]]
