"""One row of the archive and its spectrum, through either method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ObscalcError
from ...sql import settings
from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model
from ..forward.scene import Atmosphere, Emissivity
from ..forward.surface import choose_surface
from ..physics.arrays import Floats
from ..physics.instrument import MOST_CLOUD_WHEN_CLEAR, WAVENUMBERS, warmest_window_k
from ..physics.planck import planck_slope
from ..physics.vertical import LEVEL_COUNT
from ..retrieval import regression as eof
from ..retrieval.basis import Basis
from ..retrieval.errors import scene_k
from ..retrieval.estimation import Estimator, Setting
from ..retrieval.measurement import FEWEST_CHANNELS, Channels, Filter, Filtered, Measurement
from ..tuning.bias import Biases
from .inputs import Observed
from .scenes import group_of
from .stored_regression import Trained
from .stored_tuning import Tuning
from .surroundings import climatology_at

POOR_FIT_TUNED, POOR_FIT_UNTUNED = 2.0, 4.0  # χ² for each measurement; noise alone leaves out the model's errors


def basis_for(tuning: Tuning, choice: settings.Retrieval) -> Basis:
    temperature, humidity, ozone = choice.components if choice.state == "components" else (LEVEL_COUNT,) * 3
    return Basis.of(tuning.prior.covariance, (temperature, humidity, ozone * bool(choice.ozone)))


def estimator_for(tuning: Tuning, errors: str, basis: Basis, limits: bool, through: Filter | None = None) -> Estimator:
    measurement: Measurement
    if through is None:
        if len(channels := tuning.channels(basis.has_ozone)) < FEWEST_CHANNELS:
            raise ObscalcError(f"The tuning uses {len(channels)} channels, and a retrieval takes {FEWEST_CHANNELS}.")
        measurement = Channels(shipped_model(), tuning.errors(errors, channels))
    elif len(lacking := np.setdiff1d(through.channels, tuning.known)):
        raise ObscalcError(f"The subspaces need every channel of their bands, and the tuning lacks {len(lacking):,}.")
    else:
        measurement = Filtered(shipped_model(), tuning.structured_errors(errors, through.channels), through)
    poor_fit = POOR_FIT_UNTUNED if errors == "noise" else POOR_FIT_TUNED
    return Estimator(measurement, tuning.prior, basis, limited=limits, poor_fit=poor_fit)


def bias_k_of(biases: Biases, row: Any) -> Floats:
    if (bias_k := biases.of(group_of(row))) is None:
        raise ArithmeticError(f"the tuning has no usable channels for {row.platform}")
    return bias_k


def zenith_deg_of(row: Any) -> float:
    if np.isnan(row.satellite_zenith_deg):
        raise ArithmeticError("no viewing angle")
    return float(row.satellite_zenith_deg)


def setting_of(observed: Observed, land_emissivity: Emissivity | None) -> Setting:
    row, zenith_deg, skin_k = observed.row, zenith_deg_of(observed.row), warmest_window_k(observed.radiance)
    surface = choose_surface(row.land_fraction, skin_k, zenith_deg, land_emissivity, shipped_ancillary())
    return Setting(climatology_at(row), surface, zenith_deg, row.cloud_fraction > MOST_CLOUD_WHEN_CLEAR)


@dataclass(frozen=True)
class Regressed:
    state: Floats
    misfit: float  # over that of a usual scene
    channel_count: int


class Regressor:
    def __init__(self, trained: Trained, tuning: Tuning) -> None:
        self.trained = trained
        self._errors = tuning.structured_errors(tuning.own_errors, trained.regression.channels)

    def regress(
        self, radiance: Floats, bias_k: Floats, climatologies: Sequence[Atmosphere], zenith_deg: Sequence[float]
    ) -> list[Regressed | None]:
        """For spectra (scene, channel). None for one that lacks too many of its channels."""
        regression, channels = self.trained.regression, self.trained.regression.channels
        bt_k = scene_k(channels, radiance.take(channels - 1, axis=1)) - bias_k.take(channels - 1, axis=1)
        missing = np.count_nonzero(np.isnan(bt_k), axis=1)
        bt_k[too_few := missing > eof.MOST_MISSING * len(channels)] = regression.mean_k
        scores = regression.scores(bt_k)
        targets = regression.predict(scores, np.array(list(map(eof.circumstances_of, climatologies, zenith_deg))))
        sd_k = self._errors.unshared_sd_k(planck_slope(WAVENUMBERS[channels - 1], bt_k))
        # Training with less noise than the instrument's leaves a smaller misfit than any real spectrum can have.
        misfits = regression.misfit(bt_k, scores, sd_k) / max(self.trained.usual_misfit, 1)
        return [
            None if too_few[i] else Regressed(eof.state_from(targets[i], air), misfits[i], len(channels) - missing[i])
            for i, air in enumerate(climatologies)
        ]


def first_guess(regressor: Regressor | None, radiance: Floats, bias_k: Floats, setting: Setting) -> Floats | None:
    if regressor is None:
        return None
    [regressed] = regressor.regress(radiance[None], bias_k[None], [setting.climatology], [setting.zenith_deg])
    return regressed.state if regressed else None
