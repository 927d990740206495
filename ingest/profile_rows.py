"""Rows of the table `profiles`, with ids that depend on nothing but the profile."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..engine.physics import ascent, humidity
from ..engine.physics.arrays import Floats, Integers
from ..engine.physics.sphere import wrap_longitude
from ..sql.columns import lists_from_flat
from ..sql.versions import digest
from .checks import IMPOSSIBLE_VALUES, impossible_levels, with_possible_surface
from .records import Profile

HUMIDITIES = ("specific_humidity", "dewpoint_k", "relative_humidity_pct")
STATE_COLUMNS = ("pressure_hpa", "temperature_k", *HUMIDITIES, "ozone_ppmv")
# After pressure, time and height settle the order of the levels.
LEVEL_COLUMNS = (
    *("pressure_hpa", "elapsed_s", "height_m", *STATE_COLUMNS[1:], "balloon_latitude", "balloon_longitude"),
    *("pressure_uncertainty_hpa", "temperature_uncertainty_k", "relative_humidity_uncertainty_pct"),
)
NUMBERS = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction", "cloud_fraction", "cell_radius_km")
LABELS = (
    *("kind", "source", "site", "sonde_type", "serial_number", "fov_id", "processor", "cloudiness", "convergence"),
    *("producer_flags", "quality", "simulated", "rank"),
)
_CHECKED_AT_ONCE = 200


@dataclass(frozen=True)
class ProfileRow:
    head: dict[str, Any]
    levels: dict[str, Floats]  # from the ground up; only the columns that have a value


def profile_rows(profiles: Sequence[Profile], file_ids: Sequence[str]) -> Iterator[ProfileRow]:
    for first in range(0, len(profiles), _CHECKED_AT_ONCE):
        batch = profiles[first : first + _CHECKED_AT_ONCE]
        for profile, impossible in zip(batch, impossible_levels(batch), strict=True):
            yield _row(with_possible_surface(profile), impossible, file_ids)


def profile_row(profile: Profile, file_ids: Sequence[str]) -> ProfileRow:
    return next(profile_rows([profile], file_ids))


def _row(profile: Profile, impossible: Integers, file_ids: Sequence[str]) -> ProfileRow:
    names = [name for name in LEVEL_COLUMNS if getattr(profile, name) is not None]
    given = np.array([getattr(profile, name) for name in names], float)
    has_values = np.isfinite(given).any(axis=1) | (np.arange(len(names)) == 0)
    names, given = [name for name, has in zip(names, has_values, strict=True) if has], given[has_values]
    order = from_the_ground_up(given)
    in_file = dict(zip(names, given, strict=True))
    levels = dict(zip(names, given[:, order], strict=True))

    head = {name: getattr(profile, name) for name in LABELS}
    numbers = np.array([profile.latitude, profile.longitude, *(getattr(profile, name) for name in NUMBERS)], float)
    numbers[1] = wrap_longitude(numbers[1])
    place = (numbers[:2].round(6) + 0.0).tolist()  # adding zero makes -0.0 and 0.0 one place
    subject = _subject(profile, place)
    every = np.concatenate([place, numbers[2:], given[:, order].ravel()])
    described = f"{subject}{profile.time.isoformat()}{profile.marks}{list(head.values())}{names}".encode()
    content = hashlib.sha256(described + hashed_form(every).tobytes())

    marks = list(profile.marks)
    if profile.kind == "sonde":
        level_marks, found = _check_ascent(in_file, impossible)
        marks += found + ["file gives no position"] * bool(np.isnan(numbers[:2]).any())
        head["quality"] = "wind_only" if "wind only" in found else head["quality"]
        levels |= {"level_marks": level_marks[order].astype(float)} if level_marks.any() else {}
    elif impossible.any():
        marks.append(IMPOSSIBLE_VALUES)
        levels["level_marks"] = impossible[order].astype(float)
    # Format 1 checked only sondes, and not their ozone. Such a copy must be superseded when its file is read again.
    unchecked_before = impossible & ascent.LevelMark.IMPOSSIBLE_OZONE.value if profile.kind == "sonde" else impossible
    if unchecked_before.any():
        content.update(IMPOSSIBLE_VALUES.encode())
    measured_hpa = _measured_hpa(levels)
    head |= dict(zip(("latitude", "longitude", *NUMBERS), numbers.tolist(), strict=True)) | {
        "profile_id": f"{profile.time:%Y%m%dT%H%M}-{profile.kind}-{content.hexdigest()[:14]}",
        "subject": subject,
        "time": profile.time,
        "top_hpa": measured_hpa[-1] if len(measured_hpa) else np.nan,
        "marks": marks,
        "file_ids": list(file_ids),
    }
    return ProfileRow(head, levels)


def hashed_form(values: Floats) -> Floats:
    """With one pattern of bits for all NaNs, and one for both zeros."""
    hashed = np.asarray(values + 0.0, "<f8")
    hashed[np.isnan(hashed)] = np.inf
    return hashed


def rows_as_bytes(matrix: NDArray[Any]) -> list[bytes]:
    """As `tobytes` of each row."""
    rows = np.ascontiguousarray(matrix)
    return list(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist())


def _subject(profile: Profile, place: list[float]) -> str:
    # A sonde's site, launch and instrument say which it is, even after its position has been corrected.
    where: object = profile.fov_id or (None if profile.kind == "sonde" and profile.site else str(place))
    if profile.site is None and np.isnan(place[0]):  # nothing but its values tells it from another station's
        where = digest([str(value) for value in profile.temperature_k])
    when = (profile.nominal_time or profile.time).isoformat() if profile.fov_id is None else None
    return digest(
        [profile.kind, profile.source, profile.site, when, where, profile.serial_number or profile.sonde_type]
    )


def from_the_ground_up(given: Floats) -> Integers:
    steps, order = np.diff(given[0]), np.arange(given.shape[1])
    if (steps < 0).all():
        return order
    return order[::-1] if (steps > 0).all() else np.lexsort((*given[:0:-1], -given[0]))


def _measured_hpa(levels: Mapping[str, Floats]) -> Floats:
    if "temperature_k" not in levels:
        return np.empty(0)
    temperature_k = ascent.usable("temperature_k", levels["temperature_k"], levels.get("level_marks", np.empty(0)))
    return np.asarray(levels["pressure_hpa"][np.isfinite(temperature_k) & (levels["pressure_hpa"] > 0)])


def _check_ascent(levels: Mapping[str, Floats], impossible: Integers) -> tuple[Integers, list[str]]:
    pressure_hpa = levels["pressure_hpa"]
    absent = np.full(len(pressure_hpa), np.nan)
    temperature_k = levels.get("temperature_k", absent)
    marks = ascent.mark_levels(pressure_hpa, levels.get("elapsed_s", absent), impossible)
    any_humidity = np.fmax.reduce([levels.get(name, absent) for name in HUMIDITIES])
    return marks, ascent.mark_ascent(pressure_hpa, temperature_k, any_humidity, marks)


def with_all_humidities(levels: Mapping[str, Floats]) -> dict[str, Floats]:
    pressure_hpa, temperature_k, specific, dewpoint_k, relative_pct = (levels[name] for name in STATE_COLUMNS[:5])
    with np.errstate(all="ignore"):
        if not np.isnan(dewpoint_k).all():
            specific = _or(specific, humidity.specific_humidity_from_dewpoint(dewpoint_k, pressure_hpa))
        if not np.isnan(relative_pct).all():
            from_relative = humidity.specific_humidity_from_relative(relative_pct, temperature_k, pressure_hpa)
            specific = _or(specific, from_relative)
        dewpoint_k = _or(dewpoint_k, humidity.dewpoint_k(specific, pressure_hpa))
        relative_pct = _or(relative_pct, humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa))
    return {**levels, **dict(zip(HUMIDITIES, (specific, dewpoint_k, relative_pct), strict=True))}


def _or(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def flat_levels(rows: Sequence[ProfileRow]) -> dict[str, Floats]:
    """The state of all the rows end to end, with all three measures of humidity."""
    absent = [np.full(len(row.levels["pressure_hpa"]), np.nan) for row in rows]
    return with_all_humidities(
        {
            name: np.concatenate(
                [np.empty(0), *(row.levels.get(name, none) for row, none in zip(rows, absent, strict=True))]
            )
            for name in STATE_COLUMNS
        }
    )


def level_lists(rows: Sequence[ProfileRow]) -> dict[str, pa.Array]:
    """The list columns. Beyond the state, a column that a profile lacks is an empty list."""
    lengths = [len(row.levels["pressure_hpa"]) for row in rows]
    lists = {name: lists_from_flat(flat, lengths) for name, flat in flat_levels(rows).items()}
    for name in {name for row in rows for name in row.levels} - set(STATE_COLUMNS):
        parts = [row.levels.get(name, np.empty(0)) for row in rows]
        lists[name] = lists_from_flat(np.concatenate(parts), [len(part) for part in parts])
    return lists
