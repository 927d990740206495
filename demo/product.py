"""A simulated Level 2 product: the truth through a kernel, with noise, and with a step when its processor changes."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..engine.forward.ancillary import shipped_ancillary
from ..engine.forward.scene import Atmosphere
from ..engine.physics.arrays import Floats
from ..engine.physics.gases import gases_at
from ..engine.physics.vertical import LEVELS_HPA, STANDARD_SURFACE_HPA, levels_down_to

SOURCE = "simulated-l2"
NOISE_K, NOISE_LOG_HUMIDITY = 0.4, 0.06
CHANGE_DAY, STEP_K, STEP_HPA = pd.Timestamp("2022-05-10"), 1.2, (200, 400)

_PRESSURE_HPA = np.array([1000.0, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50])
_KERNEL = np.exp(-((np.log(_PRESSURE_HPA[:, None] / _PRESSURE_HPA) / 0.18) ** 2))
_KERNEL *= 0.95 / _KERNEL.sum(axis=1, keepdims=True)


def _state(air: Atmosphere, levels_hpa: Floats) -> Floats:
    given = (air.temperature_k, np.log(air.specific_humidity))
    return np.array([np.interp(np.log(_PRESSURE_HPA), np.log(levels_hpa), each) for each in given])


@cache
def _prior() -> Floats:
    return _state(
        shipped_ancillary().atmosphere(30, STANDARD_SURFACE_HPA, gases_at(CHANGE_DAY.to_datetime64())), LEVELS_HPA
    )


def kernels() -> pd.DataFrame:
    row = {"source": SOURCE, "simulated": True, "pressure_hpa": _PRESSURE_HPA, "prior_temperature_k": _prior()[0]}
    row |= {"prior_specific_humidity": np.exp(_prior()[1])}
    return pd.DataFrame([row | dict.fromkeys(("temperature_kernel", "log_humidity_kernel"), _KERNEL.ravel())])


def retrieve(air: Atmosphere, time: pd.Timestamp, random: np.random.Generator) -> dict[str, Any]:
    deviation = _state(air, levels_down_to(air.surface_pressure_hpa)) - _prior()
    above = air.surface_pressure_hpa >= _PRESSURE_HPA
    deviation[:, ~above] = deviation[:, above][:, :1]
    noise = random.standard_normal(deviation.shape) * [[NOISE_K], [NOISE_LOG_HUMIDITY]]
    temperature_k, log_humidity = _prior() + deviation @ _KERNEL.T + noise
    temperature_k += STEP_K * (time >= CHANGE_DAY) * (STEP_HPA[0] <= _PRESSURE_HPA) * (STEP_HPA[1] >= _PRESSURE_HPA)
    return {
        "kind": "product",
        "source": SOURCE,
        "processor": "2.0" if time >= CHANGE_DAY else "1.0",
        "pressure_hpa": _PRESSURE_HPA[above],
        "temperature_k": temperature_k[above],
        "specific_humidity": np.exp(log_humidity[above]),
    }
