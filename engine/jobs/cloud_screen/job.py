"""The cloud screen of tuning, retrieval, adequacy and monitoring. Each footprint is screened once for all of them."""

import pandas as pd

from ....progress import Progress
from ....sql import Version, settings
from ....sql.writing.dispatch import parts_of_rows, pieces_of
from ....sql.writing.transaction import Transaction
from ...forward.model import shipped_revision
from ...physics.instruments import Instrument
from ..common.instruments import name_for
from ..common.recipe import ChannelRanges
from ..common.surface_and_background import inputs_of, with_surface_and_background
from .known_skin import with_known_skin
from .recipe import CloudScreenRecipe
from .worker import CloudScreenWorker

NAME = "cloud screen"
_SECONDS_A_SCENE = 0.0015
_FOOTPRINTS = """
FROM footprints SEMI JOIN wanted USING (fov_id) WHERE fov_id BETWEEN $first AND $last ORDER BY fov_id
"""
_DONE = """
SELECT * EXCLUDE (spectrum_id, nwp_profile_id, skin_profile_id) FROM stored.cloud_screens
SEMI JOIN wanted USING (fov_id) WHERE version_id = $id AND fov_id BETWEEN $first AND $last
"""
_ADDED = (
    *("cloud_verdict", "verdict_rests_on", "cloud_top_hpa", "effective_cloud_fraction"),
    *("expected_skin_k", "expected_skin_sd_k"),
)


def screen_in_force(
    transaction: Transaction, chosen: settings.Settings, excluded: ChannelRanges, instrument: Instrument
) -> Version:
    """The one that the settings ask for, without these channels. The view cloud_screens then shows it."""
    recipe = CloudScreenRecipe(
        evidence=chosen.cloud_screen.evidence,
        radius_km=chosen.surface.radius_km,
        window_min=chosen.surface.window_min,
        excluded_channels=excluded,
        model=shipped_revision(instrument),
        instrument=instrument.name,
    )
    version = recipe.version()
    name = name_for(NAME, instrument)
    if transaction.find(version.kind, name) != Version.from_recipe(version.recipe):
        transaction.name(version, name)
    return version


def with_cloud_verdicts(
    transaction: Transaction, screen_id: str, scenes: pd.DataFrame, progress: Progress
) -> pd.DataFrame:
    """Adds the screen's findings to rows that have a fov_id, and `screen_inputs`, which changes when those may."""
    found = _verdicts(transaction, transaction.require("cloud_screen", screen_id), scenes["fov_id"], progress)
    found = found.set_index("fov_id").reindex(scenes["fov_id"]).set_axis(scenes.index)
    return scenes.assign(
        **{name: found[name] for name in _ADDED},
        screen_inputs=found["inputs"],
        simulated=scenes["simulated"] | found["simulated"].eq(True),
    )


def _verdicts(
    transaction: Transaction, version: Version, fov_ids: "pd.Series[str]", progress: Progress
) -> pd.DataFrame:
    """Screens those that have no verdict, and those whose inputs have changed since theirs."""
    recipe = CloudScreenRecipe.to_continue(version)
    wanted = pd.DataFrame({"fov_id": fov_ids.astype("str")})
    which = {"wanted": wanted, "first": min(fov_ids, default=""), "last": max(fov_ids, default="")}
    scenes = with_surface_and_background(transaction, transaction.frame(_FOOTPRINTS, **which), recipe.surface)
    scenes = with_known_skin(transaction, scenes, recipe.surface)
    scenes["inputs"] = inputs_of(scenes, "nwp_profile_id", "skin_profile_id", "cloud_fraction")
    done = transaction.frame(_DONE, id=version.id, **which)
    to_do = scenes[~scenes["inputs"].isin(done["inputs"])]
    if to_do.empty:
        return done
    transaction.remove("cloud_screens", done.loc[done["fov_id"].isin(to_do["fov_id"]), ["version_id", "fov_id"]])
    pieces = pieces_of(to_do, _SECONDS_A_SCENE)
    transaction.append_parts(
        parts_of_rows(
            transaction, CloudScreenWorker, version, pieces, _SECONDS_A_SCENE, "Screening for cloud", progress
        )
    )
    return transaction.frame(_DONE, id=version.id, **which)


def screen_again(transaction: Transaction, version: Version, progress: Progress) -> None:
    """Screen its footprints once more, in a run that is not committed."""
    done = transaction.frame("SELECT fov_id FROM stored.cloud_screens WHERE version_id = $id", id=version.id)
    transaction.set_aside(["cloud_screens"])
    _verdicts(transaction, version, done["fov_id"], progress)


def rejections_by_screen(scenes: pd.DataFrame) -> "pd.Series[str]":
    """For rows with their verdicts: why each does not count as clear, or missing if it does."""
    reasons = pd.Series(index=scenes.index, dtype="str")
    reasons = reasons.mask(scenes["cloud_verdict"] == "unscreened", "not screened for cloud")
    reasons = reasons.mask(scenes["cloud_verdict"] == "cloudy", "cloud, by the screen")
    return reasons.mask(
        (scenes["cloud_verdict"] == "cloudy") & (scenes["verdict_rests_on"] == "file"), "cloud, by the file"
    )
