"""What a reference did not measure is fitted to the spectrum, so that what filled it cannot count against it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..forward.completion import Completed
from ..forward.scene import Scene
from ..physics.arrays import Booleans, Floats
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA, surface_level
from ..retrieval.state import HUMIDITY, SKIN, STATE_SIZE, TEMPERATURE, WETTEST_LOG_HUMIDITY

_LEVELS_BETWEEN_KNOTS = 3  # under 1 km in the troposphere
_SD_K = 6.0
_SD_LOG_HUMIDITY = 1.2
_STRATOSPHERE_HPA = 100.0
_SD_LOG_HUMIDITY_IN_STRATOSPHERE = 0.4
_LONGEST_STEP_K, _LONGEST_STEP_LOG_HUMIDITY = 12.0, 1.0


@dataclass(frozen=True, eq=False)
class Filling:
    to_state: Floats  # (state, unknown), for unknowns of unit variance
    is_filled: Booleans  # by element of the state

    @classmethod
    def of(cls, reference: Completed) -> "Filling":
        level = surface_level(reference.atmosphere.surface_pressure_hpa)
        has = reference.has_temperature.tobytes(), reference.has_humidity.tobytes()
        # If it does not fill the troposphere, the skin was fitted through the wrong air.
        return _filling_for(level, *has, with_skin=not reference.fills_the_troposphere)

    def shortened(self, step: Floats) -> Floats:
        """To a length over which the Jacobian still says something."""
        change = np.abs(self.to_state @ step)
        length = max(change[TEMPERATURE].max() / _LONGEST_STEP_K, change[HUMIDITY].max() / _LONGEST_STEP_LOG_HUMIDITY)
        return step / max(float(length), 1.0)

    def applied(self, scene: Scene, unknowns: Floats) -> Scene:
        change = self.to_state @ unknowns
        air = scene.atmosphere
        log_humidity = np.minimum(np.log(air.specific_humidity) + change[HUMIDITY], WETTEST_LOG_HUMIDITY)
        skin_change_k = change[SKIN] + change[surface_level(air.surface_pressure_hpa)]
        return replace(
            scene,
            atmosphere=replace(
                air, temperature_k=air.temperature_k + change[TEMPERATURE], specific_humidity=np.exp(log_humidity)
            ),
            skin_temperature_k=scene.skin_temperature_k + skin_change_k,
        )


@lru_cache(64)
def _filling_for(lowest_level: int, has_temperature: bytes, has_humidity: bytes, *, with_skin: bool) -> Filling:
    """Most references reach the same levels as many others."""
    in_use = np.arange(LEVEL_COUNT) <= lowest_level
    humidity_sd = np.where(LEVELS_HPA < _STRATOSPHERE_HPA, _SD_LOG_HUMIDITY_IN_STRATOSPHERE, _SD_LOG_HUMIDITY)
    is_filled = np.zeros(STATE_SIZE, bool)
    columns = []
    for part, has, sd in ((TEMPERATURE, has_temperature, _SD_K), (HUMIDITY, has_humidity, humidity_sd)):
        is_filled[part] = in_use & ~np.frombuffer(has, bool)
        shapes = _triangles(is_filled[part])
        in_state = np.zeros((len(shapes), STATE_SIZE))
        in_state[:, part] = sd * shapes
        columns += list(in_state)
    if with_skin:
        columns.append(_SD_K * np.eye(STATE_SIZE)[SKIN])
    return Filling(np.reshape(columns, (-1, STATE_SIZE)).T, is_filled)


def _triangles(missing: Booleans) -> Floats:
    """(shape, level): they sum to 1 on these levels, and are 0 on the others."""
    levels = np.arange(LEVEL_COUNT)
    knots = np.arange(0, LEVEL_COUNT + _LEVELS_BETWEEN_KNOTS, _LEVELS_BETWEEN_KNOTS)
    shapes = np.maximum(1 - np.abs(levels - knots[:, None]) / _LEVELS_BETWEEN_KNOTS, 0) * missing
    return np.asarray(shapes[shapes.any(axis=1)])
