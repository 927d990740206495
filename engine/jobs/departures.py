"""Daily summaries of OBS−CALC, with no bias correction and nothing fitted to them."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ...progress import Progress
from ...sql import Version, settings
from ...sql.columns import lists_from_flat
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..collocation.overpasses import label_overpasses
from ..forward.model import shipped_revision
from ..physics.arrays import Floats
from ..physics.instrument import CHANNEL_COUNT
from ..tuning.selection import cloud_signs
from .collocate import current_collocation, update_collocation
from .places import check_revisions, margin_days, sql_file
from .retrieve import SUBJECTS
from .scenes import Matched, calculated, with_reference_surface
from .surroundings import inputs_of, surface_for, with_surroundings
from .tuning_fit import cloud_rejections, fields_of_regard, place_rejections

REVISION = 1
NAME = "OBS−CALC"
BLOCK = 100  # channels in a row; the macro departures_of knows it too
_STARTS = np.arange(0, CHANNEL_COUNT, BLOCK)
_GROUPS_IN_A_FILE = 600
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
    recipe, new, collocation = version.settings, 0, transaction.require("collocation", version.parents[0], "")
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
    recipe, accepted, groups = version.settings, {}, list[dict[str, Any]]()
    if recipe["scenes"] != "all":
        scenes = scenes[place_rejections(scenes).isna()]
    scenes = _thinned(scenes.assign(regard=fields_of_regard(scenes)), recipe["most_scenes"]).sort_values(
        [*_DAY, "fov_id"]
    )
    scenes["overpass"] = label_overpasses(pd.factorize(scenes["platform"])[0], scenes["time"].to_numpy())
    results = calculated(transaction, scenes, version, "Daily OBS−CALC", progress)
    for (day, platform), own in groupby(results, lambda each: (each[0].day, each[0].platform)):
        found = [_of_scene(row, scene) for row, scene in own if isinstance(scene, Matched)]
        if not found:
            continue
        keys, departures_k, signs, at_sea = map(np.array, zip(*found, strict=True))
        if recipe["scenes"] != "all":
            regard = np.unique(keys[:, 0], return_inverse=True)[1]
            clear = cloud_rejections(signs, regard, recipe["cloud"]).isna().to_numpy() & at_sea
            keys, departures_k = keys[clear], departures_k[clear]
        accepted[day, platform] = len(keys)
        groups += ({"day": day, "platform": platform} | each for each in _groups(keys, departures_k))
        if len(groups) >= _GROUPS_IN_A_FILE:
            _write(transaction, version, groups)
            groups = []
    _write(transaction, version, groups)
    return accepted


def _thinned(scenes: pd.DataFrame, most: int) -> pd.DataFrame:
    """Evenly, by whole fields of regard."""
    by_day = scenes.groupby(_DAY)["regard"]
    kept: pd.Series[bool] = (by_day.rank("dense") - 1) % np.ceil(by_day.transform("size") / most) == 0
    return scenes[kept]


def _of_scene(row: Any, scene: Matched) -> tuple[list[float], Floats, Any, bool]:
    keys = [row.regard, row.overpass, row.simulated, row.detector, row.scan_position]
    calculation = scene.calculation
    return (
        [np.nan if pd.isna(each) else float(each) for each in keys],
        calculation.departure_k.astype(np.float32),
        cloud_signs(scene.observed.radiance, calculation),
        calculation.surface.origin == "sea",
    )


def _groups(keys: Floats, departures_k: Floats) -> Iterator[dict[str, Any]]:
    _, overpass, simulated, detector, scan_position = keys.T
    parts: list[tuple[dict[str, int], Any]] = [({}, np.ones(len(keys), bool))] if len(keys) else []
    for name, values in (("detector", detector), ("scan_position", scan_position)):
        parts += [({name: int(each)}, values == each) for each in np.unique(values[np.isfinite(values)])]
    for labels, rows in parts:
        known = np.isfinite(own := departures_k[rows])
        count = known.sum(axis=0)
        mean_k = np.where(known, own, 0).sum(axis=0, dtype=float) / np.where(count, count, np.nan)
        sd_k = np.sqrt(np.sum(np.where(known, own - mean_k, 0) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan))
        about = {"overpasses": len(np.unique(overpass[rows])), "simulated": bool(simulated[rows].any())}
        yield (
            labels
            | about
            | {"n": count.astype(np.int32), "mean_k": mean_k.astype(np.float32), "sd_k": sd_k.astype(np.float32)}
        )


def _write(transaction: Transaction, version: Version, groups: list[dict[str, Any]]) -> None:
    """Block by block, so that one channel's rows lie together."""
    if not groups:
        return
    table = pd.DataFrame(groups).reindex(columns=[*groups[0], *{"detector", "scan_position"} - groups[0].keys()])
    matrices = {name: np.stack(table.pop(name).tolist()) for name in ("n", "mean_k", "sd_k")}
    sums, counts = (
        np.add.reduceat(each, _STARTS, axis=1, dtype=float)
        for each in (np.nan_to_num(matrices["mean_k"]), matrices["n"] > 0)
    )
    block, group = np.nonzero(counts.T)
    columns: dict[str, Any] = {str(name): values for name, values in table.iloc[group].items()}
    columns |= {"first_channel": _STARTS[block] + 1, "block_mean_k": sums[group, block] / counts[group, block]}
    for name, matrix in matrices.items():
        flat = np.concatenate(
            [matrix[counts[:, index] > 0, start : start + BLOCK].ravel() for index, start in enumerate(_STARTS)]
        )
        columns[name] = lists_from_flat(flat, np.minimum(BLOCK, CHANNEL_COUNT - _STARTS[block]))
    transaction.append("departure_days", columns | {"version_id": version.id})
