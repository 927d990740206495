"""What a worker does with its share of the scenes of optimal estimation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...forward.cloud import Cloud
from ...forward.scene import Atmosphere
from ...physics.arrays import Floats
from ...physics.spectra import warmest_window_k
from ...retrieval.above_cloud import estimate_above_cloud
from ...retrieval.basis import ScenePrior
from ...retrieval.estimation import Setting
from ...retrieval.local_prior import LocalPrior
from ...retrieval.measurement import Observation, weigh_together
from ...tuning.bias import Biases
from ..cloud_screen.worker import known_skin_of
from ..common.reading import Observed, observed_batches
from ..common.surface_and_background import climatologies_at, land_emissivity
from ..regression.store import regression_by_id
from ..subspaces.store import stored_subspaces
from ..tuning.store import tuning_to_retrieve_with
from .recipe import RetrievalRecipe
from .rows import Retrieved, of_estimate, with_error_factors, write_rows
from .set_up import bias_k_of, estimator_for, regressor_for, setting_at
from .store import read_basis


@dataclass(frozen=True)
class _Scene:
    """One that can be fitted."""

    row: Any
    radiance: Floats
    bias_k: Floats
    window_k: float
    setting: Setting
    observation: Observation


class RetrievalWorker:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        recipe = RetrievalRecipe.to_continue(version)
        tuning = tuning_to_retrieve_with(snapshot, recipe.tuning, recipe.sounder, recipe.excluded_channels)
        self._version = version
        self._instrument = recipe.sounder
        self._excluded = recipe.sounder.channels_in(recipe.excluded_channels)
        self._biases = tuning.biases if recipe.bias_correction else Biases.none(recipe.sounder)
        self._on_land = land_emissivity(recipe.surface)
        self._regressor = None
        if recipe.regression:
            self._regressor = regressor_for(regression_by_id(snapshot, recipe.regression), tuning)
        through = None
        if recipe.subspaces and recipe.projection:
            spaces = stored_subspaces(snapshot, snapshot.require("subspaces", recipe.subspaces))
            through = spaces.filter(recipe.projection, self._excluded)
        basis = read_basis(snapshot, version.id)
        assert basis is not None
        self._basis = basis
        self._estimator = estimator_for(tuning, recipe.errors, basis, recipe.limits, through)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        outcomes: list[Retrieved | str] = []
        with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
            for batch in observed_batches(writer.snapshot, scenes, self._instrument, without=self._excluded):
                outcomes += self._retrieve(batch)
            if isinstance(self._estimator.prior, LocalPrior):
                outcomes = with_error_factors(outcomes)
            write_rows(writer, self._version, scenes, outcomes)

    def _retrieve(self, batch: list[Observed]) -> list[Retrieved | str]:
        """For each scene what was retrieved, or why nothing was. All but the fit itself is done for all at once."""
        climatologies = climatologies_at([observed.row for observed in batch])
        prepared = list(map(self._prepare, batch, climatologies, self._estimator.priors_at(climatologies)))
        scenes = [each for each in prepared if isinstance(each, _Scene)]
        weigh_together([scene.observation for scene in scenes])
        fits = map(self._fit, scenes, self._first_guesses(scenes))
        return [each if isinstance(each, str) else next(fits) for each in prepared]

    def _prepare(self, observed: Observed, climatology: Atmosphere, prior: ScenePrior) -> _Scene | str:
        row = observed.row
        window_k = warmest_window_k(observed.radiance, self._instrument)
        is_skin_hidden = row.cloud_verdict == "cloudy" and np.isfinite(row.expected_skin_k)
        try:
            bias_k = bias_k_of(self._biases, row)
            setting = setting_at(row, climatology, self._on_land, row.expected_skin_k if is_skin_hidden else window_k)
            observation = self._estimator.measurement.observe(observed.radiance, bias_k)
        except (UnusableScene, np.linalg.LinAlgError) as error:
            return str(error)
        return _Scene(row, observed.radiance, bias_k, window_k, replace(setting, prior=prior), observation)

    def _first_guesses(self, scenes: Sequence[_Scene]) -> list[Floats | None]:
        """The regression has no cloud, so it guesses only the clear scenes."""
        if self._regressor is None:
            return [None] * len(scenes)
        clear = [scene for scene in scenes if scene.row.cloud_verdict != "cloudy"]
        guesses = iter(
            self._regressor.first_guesses(
                [scene.radiance for scene in clear],
                [scene.bias_k for scene in clear],
                [scene.setting.climatology for scene in clear],
                [scene.setting.zenith_deg for scene in clear],
            )
        )
        return [None if scene.row.cloud_verdict == "cloudy" else next(guesses) for scene in scenes]

    def _fit(self, scene: _Scene, first_guess: Floats | None) -> Retrieved | str:
        row = scene.row
        try:
            if row.cloud_verdict == "cloudy":
                cloud = Cloud.grey(row.cloud_top_hpa, row.effective_cloud_fraction) if row.cloud_top_hpa > 0 else None
                estimate = estimate_above_cloud(
                    self._estimator, scene.observation, scene.setting, known_skin_of(row), cloud, scene.window_k
                )
            else:
                estimate = self._estimator.estimate(scene.observation, scene.setting, first_guess)
        except (UnusableScene, np.linalg.LinAlgError) as error:
            return str(error)
        return of_estimate(estimate, scene.setting.surface.origin, self._basis)
