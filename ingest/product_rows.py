"""Rows of the table `profiles` for many pixels at once. `profile_rows` is the plain twin, and gives the same ids."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..engine.physics import ascent, possible
from ..engine.physics.arrays import Booleans, Floats, Integers
from ..engine.physics.sphere import wrap_longitude
from ..sql.columns import lists_from_flat
from ..sql.versions import digest_of_text
from . import checks
from .footprints import spelled_times
from .profile_rows import (
    LABELS,
    NUMBERS,
    STATE_COLUMNS,
    from_the_ground_up,
    hashed_form,
    rows_as_bytes,
    with_all_humidities,
)
from .records import PixelProfiles

_KIND = "product"


@dataclass(frozen=True)
class _Runs:
    """Where each profile lies in a column that holds the levels of all, end to end. None is empty."""

    lengths: Integers

    @cached_property
    def ends(self) -> Integers:
        return np.cumsum(self.lengths)

    @cached_property
    def starts(self) -> Integers:
        return self.ends - self.lengths

    def any(self, at_levels: Booleans) -> Booleans:
        return np.logical_or.reduceat(at_levels, self.starts)

    def on_levels(self, by_profile: Any) -> Any:
        return np.repeat(by_profile, self.lengths)


def product_rows(given: PixelProfiles, file_ids: Sequence[str], *, simulated: bool) -> dict[str, Any]:
    """By column of the table."""
    heads = given.heads
    levels, runs = _from_the_ground_up(given)
    level_marks = checks.impossible_in_columns(levels, is_sonde=False)
    is_marked = runs.any(level_marks > 0)

    numbers = {name: heads[name].to_numpy(float) for name in ("latitude", "longitude", *NUMBERS) if name in heads}
    numbers["longitude"] = wrap_longitude(numbers["longitude"])
    numbers, surface_marks = _with_possible_surface(numbers, levels, runs)
    labels = _labels(given, simulated)
    subjects = _subjects(given.source, labels["fov_id"])
    times = spelled_times(heads["time"], "T").to_pylist()
    descriptions = [
        f"{subject}{time}{marks}[{own_labels}]"
        for subject, time, marks, own_labels in zip(subjects, times, surface_marks, _spelled(labels), strict=True)
    ]
    hashes = _content_hashes(descriptions, numbers, levels, runs, is_marked)
    minutes = (time[:16].replace("-", "").replace(":", "") for time in times)
    marks = [
        [*own, checks.IMPOSSIBLE_VALUES] if has_impossible_level else own
        for own, has_impossible_level in zip(surface_marks, is_marked.tolist(), strict=True)
    ]
    absent = np.broadcast_to(np.nan, len(level_marks))
    state = with_all_humidities({name: levels.get(name, absent) for name in STATE_COLUMNS})
    return {
        **labels,
        **numbers,
        **{name: lists_from_flat(values, runs.lengths) for name, values in state.items()},
        "level_marks": lists_from_flat(
            level_marks.astype(np.int16)[runs.on_levels(is_marked)], runs.lengths * is_marked
        ),
        "profile_id": [f"{minute}-{_KIND}-{own}" for minute, own in zip(minutes, hashes, strict=True)],
        "subject": subjects,
        "time": heads["time"],
        "top_hpa": _top_hpa(levels, level_marks, runs),
        "marks": pa.array(marks, pa.list_(pa.string())),
        "file_ids": pa.repeat(pa.scalar(list(file_ids), pa.list_(pa.string())), len(heads)),
    }


def _from_the_ground_up(given: PixelProfiles) -> tuple[dict[str, Floats], _Runs]:
    """Files list their levels from the top. A profile that does otherwise is sorted by itself."""
    is_level, runs = given.is_level[:, ::-1], _Runs(given.is_level.sum(axis=1))
    names = [name for name in STATE_COLUMNS if name in given.levels]
    levels = {name: np.asarray(given.levels[name][:, ::-1][is_level], float) for name in names}
    is_out_of_order = np.diff(levels["pressure_hpa"], append=np.nan) >= 0
    is_out_of_order[runs.ends - 1] = False  # from one profile to the next
    for index in np.flatnonzero(runs.any(is_out_of_order)):
        own = slice(runs.starts[index], runs.ends[index])
        in_file = np.array([values[own][::-1] for values in levels.values()])
        for values, in_order in zip(levels.values(), in_file[:, from_the_ground_up(in_file)], strict=True):
            values[own] = in_order
    return levels, runs


def _with_possible_surface(
    numbers: Mapping[str, Floats], levels: Mapping[str, Floats], runs: _Runs
) -> tuple[dict[str, Floats], list[tuple[str, ...]]]:
    """As `checks.with_possible_surface`. Also gives each profile's marks."""
    surface_hpa, skin_k = numbers["surface_pressure_hpa"], numbers["skin_temperature_k"]
    is_underground = np.isfinite(levels["temperature_k"]) & (levels["pressure_hpa"] > runs.on_levels(surface_hpa))
    lowest_hpa, highest_hpa = possible.SURFACE_HPA
    has_bad_surface = (surface_hpa > highest_hpa) | ((surface_hpa < lowest_hpa) & runs.any(is_underground))
    has_bad_skin = possible.is_outside(skin_k, possible.SKIN_K)
    marks: list[tuple[str, ...]] = [()] * len(skin_k)
    for mark, has in ((checks.IMPOSSIBLE_SURFACE_PRESSURE, has_bad_surface), (checks.IMPOSSIBLE_SKIN, has_bad_skin)):
        for index in np.flatnonzero(has):
            marks[index] += (mark,)
    surface = {
        "surface_pressure_hpa": np.where(has_bad_surface, np.nan, surface_hpa),
        "skin_temperature_k": np.where(has_bad_skin, np.nan, skin_k),
    }
    return {**numbers, **surface}, marks


