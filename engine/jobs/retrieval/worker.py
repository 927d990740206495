"""What a worker does with its share of a retrieval's scenes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...forward.cloud import Cloud
from ...physics.spectra import warmest_window_k, without_channels
from ...retrieval.above_cloud import estimate_above_cloud
from ...retrieval.regression import MOST_MISSING
from ...tuning.bias import Biases
from ..cloud_screen.worker import known_skin_of
from ..common.reading import Observed, observed_batches
from ..common.surface_and_background import climatology_at, land_emissivity, zenith_deg_of
from ..regression.store import regression_by_id
from ..subspaces.store import stored_subspaces
from ..tuning.store import Tuning, tuning_to_retrieve_with
from .recipe import RetrievalRecipe
from .rows import Retrieved, errors_by_surface_level, of_estimate, of_regressed, write_rows
from .set_up import bias_k_of, estimator_for, first_guess, regressor_for, setting_of
from .store import read_basis


class RetrievalWorker:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        recipe = RetrievalRecipe.to_continue(version)
        tuning = tuning_to_retrieve_with(snapshot, recipe.tuning, recipe.sounder, recipe.excluded_channels)
        method = _ByRegression if recipe.method == "eof" else _ByEstimation
        self._version = version
        self._instrument = recipe.sounder
        self._excluded = recipe.sounder.channels_in(recipe.excluded_channels)
        self._retrieve = method(snapshot, version, tuning)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        outcomes: list[Retrieved | str] = []
        with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
            for batch in observed_batches(writer.snapshot, scenes, self._instrument):
                trusted = [Observed(each.row, without_channels(each.radiance, self._excluded)) for each in batch]
                outcomes += self._retrieve(trusted)
            write_rows(writer, self._version, scenes, outcomes)


class _ByEstimation:
    def __init__(self, snapshot: Snapshot, version: Version, tuning: Tuning) -> None:
        recipe = RetrievalRecipe.of(version)
        self._biases = tuning.biases if recipe.bias_correction else Biases.none(recipe.sounder)
        self._instrument = recipe.sounder
        self._on_land = land_emissivity(recipe.surface)
        self._regressor = None
        if recipe.regression:
            self._regressor = regressor_for(regression_by_id(snapshot, recipe.regression), tuning)
        through = None
        if recipe.subspaces and recipe.projection:
            spaces = stored_subspaces(snapshot, snapshot.require("subspaces", recipe.subspaces))
            through = spaces.filter(recipe.projection, recipe.sounder.channels_in(recipe.excluded_channels))
        basis = read_basis(snapshot, version.id)
        assert basis is not None
        self._basis = basis
        self._estimator = estimator_for(tuning, recipe.errors, basis, recipe.limits, through)

    def __call__(self, batch: list[Observed]) -> Iterator[Retrieved | str]:
        """For each scene what was retrieved, or why nothing was."""
        for observed in batch:
            try:
                yield self._estimate(observed)
            except (UnusableScene, np.linalg.LinAlgError) as error:
                yield str(error)

    def _estimate(self, observed: Observed) -> Retrieved:
        row = observed.row
        bias_k = bias_k_of(self._biases, row)
        is_cloudy = row.cloud_verdict == "cloudy"
        setting = setting_of(observed, self._instrument, self._on_land, row.expected_skin_k if is_cloudy else np.nan)
        observation = self._estimator.measurement.observe(observed.radiance, bias_k)
        if is_cloudy:
            cloud = Cloud.grey(row.cloud_top_hpa, row.effective_cloud_fraction) if row.cloud_top_hpa > 0 else None
            window_k = warmest_window_k(observed.radiance, self._instrument)
            estimate = estimate_above_cloud(self._estimator, observation, setting, known_skin_of(row), cloud, window_k)
        else:
            guess = first_guess(self._regressor, observed.radiance, bias_k, setting)
            estimate = self._estimator.estimate(observation, setting, guess)
        return of_estimate(estimate, setting.surface.origin, self._basis, self._estimator.prior)


class _ByRegression:
    def __init__(self, snapshot: Snapshot, version: Version, tuning: Tuning) -> None:
        recipe = RetrievalRecipe.of(version)
        assert recipe.regression is not None
        trained = regression_by_id(snapshot, recipe.regression)
        self._biases = tuning.biases if recipe.bias_correction else Biases.none(recipe.sounder)
        self._regressor = regressor_for(trained, tuning)
        self._errors = errors_by_surface_level(trained)
        self._limited = recipe.limits

    def __call__(self, batch: list[Observed]) -> Iterator[Retrieved | str]:
        """For each scene what was retrieved, or why nothing was."""
        radiances = np.array([observed.radiance for observed in batch])
        bias_k = np.full_like(radiances, np.nan)
        zenith_deg = [0.0] * len(batch)
        failures = {}
        for index, observed in enumerate(batch):
            try:
                own_bias_k = bias_k_of(self._biases, observed.row)
                zenith_deg[index] = zenith_deg_of(observed.row)
                bias_k[index] = own_bias_k
            except UnusableScene as error:
                failures[index] = str(error)
        climatologies = [climatology_at(observed.row) for observed in batch]
        for index, regressed in enumerate(self._regressor.regress(radiances, bias_k, climatologies, zenith_deg)):
            if regressed is None:
                yield failures.get(index, f"it lacks over {MOST_MISSING:.0%} of the regression's channels")
            else:
                yield of_regressed(regressed, climatologies[index], self._errors, self._limited)
