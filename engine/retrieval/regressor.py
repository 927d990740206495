"""Applying a trained EOF regression to observed spectra."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..forward.scene import Atmosphere
from ..physics.arrays import Floats
from ..physics.planck import planck_slope
from .errors import MeasurementErrors, scene_k
from .regression import MOST_MISSING, Regression, circumstances_of, state_from
from .state import Prior

_POOR_FIT = 4.0  # times the misfit of a usual scene


@dataclass(frozen=True)
class Regressed:
    state: Floats
    misfit: float  # over that of a usual scene
    channel_count: int
    shares: Floats  # in the prior's kinds of air

    @property
    def quality(self) -> str:
        return "poor_fit" if self.misfit > _POOR_FIT else "good"


@dataclass(frozen=True)
class Regressor:
    regression: Regression
    usual_misfit: float
    errors: MeasurementErrors  # on the regression's channels
    prior: Prior  # that it was trained with

    def regress(
        self, radiance: Floats, bias_k: Floats, climatologies: Sequence[Atmosphere], zenith_deg: Sequence[float]
    ) -> list[Regressed | None]:
        """For spectra (scene, channel). None for one that lacks too many of its channels."""
        regression = self.regression
        channels = regression.channels
        instrument = self.errors.instrument
        bt_k = self._corrected_k(radiance, bias_k)
        missing = np.count_nonzero(np.isnan(bt_k), axis=1)
        has_too_few = missing > MOST_MISSING * len(channels)
        bt_k[has_too_few] = regression.mean_k
        scores = regression.scores(bt_k)
        shares = [self.prior.shares_at(air) for air in climatologies]
        targets = regression.predict(scores, np.array(list(map(circumstances_of, climatologies, zenith_deg, shares))))
        sd_k = self.errors.unshared_sd_k(planck_slope(instrument.wavenumber_of(channels), bt_k))
        # Training with less noise than the instrument's leaves a smaller misfit than any real spectrum can have.
        misfits = regression.misfit(bt_k, scores, sd_k) / max(self.usual_misfit, 1)
        results: list[Regressed | None] = []
        for index, air in enumerate(climatologies):
            state = state_from(targets[index], air)
            regressed = Regressed(state, misfits[index], len(channels) - missing[index], shares[index])
            results.append(None if has_too_few[index] else regressed)
        return results

    def first_guess(
        self, radiance: Floats, bias_k: Floats, climatology: Atmosphere, zenith_deg: float
    ) -> Floats | None:
        """The state of one scene, to start optimal estimation from."""
        bt_k = self._corrected_k(radiance[None], bias_k[None])
        if np.count_nonzero(np.isnan(bt_k)) > MOST_MISSING * bt_k.size:
            return None
        circumstances = circumstances_of(climatology, zenith_deg, self.prior.shares_at(climatology))
        [target] = self.regression.predict(self.regression.scores(bt_k), circumstances[None])
        return state_from(target, climatology)

    def _corrected_k(self, radiance: Floats, bias_k: Floats) -> Floats:
        channels = self.regression.channels
        observed_k = scene_k(channels, radiance.take(channels - 1, axis=1), self.errors.instrument)
        return np.asarray(observed_k - bias_k.take(channels - 1, axis=1))
