"""A tuning's passes over its scenes: one to choose them, and one for all the statistics."""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from ....errors import ObscalcError
from ....progress import Progress
from ....sql import Version
from ....sql.columns import matrix_of
from ....sql.writing.dispatch import Worker, parts_of_rows, pieces_of
from ....sql.writing.parts import Part
from ....sql.writing.transaction import Transaction
from ...forward.ancillary import shipped_ancillary
from ...forward.model import shipped_model
from ...physics.arrays import Floats
from ...physics.instruments import Instrument
from ...physics.spectra import OZONE_BAND, long_and_mid_wave
from ...retrieval.local_prior import LocalPrior
from ...retrieval.state import Prior, climatological_covariance
from ...tuning.bias import Group
from ...tuning.clear_scenes import CloudSigns
from ...tuning.holdout import hold_out
from ...tuning.patterns import Patterns, patterns_of, simulated_departures
from ...tuning.prior import ReferenceSample, ReferenceStatistics
from ...tuning.statistics import DepartureStatistics
from ..common.frames import group_numbers
from ..common.rejections import cloud_rejections, fields_of_regard
from ..common.scenes import SECONDS_A_SCENE, group_of
from ..common.surface_and_background import climatology_at
from .recipe import TuningRecipe
from .store import write_tuning
from .worker import CloudWorker, DepartureWorker

_FEWEST_SCENES = 2
_REMEDIES = {
    "clear-ocean-night": " To keep clear land and day, give --scenes clear.",
    "clear": " Ingest more matchups. --scenes all would keep the cloud, and put it into the bias.",
}
_ROWS_IN_A_FILE = 50_000
_MOST_SCENES_IN_A_PART = 500  # each has two whole spectra
_SCENES_IN_A_SUM = 64  # whatever the parts, so that those do not change its rounding
_KEPT = (
    *("fov_id", "spectrum_id", "profile_id", "nwp_profile_id", "held_out", "rejection", "surface_pressure_hpa"),
    *("surface_pressure_from", "land_fraction", "simulated", *CloudSigns._fields),
)

_Departure = tuple[Group, Floats, Floats, bool]  # with its noise, and whether it is held out


def fit_tuning(
    transaction: Transaction, version: Version, scenes: pd.DataFrame, prior: Prior | None, progress: Progress
) -> None:
    recipe = TuningRecipe.of(version)
    scenes = _chosen(transaction, version, scenes, progress)
    accepted = scenes["rejection"].isna()
    transaction.append("tuning_scenes", scenes.loc[~accepted, list(_KEPT)].assign(version_id=version.id))
    instrument = recipe.sounder
    in_full = instrument.channels_within([*recipe.wavenumbers, OZONE_BAND]) if recipe.covariance == "full" else None
    patterns = _patterns(recipe.wavenumbers, recipe.components, instrument)
    statistics = DepartureStatistics(
        recipe.bias_by, patterns, in_full, instrument.channels_in(recipe.excluded_channels)
    )
    references = ReferenceStatistics()
    sample = ReferenceSample()
    in_prior = set()
    gathered = list[pd.DataFrame]()
    waiting = list[_Departure]()
    for piece, part in _in_parts(transaction, DepartureWorker, version, scenes[accepted], "OBS−CALC", progress):
        [found] = (table.to_pandas().set_axis(piece.index) for table in part.tables("scenes"))
        gathered.append(piece[list(_KEPT)].assign(version_id=version.id, **dict(found.items())))
        failures = gathered[-1]["rejection"].dropna()
        if len(failures):
            scenes.loc[failures.index, "rejection"] = failures
        for arrays in part.tables("arrays"):
            rows = piece.drop(index=failures.index).itertuples()
            for row, departure_k, noise_k, state, measured in zip(rows, *map(matrix_of, arrays.columns), strict=True):
                waiting.append((group_of(row), departure_k, noise_k, row.held_out))
                if len(waiting) == _SCENES_IN_A_SUM:
                    _add_and_clear(statistics, waiting)
                if not row.held_out and row.profile_id not in in_prior:
                    in_prior.add(row.profile_id)
                    references.add(state, measured.astype(bool))
                    sample.add(state, measured.astype(bool), climatology_at(row))
        if sum(map(len, gathered)) >= _ROWS_IN_A_FILE:
            transaction.append("tuning_scenes", *gathered)
            gathered = []
    transaction.append("tuning_scenes", *gathered)
    _add_and_clear(statistics, waiting)

    training = scenes[scenes["rejection"].isna() & ~scenes["held_out"]]
    if len(training) < _FEWEST_SCENES:
        reasons = ", ".join(f"{count} {reason}" for reason, count in scenes["rejection"].value_counts().items())
        remedy = _REMEDIES.get(recipe.scenes, "")
        raise ObscalcError(
            f"Only {len(training)} of {len(scenes)} scenes are left to tune on, and it takes {_FEWEST_SCENES}. "
            f"Rejected: {reasons or 'none'}.{remedy}"
        )
    weight = None
    if recipe.prior == "local":
        prior = LocalPrior.of(shipped_ancillary(), sample.references())
    elif prior is None:
        prior = references.prior(climatological_covariance(shipped_ancillary()))
        weight = references.climatology_weight
    write_tuning(transaction, version, statistics, training, prior, weight)


