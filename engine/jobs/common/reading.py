"""Spectra and profiles out of the archive, a batch at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....sql.columns import arrays_of
from ....sql.files import row_groups_with
from ....sql.snapshot import Snapshot
from ...forward.completion import Sounding
from ...physics.arrays import Floats, Integers
from ...physics.ascent import usable
from ...physics.instruments import DEFAULT_INSTRUMENT, Instrument
from ...physics.sonde_humidity import humidity_top
from ...physics.spectra import NO_CHANNELS
from .frames import rows_of

_BATCH = 64  # scenes that are worked on together; their spectra stay in the cache
READ_AT_ONCE = 16 * _BATCH


@dataclass(frozen=True)
class Observed:
    row: Any  # a row of the frame that was asked for, with its columns as attributes
    radiance: Floats  # on all channels, apodised as fits need it; NaN where it is missing, flagged or not usable


_TYPES_FROM_COPIES = """
SELECT profile_id, sonde_type FROM stored.ascents WHERE profile_id BETWEEN $first AND $last AND sonde_type IS NOT NULL
"""
_TRACK = "CASE WHEN profile_id IN (FROM stored.misplaced()) THEN [] ELSE {0} END AS {0}"
_CHANNEL_SETS = """
SELECT channel_set_id, channels, radiance_per_count, apodisation = 'none' AS is_raw FROM stored.channel_sets
WHERE coalesce(instrument, $default) = $instrument
"""
_FLAGGED = "SELECT spectrum_id, channels FROM {source} WHERE fov_id BETWEEN $first AND $last"


@dataclass(frozen=True)
class _ChannelSet:
    places: Integers | slice  # among all the channels
    radiance_per_count: Floats  # empty where radiances are stored
    is_raw: bool  # not yet apodised


def observed_batches(
    snapshot: Snapshot, footprints: pd.DataFrame, instrument: Instrument, *, without: Integers = NO_CHANNELS
) -> Iterator[list[Observed]]:
    """`footprints` has the columns fov_id and spectrum_id. Sorted by fov_id, each read takes only its own part.

    The channels `without` are given as missing.
    """
    channel_sets = _channel_sets(snapshot, instrument)
    band_bits = 1 << (instrument.bands - 1)
    unusable = np.union1d(np.flatnonzero(~instrument.is_usable), without - 1)
    for start in range(0, len(footprints), READ_AT_ONCE):
        wanted = footprints.iloc[start : start + READ_AT_ONCE]
        stored = _stored_spectra(snapshot, wanted)
        flagged = _flagged_channels(snapshot, wanted)
        rows = rows_of(wanted)
        for batch in (rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH)):
            radiances = np.empty((len(batch), instrument.channel_count))
            for row, radiance in zip(batch, radiances, strict=True):
                channel_set_id, bad_bands, values = stored[str(row.spectrum_id)]
                own = channel_sets[channel_set_id]
                if not isinstance(own.places, slice):
                    radiance[:] = np.nan
                radiance[own.places] = values * own.radiance_per_count if len(own.radiance_per_count) else values
                if bad_bands:
                    radiance[bad_bands & band_bits > 0] = np.nan
                if row.spectrum_id in flagged:
                    radiance[flagged[str(row.spectrum_id)] - 1] = np.nan
                if own.is_raw:
                    radiance[:] = instrument.apodised(radiance)
            radiances[:, unusable] = np.nan
            yield list(map(Observed, batch, radiances))


def _channel_sets(snapshot: Snapshot, instrument: Instrument) -> dict[str, _ChannelSet]:
    stored = snapshot.arrow(_CHANNEL_SETS, default=DEFAULT_INSTRUMENT.name, instrument=instrument.name)
    columns = stored[0].to_pylist(), arrays_of(stored[1]), arrays_of(stored[2]), stored[3].to_pylist()
    channel_sets = {}
    for key, channels, per_count, is_raw in zip(*columns, strict=True):
        places = slice(None) if np.array_equal(channels, instrument.channels) else channels.astype(int) - 1
        channel_sets[key] = _ChannelSet(places, per_count, bool(is_raw))
    return channel_sets


def _flagged_channels(snapshot: Snapshot, footprints: pd.DataFrame) -> dict[str, Integers]:
    """By the id of each spectrum that has any."""
    first, last = footprints["fov_id"].min(), footprints["fov_id"].max()
    if not snapshot.files_between("flagged_channels", first, last):
        return {}
    source = snapshot.between("flagged_channels", first, last)
    stored = snapshot.arrow(_FLAGGED.format(source=source), first=first, last=last)
    return {key: each.astype(int) for key, each in zip(stored[0].to_pylist(), arrays_of(stored[1]), strict=True)}


def _stored_spectra(snapshot: Snapshot, footprints: pd.DataFrame) -> dict[str, tuple[str, int, Floats]]:
    """By id: the channel set, the bad bands, and counts or radiances. Arrow reads long lists quicker than DuckDB."""
    fov_ids = sorted(footprints["fov_id"].tolist())
    wanted = set(footprints["spectrum_id"].tolist())
    found = {}
    columns = ["spectrum_id", "channel_set_id", "bad_bands", "counts", "radiance"]
    for path in snapshot.files_between("spectra", fov_ids[0], fov_ids[-1]):
        for group in row_groups_with(snapshot.folder / path, "fov_id", fov_ids, columns):
            heads = (column.to_pylist() for column in group.columns[:3])
            for key, channel_set_id, bad_bands, counts, radiance in zip(*heads, *group.columns[3:], strict=True):
                if key in wanted:
                    values = (counts if counts.is_valid else radiance).values.to_numpy(zero_copy_only=False)
                    found[key] = channel_set_id, bad_bands, values.copy()  # a view would keep its whole group
    return found


def calculated_spectra(snapshot: Snapshot, calculation_ids: Iterable[str], instrument: Instrument) -> dict[str, Floats]:
    """By id: the radiance from a user's own model on all channels, NaN where it gives none."""
    stored = snapshot.arrow(
        "SELECT id, channels, radiance FROM stored.calculations SEMI JOIN wanted USING (id)",
        wanted=pa.table({"id": list(calculation_ids)}),
    )
    spectra = {key: np.full(instrument.channel_count, np.nan) for key in stored["id"].to_pylist()}
    for spectrum, channels, radiance in zip(spectra.values(), *map(arrays_of, stored.columns[1:]), strict=True):
        spectrum[channels.astype(int) - 1] = radiance
    return spectra


