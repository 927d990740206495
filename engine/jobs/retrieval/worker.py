"""What a worker does with its share of the scenes of optimal estimation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...forward.cloud import Cloud
from ...physics.spectra import warmest_window_k
from ...retrieval.above_cloud import estimate_above_cloud
from ...tuning.bias import Biases
from ..cloud_screen.worker import known_skin_of
from ..common.reading import Observed, observed_batches
from ..common.surface_and_background import land_emissivity
from ..regression.store import regression_by_id
from ..subspaces.store import stored_subspaces
from ..tuning.store import Tuning, tuning_to_retrieve_with
from .recipe import RetrievalRecipe
from .rows import Retrieved, of_estimate, write_rows
from .set_up import bias_k_of, estimator_for, first_guess, regressor_for, setting_of
from .store import read_basis


class RetrievalWorker:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        recipe = RetrievalRecipe.to_continue(version)
        tuning = tuning_to_retrieve_with(snapshot, recipe.tuning, recipe.sounder, recipe.excluded_channels)
        self._version = version
        self._instrument = recipe.sounder
        self._excluded = recipe.sounder.channels_in(recipe.excluded_channels)
        self._retrieve = _ByEstimation(snapshot, version, tuning)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        outcomes: list[Retrieved | str] = []
        with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
            for batch in observed_batches(writer.snapshot, scenes, self._instrument, without=self._excluded):
                outcomes += self._retrieve(batch)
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
