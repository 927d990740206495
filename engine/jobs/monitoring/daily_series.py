"""The archive's daily summaries, read as panels."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ....sql import Version
from ....sql.snapshot import Snapshot
from ...monitoring.daily import day_weights
from ...monitoring.panel import KEYS, Panel
from ...monitoring.record import STRATUM, Record, SondeChanges, by_sonde_type, daily_of, panel_of, seen_by_both
from ...monitoring.sampling import Daily
from ...physics.arrays import Floats, Integers, Times
from ...physics.instruments import Instrument
from ...validation.differences import VARIABLES
from ..common.exclusions import channel_exclusions, excluded_readings, is_excluded
from ..common.recipe import instrument_of
from ..departures.recipe import DeparturesRecipe
from ..departures.worker import BLOCK
from ..validation.recipe import ValidationRecipe

_MOST_VALUES_AT_ONCE = 20_000_000
_FEWEST_GROUPS = 3
_OF_A_VARIABLE = """
SELECT site, place, platform, daylight, day, overpasses, simulated, pressure_hpa, mean FROM stored.validation_series
WHERE version_id = $id AND variable = $variable ORDER BY platform, place, daylight, day
"""
_WHO_MEASURED = """
SELECT platform, place, daylight, day, max(overpasses) AS overpasses, bool_or(simulated) AS simulated
FROM stored.departure_series WHERE version_id = $id GROUP BY ALL ORDER BY ALL
"""
_OF_CHANNELS = """
SELECT row, first_channel, mean_k FROM stored.departure_series JOIN numbered USING (platform, place, daylight, day)
WHERE version_id = $id AND first_channel BETWEEN $first AND $last
"""
_OF_GROUPS = """
SELECT day, first_channel, overpasses, simulated, detector, scan_position,
       block_mean_k - median(block_mean_k) OVER others AS mean