def profile_fields(
    snapshot: Snapshot, profile_ids: Iterable[str], level_columns: Iterable[str]
) -> dict[str, dict[str, Any]]:
    """By id: each profile's kind, sonde type and surface pressure, and the named columns of its levels as arrays.

    A value that quality control has ruled out is NaN.
    """
    ids = sorted(set(profile_ids))
    names = list(level_columns)
    if not ids:
        return {}
    columns = ", ".join(_TRACK.format(name) if name.startswith("balloon_") else name for name in names)
    stored = snapshot.arrow(
        "SELECT profile_id, kind, sonde_type, coalesce(surface_pressure_hpa, 'nan') AS surface_pressure_hpa, "
        f"level_marks, {columns} FROM {snapshot.between('profiles', ids[0], ids[-1])} "
        "SEMI JOIN wanted USING (profile_id) "
        "WHERE profile_id BETWEEN $first AND $last",
        wanted=pa.table({"profile_id": ids}),
        first=ids[0],
        last=ids[-1],
    )
    levels = {name: arrays_of(stored[name]) for name in names}
    marks = arrays_of(stored["level_marks"])
    profiles = {
        head["profile_id"]: head | {name: usable(name, levels[name][index], marks[index]) for name in names}
        for index, head in enumerate(stored.drop_columns([*names, "level_marks"]).to_pylist())
    }
    untyped = {key for key, each in profiles.items() if each["kind"] == "sonde" and not each["sonde_type"]}
    if untyped:
        for key, sonde_type in snapshot.frame(_TYPES_FROM_COPIES, first=min(untyped), last=max(untyped)).to_numpy():
            if key in untyped:
                profiles[key]["sonde_type"] = sonde_type
    return profiles


def read_soundings(snapshot: Snapshot, profile_ids: Iterable[str]) -> dict[str, Sounding]:
    names = ("pressure_hpa", "temperature_k", "specific_humidity", "ozone_ppmv")
    soundings = {}
    for profile_id, fields in profile_fields(snapshot, profile_ids, names).items():
        levels = {name: fields[name] if len(fields[name]) else np.nan * fields["pressure_hpa"] for name in names}
        top_hpa = 0.0
        if fields["kind"] == "sonde":
            top_hpa, _ = humidity_top(fields["sonde_type"], levels["pressure_hpa"], levels["temperature_k"])
        soundings[profile_id] = Sounding(
            **levels, surface_pressure_hpa=fields["surface_pressure_hpa"], humidity_top_hpa=top_hpa
        )
    return soundings
