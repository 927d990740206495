"""What a worker does with its share of a retrieval's scenes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...sql import Version, settings
from ...sql.parts import PartWriter
from ...sql.snapshot import Snapshot
from ..retrieval.regression import MOST_MISSING
from ..tuning.bias import Biases
from .checks import check_revisions
from .inputs import Observed, observed_batches
from .retrieval_rows import Retrieved, errors_by_surface_level, of_estimate, of_regressed, write_rows
from .retrievers import Regressor, bias_k_of, estimator_for, first_guess, setting_of, zenith_deg_of
from .stored_regression import read_regression
from .stored_retrieval import read_basis
from .stored_subspaces import stored_subspaces
from .stored_tuning import tuning_to_retrieve_with
from .surroundings import climatology_at, land_emissivity

REVISION = 2


class RetrievalStage:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        check_revisions(version, REVISION)
        self._version, recipe = version, version.settings
        tuning, self._regressor, through = tuning_to_retrieve_with(snapshot, recipe["tuning"]), None, None
        self._biases = tuning.biases if recipe["bias_correction"] else Biases.none()
        self._on_land = land_emissivity(settings.Surface(**recipe["surface"]))
        if recipe["regression"]:
            trained = read_regression(snapshot, snapshot.require("regression", recipe["regression"]))
            self._regressor = Regressor(trained, tuning)
            if recipe["method"] == "eof":
                self._regression_errors = errors_by_surface_level(trained)
        if recipe["subspaces"]:
            spaces = stored_subspaces(snapshot, snapshot.require("subspaces", recipe["subspaces"]))
            through = spaces.filter(recipe["projection"])
        if basis := read_basis(snapshot, version.id):
            self._basis = basis
            self._estimator = estimator_for(tuning, recipe["errors"], basis, recipe["limits"], through)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        method = self._regressed if self._version.settings["method"] == "eof" else self._estimated
        with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
            outcomes = [each for batch in observed_batches(writer.snapshot, scenes) for each in method(batch)]
            write_rows(writer, self._version, scenes, outcomes)

    def _estimated(self, batch: list[Observed]) -> Iterator[Retrieved | str]:
        for observed in batch:
            try:
                radiance, bias_k = observed.radiance, bias_k_of(self._biases, observed.row)
                setting = setting_of(observed, self._on_land)
                observation = self._estimator.measurement.observe(radiance, bias_k)
                guess = first_guess(self._regressor, radiance, bias_k, setting)
                estimate = self._estimator.estimate(observation, setting, guess)
                yield of_estimate(estimate, setting.surface.origin, self._basis)
            except (ArithmeticError, ValueError) as error:  # a singular matrix is a ValueError too
                yield str(error)

    def _regressed(self, batch: list[Observed]) -> Iterator[Retrieved | str]:
        assert self._regressor is not None
        rows, radiances = [each.row for each in batch], np.array([each.radiance for each in batch])
        bias_k, zenith_deg, failures = np.empty_like(radiances), [0.0] * len(rows), {}
        for index, row in enumerate(rows):
            try:
                bias_k[index], zenith_deg[index] = bias_k_of(self._biases, row), zenith_deg_of(row)
            except ArithmeticError as error:
                bias_k[index], failures[index] = np.nan, str(error)
        climatologies, limited = list(map(climatology_at, rows)), self._version.settings["limits"]
        for index, regressed in enumerate(self._regressor.regress(radiances, bias_k, climatologies, zenith_deg)):
            if regressed is None:
                yield failures.get(index, f"it lacks over {MOST_MISSING:.0%} of the regression's channels")
            else:
                yield of_regressed(regressed, climatologies[index], self._regression_errors, limited)
