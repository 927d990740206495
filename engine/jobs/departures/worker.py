"""What a worker does with some days of OBS−CALC."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ....sql import Version
from ....sql.columns import lists_from_flat
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...physics.arrays import Floats
from ...physics.moments import counts_and_means, squares_about
from ...tuning.clear_scenes import cloud_signs
from ..common.rejections import cloud_rejections
from ..common.scenes import Matched, calculated, calculator_for
from .recipe import DeparturesRecipe

BLOCK = 100  # channels in a row; the macro departures_of knows it too
_OF_A_SERIES = ("day", "platform", "place", "daylight", "first_channel", "overpasses", "simulated", "mean_k")


class DeparturesWorker:
    """It takes whole days, and notes how many scenes of each it accepted."""

    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        self._version = version
        self._recipe = DeparturesRecipe.to_continue(version)
        self._calculator = calculator_for(self._recipe.surface, self._recipe.excluded_channels, self._recipe.sounder)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        accepted = []
        groups = list[dict[str, Any]]()
        strata = list[dict[str, Any]]()
        stratum_names = sorted(set(scenes["who"]))
        results = calculated(self._calculator, writer.snapshot, scenes)
        for (day, platform), own in groupby(results, lambda each: (each[0].day, each[0].platform)):
            keys, departures_k = self._accepted(
                (scene for _, scene in own if isinstance(scene, Matched)), stratum_names
            )
            accepted.append((day.isoformat(), platform, len(keys)))
            if not len(keys):
                continue
            whole = _summary(keys, departures_k)
            groups += ({"day": day, "platform": platform} | each for each in (whole, *_groups(keys, departures_k)))
            for index in np.unique(keys[:, -1]):
                place, _, daylight = stratum_names[int(index)].rpartition("/")
                labels = {"day": day, "platform": platform, "place": place, "daylight": daylight}
                rows = keys[:, -1] == index
                strata.append(labels | _summary(keys[rows], departures_k[rows], with_sd=False))
        writer.part.notes["accepted"] = accepted
        if groups:
            about = {"version_id": self._version.id}
            writer.append("departure_days", _by_block(groups) | about)
            series = _by_block(strata)
            writer.append("departure_series", {name: series[name] for name in _OF_A_SERIES} | about)

    def _accepted(self, scenes: Iterable[Matched], stratum_names: list[str]) -> tuple[Floats, Floats]:
        """Of one day and platform: the keys and the OBS−CALC of each scene that passes the recipe's tests."""
        calculator = self._calculator
        is_tested = self._recipe.scenes == "clear-ocean-night"
        keys, departures_k, signs, at_sea = [], [], [], []
        for scene in scenes:
            row = scene.observed.row
            calculation = scene.calculation
            own = [
                row.regard,
                row.overpass,
                row.simulated,
                row.detector,
                row.scan_position,
                stratum_names.index(row.who),
            ]
            keys.append([np.nan if pd.isna(each) else float(each) for each in own])
            departures_k.append(calculation.departure_k)
            if is_tested:
                signs.append(
                    cloud_signs(scene.observed.radiance, calculation, calculator.excluded, calculator.instrument)
                )
                at_sea.append(calculation.surface.origin == "sea")
        if not signs:
            return np.array(keys), np.array(departures_k)
        regard = np.unique([each[0] for each in keys], return_inverse=True)[1]
        clear = cloud_rejections(np.array(signs), regard, self._recipe.cloud).isna().to_numpy() & at_sea
        return np.array(keys)[clear], np.array(departures_k)[clear]


def _groups(keys: Floats, departures_k: Floats) -> Iterator[dict[str, Any]]:
    """The scenes of each detector and scan position."""
    for name, values in (("detector", keys[:, 3]), ("scan_position", keys[:, 4])):
        for each in np.unique(values[np.isfinite(values)]):
            yield {name: int(each)} | _summary(keys[values == each], departures_k[values == each])


def _summary(keys: Floats, departures_k: Floats, *, with_sd: bool = True) -> dict[str, Any]:
    _, overpass, simulated, *_ = keys.T
    count, mean_k = counts_and_means(departures_k)
    summary = {
        "overpasses": len(np.unique(overpass)),
        "simulated": bool(simulated.any()),
        "n": count.astype(np.int32),
        "mean_k": mean_k.astype(np.float32),
    }
    if with_sd:
        variance_k2 = squares_about(departures_k, mean_k) / np.where(count > 1, count - 1, np.nan)
        summary["sd_k"] = np.sqrt(variance_k2).astype(np.float32)
    return summary


def _by_block(groups: list[dict[str, Any]]) -> dict[str, Any]:
    table = pd.DataFrame(groups).reindex(columns=[*groups[0], *{"detector", "scan_position"} - groups[0].keys()])
    matrices = {name: np.stack(table.pop(name).tolist()) for name in ("n", "mean_k", "sd_k") if name in table}
    channel_count = matrices["n"].shape[1]
    starts = np.arange(0, channel_count, BLOCK)
    sums = np.add.reduceat(np.nan_to_num(matrices["mean_k"]), starts, axis=1, dtype=float)
    counts = np.add.reduceat(matrices["n"] > 0, starts, axis=1, dtype=float)
    block, group = np.nonzero(counts.T)
    columns: dict[str, Any] = {str(name): values for name, values in table.iloc[group].items()}
    columns |= {"first_channel": starts[block] + 1, "block_mean_k": sums[group, block] / counts[group, block]}
    for name, matrix in matrices.items():
        flat = np.concatenate(
            [matrix[counts[:, index] > 0, start : start + BLOCK].ravel() for index, start in enumerate(starts)]
        )
        columns[name] = lists_from_flat(flat, np.minimum(BLOCK, channel_count - starts[block]))
    return columns