FROM stored.departure_days
WHERE version_id = $id AND platform = $platform AND coalesce(detector, scan_position) IS NOT NULL
WINDOW others AS (PARTITION BY day, first_channel, detector IS NULL) QUALIFY count(*) OVER others >= $fewest
"""


def keys_of(**given: Any) -> dict[str, Any]:
    """All of `KEYS`, with None for those that are missing."""
    return dict.fromkeys(KEYS) | {name: value for name, value in given.items() if not pd.isna(value)}


def _matrices(rows: pd.DataFrame, along: str) -> tuple[Times, Floats, Floats, Floats]:
    days, day = np.unique(rows["day"].to_numpy(), return_inverse=True)
    position, series = np.unique(rows[along].to_numpy(), return_inverse=True)
    values = np.full((len(days), len(position)), np.nan)
    weights = np.zeros((len(days), len(position)))
    values[day, series] = rows["mean"]
    weights[day, series] = day_weights(rows["overpasses"].to_numpy(float))
    return days.astype("datetime64[D]"), position.astype(float), values, weights


def records_of(snapshot: Snapshot, validation: Version, sonde_changes: SondeChanges) -> Iterator[Record]:
    """One for each variable."""
    recipe = ValidationRecipe.of(validation)
    instrument = instrument_of(snapshot.require("retrieval", recipe.retrieval)).name if recipe.retrieval else None
    for variable in VARIABLES:
        stored = snapshot.arrow(_OF_A_VARIABLE, id=validation.id, variable=variable)
        if len(stored):
            rows = stored.drop_columns(["pressure_hpa", "mean"]).to_pandas(date_as_object=False)
            pressure_hpa, level = np.unique(pc.list_flatten(stored["pressure_hpa"]).to_numpy(), return_inverse=True)
            values = np.full((len(rows), len(pressure_hpa)), np.nan)
            row = np.repeat(np.arange(len(rows)), pc.list_value_length(stored["mean"]).to_numpy())
            values[row, level] = pc.list_flatten(stored["mean"]).to_numpy()
            keys = keys_of(test=recipe.test, reference=recipe.reference, variable=variable, instrument=instrument)
            yield Record(keys, rows, pressure_hpa, values, sonde_changes)


def spectral_panels(snapshot: Snapshot, departures: Version, sonde_changes: SondeChanges) -> Iterator[Panel]:
    """Each platform's channels; each detector and scan position less the day's median; platform less platform."""
    recipe = DeparturesRecipe.of(departures)
    about = {"test": "obs-calc", "reference": recipe.reference, "variable": "bt", "instrument": recipe.instrument}
    rows = snapshot.frame(_WHO_MEASURED, id=departures.id)
    platforms = sorted(rows["platform"].unique())
    for platform in platforms:
        own = rows[rows["platform"] == platform]
        blocks = _blocks_of(snapshot, departures, own)
        whole = _of_channels(
            keys_of(**about, platform=platform), by_sonde_type(own, sonde_changes), blocks, watched=True
        )
        yield whole
        groups = snapshot.frame(_OF_GROUPS, id=departures.id, platform=platform, fewest=_FEWEST_GROUPS)
        for (detector, scan_position), group in groups.groupby(["detector", "scan_position"], dropna=False):
            keys = keys_of(**about, platform=platform, detector=detector, scan_position=scan_position)
            panel = Panel(keys, *_matrices(group, "first_channel"), whole.simulated, width=BLOCK)
            when = pd.DataFrame({"time": panel.days.astype("datetime64[s]"), "platform": platform})
            _leave_out_excluded(snapshot, recipe.sounder, when, panel.position.astype(int), BLOCK, panel.values)
            yield panel
    for first, second in combinations(platforms, 2):
        both, of_first, of_second = seen_by_both(rows, first, second)
        if len(both):
            each = (_blocks_of(snapshot, departures, rows.iloc[own]) for own in (of_first, of_second))
            keys = keys_of(**about, platform=f"{first} less {second}")
            yield _of_channels(keys, both, map(np.subtract, *each), watched=False)


def _of_channels(keys: dict[str, Any], rows: pd.DataFrame, blocks: Iterator[Floats], *, watched: bool) -> Panel:
    daily = Daily.side_by_side([daily_of(rows, values) for values in blocks])
    channels = np.arange(1.0, daily.values.shape[1] + 1)
    return panel_of(keys, channels, daily, simulated=bool(rows["simulated"].any()), watched=watched)


def _blocks_of(snapshot: Snapshot, departures: Version, rows: pd.DataFrame) -> Iterator[Floats]:
    """(row, channel) for rows of one platform, as many channels at a time as memory allows."""
    numbered = rows[["platform", *STRATUM]].assign(day=rows["day"].dt.date, row=np.arange(len(rows)))
    when = rows.assign(time=rows["day"], site=rows["place"])
    width = BLOCK * max(_MOST_VALUES_AT_ONCE // (BLOCK * len(rows)), 1)
    instrument = instrument_of(departures)
    for start in range(0, instrument.channel_count, width):
        channels = instrument.channels[start : start + width]
        stored = snapshot.arrow(_OF_CHANNELS, id=departures.id, numbered=numbered, first=start + 1, last=start + width)
        values = np.full((len(rows), len(channels)), np.nan, np.float32)
        row = stored["row"].to_numpy()
        first_channel = stored["first_channel"].to_numpy()
        for first in np.unique(first_channel):
            own = np.flatnonzero(first_channel == first)
            block = pc.list_flatten(stored["mean_k"].take(own)).to_numpy().reshape(len(own), -1)
            values[row[own], first - 1 - start : first - 1 - start + BLOCK] = block
        _leave_out_excluded(snapshot, instrument, when, channels, 1, values)
        yield values


def _leave_out_excluded(
    snapshot: Snapshot, instrument: Instrument, rows: pd.DataFrame, first: Integers, width: int, values: Floats
) -> None:
    """In `values` by (row, series), for series of `width` channels from each `first`."""
    platform = rows["platform"].iloc[0]
    exclusions = channel_exclusions(snapshot, instrument)
    values[excluded_readings(exclusions, platform, rows["time"], first, first + width - 1)] = np.nan
    values[is_excluded(snapshot, rows)] = np.nan
