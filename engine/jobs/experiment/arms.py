"""One held-out scene under each kind of errors: retrieval less reference, measured and predicted."""

from dataclasses import dataclass

import numpy as np

from ....sql import settings
from ...forward.model import shipped_model
from ...forward.scene import Scene
from ...forward.surface import Surface
from ...physics.arrays import Booleans, Floats
from ...physics.humidity import dewpoint_k
from ...physics.vertical import LEVEL_COUNT, LEVELS_HPA
from ...retrieval.errors import radiance_per_k
from ...retrieval.regressor import Regressor
from ...retrieval.state import HUMIDITY, SKIN, STATE_SIZE, state_jacobian, with_whole_skin
from ...tuning.prediction import Response
from ..common.scenes import Matched
from ..common.surface_and_background import land_emissivity
from ..retrieval.set_up import basis_for, bias_k_of, estimator_for, first_guess, setting_of
from ..tuning.store import Tuning

# What is compared: the state up to the skin, and then the dew point in the place of ozone.
VARIABLES = np.repeat(["temperature", "log_humidity", "skin", "dewpoint"], [LEVEL_COUNT, LEVEL_COUNT, 1, LEVEL_COUNT])
PRESSURES_HPA = np.r_[LEVELS_HPA, LEVELS_HPA, np.nan, LEVELS_HPA]
_ARMS = ("full", "components", "diagonal", "constant", "noise")


@dataclass(frozen=True)
class Outcome:
    quality: str
    measured: Floats
    predicted: Floats  # from the scene's own OBS−CALC
    expected_square: Floats  # from the tuning's covariance


def comparable(scene: Matched) -> Booleans:
    """The levels above the ground that the reference measured, and the skin if the reference gives it."""
    above = scene.observed.row.surface_pressure_hpa > LEVELS_HPA
    reference = scene.reference
    humid = reference.has_humidity & above
    has_skin = scene.calculation.skin_origin == "reference"
    return np.asarray(np.r_[reference.has_temperature & above, humid, has_skin, humid])


class Arms:
    def __init__(
        self, tuning: Tuning, surface: settings.Surface, choice: settings.Retrieval, regressor: Regressor | None
    ) -> None:
        self._biases = tuning.biases
        self._regressor = regressor
        basis = basis_for(tuning, choice)
        kinds = [kind for kind in _ARMS if kind != "full" or tuning.own_errors == "full"]
        self.estimators = {kind: estimator_for(tuning, kind, basis, choice.limits, plain=True) for kind in kinds}
        self._model = shipped_model(tuning.instrument).only(tuning.channels(basis.has_ozone))
        self._departures = tuning.errors(kinds[0], self._model.channels)
        self._on_land = land_emissivity(surface)

    def outcomes(self, scene: Matched) -> dict[str, Outcome]:
        radiance = scene.observed.radiance
        reference = scene.calculation.scene
        bias_k = bias_k_of(self._biases, scene.observed.row)
        setting = setting_of(scene.observed, self._model.instrument, self._on_land)
        guess = first_guess(self._regressor, radiance, bias_k, setting)
        known = np.isfinite(radiance + bias_k)[self._model.channels - 1]
        calculated, jacobian, by_emissivity = self._linearised(reference, setting.surface, known)
        departures = self._departures if known.all() else self._departures[known]
        per_k = radiance_per_k(departures.channels, calculated, self._model.instrument)
        slopes = _compared_by_state(reference)
        outcomes = {}
        for kind, estimator in self.estimators.items():
            observation = estimator.measurement.observe(radiance, bias_k)
            corrected = observation.corrected
            weighting = observation.weigh(calculated, True)
            to_state = estimator.whitening_at(setting.climatology).to_state
            response = Response.of(weighting, jacobian, to_state, by_emissivity)
            offset = estimator.prior.mean_at(setting.climatology) - scene.state
            square = response.expected_square(lambda gain: departures.covariance_of(gain, per_k), offset)
            # A fresh observation, so that not even the weights know the reference.
            estimate = estimator.estimate(estimator.measurement.observe(radiance, bias_k), setting, guess)
            outcomes[kind] = Outcome(
                estimate.quality,
                _compared(estimate.scene) - _compared(reference),
                slopes @ response.error(corrected - calculated, offset),
                np.sum(slopes @ square * slopes, axis=1),
            )
        return outcomes

    def _linearised(self, reference: Scene, surface: Surface, known: Booleans) -> tuple[Floats, Floats, Floats]:
        """In the known channels: the radiance, and its derivatives by the state and by the emissivity."""
        model = self._model
        nodes = model.nodes.jacobians(reference)
        by_emissivity = surface.derivative(np.zeros(surface.unknown_count), model.nodes.wavenumber) * nodes.emissivity
        by_state = state_jacobian(nodes, reference.atmosphere.surface_pressure_hpa)
        radiance = model.to_channels(nodes.radiance).astype(float)
        return radiance[known], model.to_channels(by_state).T[known], model.to_channels(by_emissivity).T[known]


def _compared(scene: Scene) -> Floats:
    temperature_k = scene.atmosphere.temperature_k
    specific = scene.atmosphere.specific_humidity
    return np.asarray(
        np.r_[temperature_k, np.log(specific), scene.skin_temperature_k, dewpoint_k(specific, LEVELS_HPA)]
    )


def _compared_by_state(scene: Scene) -> Floats:
    air = scene.atmosphere
    slopes = with_whole_skin(np.eye(STATE_SIZE), air.surface_pressure_hpa)
    wetter_k = dewpoint_k(air.specific_humidity * np.exp(0.05), LEVELS_HPA)
    drier_k = dewpoint_k(air.specific_humidity * np.exp(-0.05), LEVELS_HPA)
    slopes[SKIN + 1 :] = np.nan_to_num(wetter_k - drier_k)[:, None] / 0.1 * slopes[HUMIDITY]
    return slopes
