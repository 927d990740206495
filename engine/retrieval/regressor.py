"""Applying a trained EOF regression to observed spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..forward.products import SINGLES, padded, rows_times
from ..forward.scene import Atmosphere
from ..physics.arrays import Floats
from ..physics.planck import brightness_temperature_k, planck_slope
from .errors import MeasurementErrors, faintest_radiance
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
    """It takes spectra and biases on all the instrument's channels, and gives None for one that lacks too many."""

    regression: Regression
    usual_misfit: float
    errors: MeasurementErrors  # on the regression's channels
    prior: Prior  # that it was trained with

    def regress(
        self,
        radiances: Sequence[Floats],
        biases_k: Sequence[Floats],
        climatologies: Sequence[Atmosphere],
        zenith_deg: Sequence[float],
    ) -> list[Regressed | None]:
        """Each scene's state, with how well the components fit its spectrum."""
        bt_k, channel_counts = self._corrected_k(radiances, biases_k)
        scores = self.regression.scores(bt_k)
        shares = self.prior.shares_at_each(climatologies)
        states = self._states(scores, climatologies, zenith_deg, shares)
        sd_k = self._single_errors.unshared_sd_k(planck_slope(self._wavenumber, bt_k))
        # Training with less noise than the instrument's leaves a smaller misfit than any real spectrum can have.
        misfits = self.regression.misfit(bt_k, scores, sd_k) / max(self.usual_misfit, 1)
        results = map(Regressed, states, misfits.tolist(), channel_counts, shares)
        return [each if each.channel_count else None for each in results]

    def first_guesses(
        self,
        radiances: Sequence[Floats],
        biases_k: Sequence[Floats],
        climatologies: Sequence[Atmosphere],
        zenith_deg: Sequence[float],
    ) -> list[Floats | None]:
        """Each scene's state, to start optimal estimation from."""
        bt_k, channel_counts = self._corrected_k(radiances, biases_k)
        shares = self.prior.shares_at_each(climatologies)
        states = self._states(self.regression.scores(bt_k, self._project_alone), climatologies, zenith_deg, shares)
        return [state if count else None for state, count in zip(states, channel_counts, strict=True)]

    def first_guess(
        self, radiance: Floats, bias_k: Floats, climatology: Atmosphere, zenith_deg: float
    ) -> Floats | None:
        """The same for one scene."""
        return self.first_guesses([radiance], [bias_k], [climatology], [zenith_deg])[0]

    def _project_alone(self, scaled: Floats) -> Floats:
        """With rounding that owes nothing to the other scenes, since a fit's count of steps can turn on it."""
        return rows_times(scaled, self._padded_vectors)[:, : self.regression.vectors.shape[1]]

    @cached_property
    def _padded_vectors(self) -> Floats:
        return padded(self.regression.vectors, SINGLES)

    def _states(
        self, scores: Floats, climatologies: Sequence[Atmosphere], zenith_deg: Sequence[float], shares: Floats
    ) -> list[Floats]:
        if not len(scores):
            return []
        circumstances = np.array(list(map(circumstances_of, climatologies, zenith_deg, shares)))
        return list(map(state_from, self.regression.predict(scores, circumstances), climatologies))

    def _corrected_k(self, radiances: Sequence[Floats], biases_k: Sequence[Floats]) -> tuple[Floats, list[int]]:
        """With each spectrum's count of channels. One with too few counts none, and gets the mean in its place.

        As in training, it is in single precision, which keeps 0.0001 K and makes logarithms quicker.
        """
        places = self.regression.channels - 1
        observed = np.empty((len(radiances), len(places)), np.float32)
        bias_k = np.empty_like(observed)
        for index in range(len(observed)):
            observed[index] = radiances[index].take(places)
            bias_k[index] = biases_k[index].take(places)
        np.maximum(observed, faintest_radiance(self.errors.instrument)[places].astype(np.float32), out=observed)
        bt_k = brightness_temperature_k(self._wavenumber, observed)
        bt_k -= bias_k
        missing = np.isnan(bt_k).sum(axis=1)
        has_too_few = missing > MOST_MISSING * len(places)
        bt_k[has_too_few] = self.regression.mean_k
        return bt_k, np.where(has_too_few, 0, len(places) - missing).tolist()

    @cached_property
    def _wavenumber(self) -> Floats:
        return self.errors.instrument.wavenumber_of(self.regression.channels).astype(np.float32)

    @cached_property
    def _single_errors(self) -> MeasurementErrors:
        errors = self.errors
        return replace(
            errors, noise_radiance=errors.noise_radiance.astype(np.float32), own_k=errors.own_k.astype(np.float32)
        )
