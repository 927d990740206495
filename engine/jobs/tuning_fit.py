"""A tuning's passes over its scenes: one to choose them, and one for all the statistics."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress
from ...sql import Version
from ...sql.transaction import Transaction
from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instrument import CHANNELS, OZONE_BAND, SCAN_STEP_S, band_of, channels_within
from ..physics.vertical import levels_down_to
from ..retrieval.state import Prior, climatological_covariance
from ..tuning.holdout import hold_out
from ..tuning.patterns import Patterns, patterns_of, simulated_departures
from ..tuning.prior import ReferenceStatistics
from ..tuning.selection import CloudSigns, cloud_signs, cloud_tests, rejection_by_place
from ..tuning.statistics import DepartureStatistics
from .places import group_numbers
from .scenes import Matched, calculated, group_of, is_continued_by_a_column
from .stored_tuning import write_tuning

_FEWEST_SCENES = 2
_ROWS_IN_A_FILE = 50_000
_KEPT = (
    *("fov_id", "spectrum_id", "profile_id", "nwp_profile_id", "held_out", "rejection", "surface_pressure_hpa"),
    *("surface_pressure_from", "land_fraction", "simulated", *CloudSigns._fields),
)


def fit_tuning(
    transaction: Transaction, version: Version, scenes: pd.DataFrame, prior: Prior | None, progress: Progress
) -> None:
    choice = version.settings
    scenes = _chosen(transaction, version, scenes, progress)
    accepted = scenes["rejection"].isna()
    transaction.append("tuning_scenes", scenes.loc[~accepted, list(_KEPT)].assign(version_id=version.id))
    in_full = channels_within([*choice["wavenumbers"], OZONE_BAND]) if choice["covariance"] == "full" else None
    statistics = DepartureStatistics(
        choice["bias_by"], _patterns(tuple(map(tuple, choice["wavenumbers"])), choice["components"]), in_full
    )
    references, in_prior, rows = ReferenceStatistics(), set(), []
    for row, scene in calculated(transaction, scenes[accepted], version, "OBS−CALC", progress):
        rows.append({name: getattr(row, name) for name in _KEPT} | {"version_id": version.id})
        if isinstance(scene, str):
            scenes.loc[row.Index, "rejection"] = rows[-1]["rejection"] = scene
        else:
            statistics.add(group_of(row), scene.calculation.departure_k, scene.calculation.noise_k, row.held_out)
            rows[-1] |= _provenance(row, scene)
            if not row.held_out and row.profile_id not in in_prior:
                in_prior.add(row.profile_id)
                references.add(scene.state, scene.measured)
        if len(rows) == _ROWS_IN_A_FILE:
            transaction.append("tuning_scenes", pd.DataFrame(rows, dtype=object))
            rows = []
    transaction.append("tuning_scenes", pd.DataFrame(rows, dtype=object))

    training = scenes[scenes["rejection"].isna() & ~scenes["held_out"]]
    if len(training) < _FEWEST_SCENES:
        reasons = ", ".join(f"{count} {reason}" for reason, count in scenes["rejection"].value_counts().items())
        remedy = " To keep day, land and cloud, give --scenes all." if choice["scenes"] != "all" else ""
        raise ObscalcError(
            f"Only {len(training)} of {len(scenes)} scenes are left to tune on, and it takes {_FEWEST_SCENES}. "
            f"Rejected: {reasons or 'none'}.{remedy}"
        )
    weight = None if prior else references.climatology_weight
    prior = prior or references.prior(climatological_covariance(shipped_ancillary()))
    write_tuning(transaction, version, statistics, training, prior, weight)


@cache
def _simulated_departures() -> tuple[Floats, Floats]:
    return simulated_departures(shipped_model(), shipped_ancillary())


@lru_cache(2)
def _patterns(wavenumbers: tuple[tuple[float, float], ...], count: int) -> Patterns:
    """Always on bands 1 and 2, which the regression and the subspaces need whole."""
    channels = np.union1d(CHANNELS[band_of(CHANNELS) < 3], channels_within(wavenumbers))
    return patterns_of(*_simulated_departures(), channels, count)


def _chosen(transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress) -> pd.DataFrame:
    """Fills in `rejection`, and adds `held_out` and the signs of cloud. The held-out share is of what is left."""
    choice = version.settings
    scenes = scenes.assign(held_out=False)
    scenes[list(CloudSigns._fields)] = np.nan
    if choice["own_model"] is not None:
        scenes.loc[scenes["calculation_id"].isna(), "rejection"] = "no spectrum from the model"
    if choice["scenes"] != "all":
        scenes["rejection"] = scenes["rejection"].fillna(place_rejections(scenes))
        left = scenes["rejection"].isna()
        scenes.loc[left, list(CloudSigns._fields)], scenes.loc[left, "rejection"] = _tested_for_cloud(
            transaction, version, scenes[left], progress
        )
    if (accepted := scenes["rejection"].isna()).any():
        by_reference = group_numbers(scenes.loc[accepted, ["profile_id"]])
        scenes.loc[accepted, "held_out"] = hold_out(by_reference, choice["holdout"], choice["seed"])
    return scenes


def _tested_for_cloud(
    transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress
) -> tuple[Floats, "pd.Series[str]"]:
    signs, others = np.full((len(scenes), len(CloudSigns._fields)), np.nan), list[str | None]()
    for index, (_, scene) in enumerate(calculated(transaction, scenes, version, "Testing for cloud", progress)):
        if isinstance(scene, str):
            others.append(scene)
        else:
            signs[index] = cloud_signs(scene.observed.radiance, scene.calculation)
            others.append(None if scene.calculation.surface.origin == "sea" else "sea ice")
    rejection = cloud_rejections(signs, fields_of_regard(scenes), version.settings["cloud"]).set_axis(scenes.index)
    return signs, rejection.fillna(pd.Series(others, scenes.index, "str"))


def place_rejections(scenes: pd.DataFrame) -> "pd.Series[str]":
    tested = scenes[["latitude", "solar_zenith_deg", "land_fraction", "cloud_fraction", "lag_minutes"]].to_numpy()
    return pd.Series([rejection_by_place(*row) for row in tested], scenes.index, "str")


def cloud_rejections(signs: Floats, field_of_regard: Integers, limits_k: Mapping[str, float]) -> "pd.Series[str]":
    tests = cloud_tests(signs, field_of_regard, limits_k)
    reasons = pd.Series(np.select(list(tests.values()), list(tests), ""), dtype="str")
    return reasons.mask(reasons == "")


def fields_of_regard(scenes: pd.DataFrame) -> Any:
    """The four detectors look at one moment. A footprint that names no detector or scan position stands alone."""
    ordered = scenes.sort_values(["platform", "scan_position", "time"])
    step = ordered["time"].diff().abs() > pd.Timedelta(seconds=5 * SCAN_STEP_S)
    keys = ordered[["platform", "scan_position"]].astype(str)
    alone = ordered[["scan_position", "detector"]].isna().any(axis=1)
    starts = step | (keys != keys.shift()).any(axis=1) | alone | alone.shift(fill_value=False)
    return starts.cumsum().reindex(scenes.index).to_numpy(int)


def _provenance(row: Any, scene: Matched) -> dict[str, Any]:
    levels_hpa, calculation = levels_down_to(row.surface_pressure_hpa), scene.calculation

    def top_hpa(measured: Booleans) -> float:
        return float(levels_hpa[measured].min()) if measured.any() else np.nan

    whole = scene.reference.has_temperature.all() and scene.reference.has_humidity.all()
    return {
        "skin_temperature_k": calculation.scene.skin_temperature_k if scene.has_skin else np.nan,
        "skin_temperature_from": calculation.skin_origin,
        "emissivity_from": "model" if calculation.skin_origin == "model" else calculation.surface.origin,
        "reference_top_hpa": top_hpa(scene.reference.has_temperature),
        "humidity_top_hpa": top_hpa(scene.reference.has_humidity),
        "continued_from": None if whole else "nwp" if is_continued_by_a_column(row) else "climatology",
    }