def _labels(given: PixelProfiles, simulated: bool) -> dict[str, list[Any]]:
    shared = {"kind": _KIND, "source": given.source, "simulated": simulated, "rank": given.rank}
    heads = given.heads
    return {name: _with_none(heads[name]) if name in heads else [shared.get(name)] * len(heads) for name in LABELS}


def _spelled(labels: Mapping[str, list[Any]]) -> Iterator[str]:
    """Each profile's labels as in the `repr` of their list. Most are shared, and each is spelled once."""
    columns = []
    for values in labels.values():
        spellings = {value: repr(value) for value in set(values)}
        columns.append(map(spellings.__getitem__, values))
    return map(", ".join, zip(*columns, strict=True))


def _with_none(column: "pd.Series[Any]") -> list[Any]:
    return list(np.where(column.isna(), np.array(None), column.to_numpy(object)))


def _subjects(source: str, fov_ids: list[str]) -> list[str]:
    """The digest of a list of kind, source, site, time, footprint and sonde. JSON escapes nothing in a pixel's id."""
    start = f"[{json.dumps(_KIND)}, {json.dumps(source)}, null, null"
    return [digest_of_text(f'{start}, "{fov_id}", null]') for fov_id in fov_ids]


def _content_hashes(
    descriptions: list[str],
    numbers: Mapping[str, Floats],
    levels: Mapping[str, Floats],
    runs: _Runs,
    is_marked: Booleans,
) -> list[str]:
    absent = np.full(len(descriptions), np.nan)
    place = [numbers[name].round(6) for name in ("latitude", "longitude")]
    heads = hashed_form(np.column_stack([*place, *(numbers.get(name, absent) for name in NUMBERS)]))
    columns = {name: hashed_form(values).data for name, values in levels.items()}
    has_values = list(zip(*(runs.any(np.isfinite(values)).tolist() for values in levels.values()), strict=True))
    names = {has: list(compress(columns, has)) for has in set(has_values)}
    spelled_names = {has: str(own) for has, own in names.items()}
    hashes = []
    for description, head, has, start, end, has_mark in zip(
        descriptions, rows_as_bytes(heads), has_values, runs.starts.tolist(), runs.ends.tolist(), is_marked, strict=True
    ):
        parts = [(description + spelled_names[has]).encode(), head, *[columns[name][start:end] for name in names[has]]]
        if has_mark:
            parts.append(checks.IMPOSSIBLE_VALUES.encode())
        hashes.append(hashlib.sha256(b"".join(parts)).hexdigest()[:14])
    return hashes


def _top_hpa(levels: Mapping[str, Floats], level_marks: Integers, runs: _Runs) -> Floats:
    is_measured = np.isfinite(ascent.usable("temperature_k", levels["temperature_k"], level_marks))
    return np.fmin.reduceat(np.where(is_measured, levels["pressure_hpa"], np.nan), runs.starts)
