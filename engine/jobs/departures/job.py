"""Daily summaries of OBS−CALC, with no bias correction and nothing fitted to them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....progress import Progress
from ....sql import Version, settings
from ....sql.spans import Span
from ....sql.versions import digest
from ....sql.writing.dispatch import parts_of_rows
from ....sql.writing.parts import Part
from ....sql.writing.transaction import Transaction
from ...collocation.overpasses import label_overpasses
from ...forward.model import shipped_revision
from ...physics.instruments import Instrument
from ..cloud_screen.job import rejections_by_screen, screen_in_force, with_cloud_verdicts
from ..collocation.job import current_collocation, update_collocation
from ..collocation.recipe import CollocationRecipe
from ..common.exclusions import excluded_channels
from ..common.frames import is_sunlit, places_of
from ..common.ranges import margin_days
from ..common.rejections import fields_of_regard, place_rejections
from ..common.scenes import SECONDS_A_SCENE, candidate_scenes, with_reference_surface
from ..common.surface_and_background import SCENE_SUBJECTS, inputs_of, with_surface_and_background
from ..tuning.recipe import TuningRecipe
from ..tuning.store import surface_for
from .recipe import DeparturesRecipe
from .worker import DeparturesWorker

NAME = "OBS−CALC"
_LOAD_OF_A_PART = 1000  # scenes, and summaries of 100 KB each
_DAY = ["day", "platform"]
_DAYS_DONE = """
SELECT version_id, day, platform, inputs FROM stored.departure_counts
WHERE version_id = $id AND day BETWEEN $first AND $last
"""


def departures_version(
    transaction: Transaction, chosen: settings.Settings, reference: str, tuning: Version | None, instrument: Instrument
) -> Version:
    """Its scenes are chosen as the tuning's were, so that the two can be compared."""
    choice = TuningRecipe.of(tuning) if tuning else chosen.tuning
    excluded = excluded_channels(transaction, instrument)
    screen = None if choice.scenes == "all" else screen_in_force(transaction, chosen, excluded, instrument)
    recipe = DeparturesRecipe(
        cloud_screen=screen.id if screen else None,
        excluded_channels=excluded,
        reference=reference,
        collocation=current_collocation(transaction, reference, chosen).id,
        scenes=choice.scenes,
        cloud=choice.cloud,
        most_scenes=chosen.monitor.most_scenes_a_day,
        surface=surface_for(tuning, chosen.surface),
        model=shipped_revision(instrument),
        instrument=instrument.name,
    )
    return recipe.version()


def update_departures(transaction: Transaction, version: Version, progress: Progress, *, only_new: bool) -> int:
    """Gives how many days it had to do."""
    recipe = DeparturesRecipe.to_continue(version)
    collocation = transaction.require("collocation", recipe.collocation)
    update_collocation(transaction, collocation, only_new=True)
    margin = margin_days(recipe.surface.window_min, CollocationRecipe.of(collocation).window_min)
    new = 0
    for span in transaction.spans_to_do(version, SCENE_SUBJECTS, margin, only_new=only_new):
        with transaction.narrowed_to(span, margin):
            new += _update_span(transaction, version, span, progress)
    transaction.mark_up_to_date(version)
    return new


def _update_span(transaction: Transaction, version: Version, span: Span, progress: Progress) -> int:
    """Does again each day and platform whose scenes have changed, and gives how many days that was."""
    recipe = DeparturesRecipe.of(version)
    scenes = candidate_scenes(transaction, recipe.collocation, recipe.sounder)
    scenes = with_surface_and_background(transaction, scenes[span.holds(scenes["fov_id"])], recipe.surface)
    scenes = with_reference_surface(transaction, scenes, recipe.reference)
    scenes["day"] = pd.to_datetime(scenes["fov_id"].astype("str").str[:8])
    scenes["inputs"] = inputs_of(scenes, "profile_id", "nwp_profile_id")
    counts = scenes.groupby(_DAY, as_index=False).agg(
        inputs=("inputs", lambda each: digest(each.tolist())),
        collocated=("fov_id", "size"),
        processor=("processor", lambda each: next(iter(each.mode()), None)),
    )
    done = transaction.frame(_DAYS_DONE, id=version.id, first=span.first, last=span.last)
    outdated = done[~done["inputs"].isin(counts["inputs"])].drop(columns="inputs")
    for table in ("departure_days", "departure_series", "departure_counts"):
        transaction.remove(table, outdated)
    counts = counts[~counts["inputs"].isin(done["inputs"])]
    if counts.empty:
        return 0
    accepted = _summarise(transaction, version, scenes.merge(counts[_DAY]), progress)
    counts["accepted"] = [accepted.get(key, 0) for key in counts[_DAY].itertuples(index=False, name=None)]
    transaction.append("departure_counts", counts.assign(version_id=version.id))
    return counts["day"].nunique()


def _summarise(transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress) -> dict[Any, int]:
    """Gives the count of accepted scenes by day and platform."""
    recipe = DeparturesRecipe.of(version)
    accepted = {}
    if recipe.scenes == "clear-ocean-night":
        scenes = scenes[place_rejections(scenes).isna()]
    scenes = scenes.assign(regard=fields_of_regard(scenes, recipe.sounder))
    scenes = _thinned(scenes, recipe.most_scenes).sort_values([*_DAY, "fov_id"])
    if recipe.cloud_screen:
        scenes = with_cloud_verdicts(transaction, recipe.cloud_screen, scenes, progress)
        scenes = scenes[rejections_by_screen(scenes).isna()]
    scenes["overpass"] = label_overpasses(pd.factorize(scenes["platform"])[0], scenes["time"].to_numpy())
    scenes["who"] = places_of(scenes) + "/" + is_sunlit(scenes).map({True: "day", False: "night"}).astype("str")
    pieces = _whole_days(scenes)

    def counted() -> Iterator[Part]:
        for part in parts_of_rows(
            transaction, DeparturesWorker, version, pieces, SECONDS_A_SCENE, "Daily OBS−CALC", progress
        ):
            accepted.update({(pd.Timestamp(day), platform): count for day, platform, count in part.notes["accepted"]})
            yield part

    transaction.append_parts(counted())
    return accepted


def _whole_days(scenes: pd.DataFrame) -> list[pd.DataFrame]:
    """In pieces. A small day counts for more than its scenes, since each can make several summaries."""
    by_day = scenes.groupby(_DAY)
    load = by_day.size() + 1 + by_day[["detector", "scan_position", "who"]].nunique().sum(axis=1)
    piece_of_day = ((load.cumsum() - load) // _LOAD_OF_A_PART).to_numpy()
    return [piece for _, piece in scenes.groupby(piece_of_day[by_day.ngroup().to_numpy()])]


def _thinned(scenes: pd.DataFrame, most: int) -> pd.DataFrame:
    """Evenly, by whole fields of regard."""
    by_day = scenes.groupby(_DAY)["regard"]
    kept: pd.Series[bool] = (by_day.rank("dense") - 1) % np.ceil(by_day.transform("size") / most) == 0
    return scenes[kept]
