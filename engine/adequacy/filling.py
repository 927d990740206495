"""What a reference did not measure is fitted to the spectrum, so that what filled it cannot count against it."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Filling:
    to_state: Floats  # (state, unknown), for unknowns of unit variance
    is_filled: Booleans  # by element of the state

    @classmethod
    def of(cls, reference: Completed) -> "Filling":
        in_use = np.arange(LEVEL_COUNT) <= surface_level(reference.atmosphere.surface_pressure_hpa)
        humidity_sd = np.where(LEVELS_HPA < _STRATOSPHERE_HPA, _SD_LOG_HUMIDITY_IN_STRATOSPHERE, _SD_LOG_HUMIDITY)
        is_filled = np.zeros(STATE_SIZE, bool)
        columns = []
        for part, has, sd in (
            (TEMPERATURE, reference.has_temperature, _SD_K),
            (HUMIDITY, reference.has_humidity, humidity_sd),
        ):
            is_filled[part] = in_use & ~has
            shapes = _triangles(is_filled[part])
            in_state = np.zeros((len(shapes), STATE_SIZE))
            in_state[:, part] = sd * shapes
            columns += list(in_state)
        if not reference.fills_the_troposphere:  # then the skin was fitted through the wrong air
            columns.append(_SD_K * np.eye(STATE_SIZE)[SKIN])
        return cls(np.reshape(columns, (-1, STATE_SIZE)).T, is_filled)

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


def _triangles(missing: Booleans) -> Floats:
    """(shape, level): they sum to 1 on these levels, and are 0 on the others."""
    levels = np.arange(LEVEL_COUNT)
    knots = np.arange(0, LEVEL_COUNT + _LEVELS_BETWEEN_KNOTS, _LEVELS_BETWEEN_KNOTS)
    shapes = np.maximum(1 - np.abs(levels - knots[:, None]) / _LEVELS_BETWEEN_KNOTS, 0) * missing
    return np.asarray(shapes[shapes.any(axis=1)])