def _add_and_clear(statistics: DepartureStatistics, waiting: list[_Departure]) -> None:
    if waiting:
        groups, departures_k, noise_k, held_out = zip(*waiting, strict=True)
        statistics.add(groups, np.array(departures_k), np.array(noise_k), np.array(held_out, bool))
        waiting.clear()


@cache
def _simulated_departures(instrument: Instrument) -> tuple[Floats, Floats]:
    return simulated_departures(shipped_model(instrument), shipped_ancillary())


@lru_cache(2)
def _patterns(wavenumbers: tuple[tuple[float, float], ...], count: int, instrument: Instrument) -> Patterns:
    """Always on bands 1 and 2, which the regression and the subspaces need whole."""
    channels = np.union1d(long_and_mid_wave(instrument), instrument.channels_within(wavenumbers))
    return patterns_of(*_simulated_departures(instrument), channels, count, instrument)


def _chosen(transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress) -> pd.DataFrame:
    """Adds `held_out`, which is a share of what is left. Calbet's choice of scenes also gets its further tests."""
    recipe = TuningRecipe.of(version)
    scenes = scenes.assign(held_out=False)
    scenes[list(CloudSigns._fields)] = np.nan
    if recipe.scenes == "clear-ocean-night":
        left = scenes["rejection"].isna()
        scenes.loc[left, list(CloudSigns._fields)], scenes.loc[left, "rejection"] = _tested_for_cloud(
            transaction, version, scenes[left], progress
        )
    accepted = scenes["rejection"].isna()
    if accepted.any():
        by_reference = group_numbers(scenes.loc[accepted, ["profile_id"]])
        scenes.loc[accepted, "held_out"] = hold_out(by_reference, recipe.holdout, recipe.seed)
    return scenes


def _tested_for_cloud(
    transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress
) -> tuple[Floats, "pd.Series[str]"]:
    names = list(CloudSigns._fields)
    parts = _in_parts(transaction, CloudWorker, version, scenes, "Testing for cloud", progress)
    found = [table.to_pandas() for _, part in parts for table in part.tables("signs")]
    tested = (pd.concat(found) if found else pd.DataFrame(columns=[*names, "rejection"])).set_axis(scenes.index)
    signs = tested[names].to_numpy(float)
    recipe = TuningRecipe.of(version)
    rejection = cloud_rejections(signs, fields_of_regard(scenes, recipe.sounder), recipe.cloud).set_axis(scenes.index)
    return signs, rejection.fillna(tested["rejection"].astype("str"))


def _in_parts(
    transaction: Transaction, worker: Worker, version: Version, scenes: pd.DataFrame, task: str, progress: Progress
) -> Iterator[tuple[pd.DataFrame, Part]]:
    pieces = pieces_of(scenes, SECONDS_A_SCENE, _MOST_SCENES_IN_A_PART)
    return zip(
        pieces, parts_of_rows(transaction, worker, version, pieces, SECONDS_A_SCENE, task, progress), strict=True
    )
