"""Daily summaries of OBS−CALC, with no bias correction and nothing fitted to them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...progress import Progress
from ...sql import Version, settings
from ...sql.parts import Part, parts_of_rows
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..collocation.overpasses import label_overpasses
from ..forward.model import shipped_revision
from .checks import check_revisions
from .collocate import current_collocation, update_collocation
from .departures_stage import REVISION, DeparturesStage
from .ranges import margin_days
from .rejections import fields_of_regard, place_rejections
from .retrieve import SUBJECTS
from .scenes import SECONDS_A_SCENE, with_reference_surface
from .sql_files import sql_file
from .surroundings import inputs_of, surface_for, with_surroundings

NAME = "OBS−CALC"
_MOST_SCENES_IN_A_PART = 400  # of small days; each scene can make a group, of 100 KB
_DAY = ["day", "platform"]


def departures_version(
    transaction: Transaction, chosen: settings.Settings, reference: str, tuning: Version | None
) -> Version:
    """Its scenes are chosen as the tuning's were, so that the two can be compared."""
    choice = tuning.settings if tuning else chosen.tuning.model_dump()
    recipe = {"reference": reference, "scenes": choice["scenes"], "cloud": choice["cloud"], "model": shipped_revision()}
    recipe |= {
        "surface": surface_for(tuning, chosen.surface).model_dump(),
        "most_scenes": chosen.monitor.most_scenes_a_day,
    }
    return Version("departures", REVISION, recipe, (current_collocation(transaction, reference, chosen).id,))


def update_departures(transaction: Transaction, version: Version, progress: Progress, *, only_new: bool) -> int:
    """Gives how many days it had to do."""
    check_revisions(version, REVISION)
    recipe, new, collocation = version.settings, 0, transaction.require("collocation", version.parents[0])
    update_collocation(transaction, collocation, only_new=True)
    for span in transaction.spans(
        version, SUBJECTS, margin_days(recipe["surface"], collocation.settings), only_new=only_new
    ):
        scenes = transaction.frame(sql_file("tuning_candidates"), collocation=collocation.id, model=None)
        scenes = with_surroundings(
            transaction, scenes[span.holds(scenes["fov_id"])], settings.Surface(**recipe["surface"])
        )
        scenes = with_reference_surface(scenes, recipe["reference"]).assign(
            day=pd.to_datetime(scenes["fov_id"].astype("str").str[:8]),
            inputs=lambda rows: inputs_of(rows, "profile_id", "nwp_profile_id"),
        )
        counts = scenes.groupby(_DAY, as_index=False).agg(
            inputs=("inputs", lambda each: digest(each.tolist())),
            collocated=("fov_id", "size"),
            processor=("processor", lambda each: next(iter(each.mode()), None)),
        )
        done = transaction.frame(
            "SELECT version_id, day, platform, inputs FROM stored.departure_counts WHERE version_id = $id AND "
            f"{span.condition('day')}",
            id=version.id,
        )
        for table in ("departure_days", "departure_counts"):
            transaction.remove(table, done[~done["inputs"].isin(counts["inputs"])].drop(columns="inputs"))
        if len(counts := counts[~counts["inputs"].isin(done["inputs"])]):
            accepted = _summarise(transaction, version, scenes.merge(counts[_DAY]), progress)
            counts["accepted"] = [accepted.get(key, 0) for key in counts[_DAY].itertuples(index=False, name=None)]
            transaction.append("departure_counts", counts.assign(version_id=version.id))
            new += counts["day"].nunique()
    return new


def _summarise(transaction: Transaction, version: Version, scenes: pd.DataFrame, progress: Progress) -> dict[Any, int]:
    """Gives the count of accepted scenes by day and platform."""
    recipe, accepted = version.settings, {}
    if recipe["scenes"] != "all":
        scenes = scenes[place_rejections(scenes).isna()]
    scenes = _thinned(scenes.assign(regard=fields_of_regard(scenes)), recipe["most_scenes"]).sort_values(
        [*_DAY, "fov_id"]
    )
    scenes["overpass"] = label_overpasses(pd.factorize(scenes["platform"])[0], scenes["time"].to_numpy())
    start_of_day = scenes.assign(place=np.arange(len(scenes))).groupby(_DAY)["place"].transform("min")
    pieces = [piece for _, piece in scenes.groupby(start_of_day // _MOST_SCENES_IN_A_PART)]

    def counted() -> Iterator[Part]:
        for part in parts_of_rows(
            transaction, DeparturesStage, version, pieces, SECONDS_A_SCENE, "Daily OBS−CALC", progress
        ):
            accepted.update({(pd.Timestamp(day), platform): count for day, platform, count in part.notes["accepted"]})
            yield part

    transaction.append_parts(counted())
    return accepted


def _thinned(scenes: pd.DataFrame, most: int) -> pd.DataFrame:
    """Evenly, by whole fields of regard."""
    by_day = scenes.groupby(_DAY)["regard"]
    kept: pd.Series[bool] = (by_day.rank("dense") - 1) % np.ceil(by_day.transform("size") / most) == 0
    return scenes[kept]
