"""The archive's daily summaries as panels: series that share their days, and are neighbours in channel or level."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...sql import Version
from ...sql.snapshot import Snapshot
from ..monitoring.daily import day_weights
from ..physics.arrays import Floats, Integers, Times
from ..physics.instrument import CHANNEL_COUNT, CHANNELS
from .departures_stage import BLOCK
from .exclusions import excluded_readings, exclusions_in_force, is_excluded

KEYS = ("test", "reference", "platform", "detector", "scan_position", "site", "variable")
_SITES_AT_ONCE, _FEWEST_GROUPS = 10, 3
_OF_SITES = """
SELECT site, variable, day, pressure_hpa, total / n AS mean, overpasses, simulated FROM stored.validation_days
WHERE version_id = $id AND vertical = 'levels' AND NOT smoothed
  AND (site BETWEEN $first AND $last OR (site IS NULL AND $first IS NULL))
"""
_PLATFORMS = "SELECT DISTINCT platform FROM stored.departure_counts WHERE version_id = $id AND accepted > 0 ORDER BY 1"
_OF_PLATFORM = """
SELECT day, first_channel, overpasses, simulated, mean_k FROM stored.departure_days
WHERE version_id = $id AND platform = $platform AND detector IS NULL AND scan_position IS NULL
"""
_OF_GROUPS = """
SELECT day, first_channel, overpasses, simulated, detector, scan_position,
       block_mean_k - median(block_mean_k) OVER others AS mean
FROM stored.departure_days
WHERE version_id = $id AND platform = $platform AND coalesce(detector, scan_position) IS NOT NULL
WINDOW others AS (PARTITION BY day, first_channel, detector IS NULL) QUALIFY count(*) OVER others >= $fewest
"""


@dataclass(frozen=True)
class Panel:
    keys: dict[str, Any]  # of `KEYS`
    days: Times
    position: Floats  # rising: pressures, channels, or the first channels of blocks
    values: Floats  # (day, series)
    weights: Floats
    simulated: bool
    watched: bool = True  # if not, it has trends and no alerts
    width: int = 1  # channels in a series

    @property
    def day(self) -> Integers:
        return np.asarray((self.days - self.days[0]) // np.timedelta64(1, "D"))

    @property
    def is_spectral(self) -> bool:
        return bool(self.keys["variable"] == "bt")


def keys_of(**given: Any) -> dict[str, Any]:
    return {name: None if pd.isna(value := given.get(name)) else value for name in KEYS}


def _matrices(rows: pd.DataFrame, along: str) -> tuple[Times, Floats, Floats, Floats]:
    (days, day), (position, series) = (np.unique(rows[name].to_numpy(), return_inverse=True) for name in ("day", along))
    values, weights = np.full((len(days), len(position)), np.nan), np.zeros((len(days), len(position)))
    values[day, series], weights[day, series] = rows["mean"], day_weights(rows["overpasses"].to_numpy(float))
    return days.astype("datetime64[D]"), position.astype(float), values, weights


def site_panels(snapshot: Snapshot, validation: Version, watched: tuple[str, ...]) -> Iterator[Panel]:
    about = {name: validation.settings[name] for name in ("test", "reference")}
    sites = snapshot.column(
        "SELECT DISTINCT site FROM stored.validation_yields WHERE version_id = $id ORDER BY 1", id=validation.id
    )
    named = [site for site in sites if site is not None]
    groups = [named[start : start + _SITES_AT_ONCE] for start in range(0, len(named), _SITES_AT_ONCE)]
    for some in [*groups, [None]] if None in sites else groups:
        rows = snapshot.arrow(_OF_SITES, id=validation.id, first=some[0], last=some[-1]).to_pandas(
            date_as_object=False, strings_to_categorical=True
        )
        for (site, variable), own in rows.groupby(["site", "variable"], dropna=False):
            keys = keys_of(**about, site=site, variable=variable)
            yield Panel(keys, *_matrices(own, "pressure_hpa"), bool(own["simulated"].any()), variable in watched)


def spectral_panels(snapshot: Snapshot, departures: Version) -> Iterator[Panel]:
    """Each platform's channels; each detector and scan position less the day's median; platform less platform."""
    about = {"test": "obs-calc", "reference": departures.settings["reference"], "variable": "bt"}
    exclusions, whole = exclusions_in_force(snapshot), []

    def without_excluded(panel: Panel) -> Panel:
        time, first = pd.Series(panel.days.astype("datetime64[s]")), panel.position.astype(int)
        platform = panel.keys["platform"]
        panel.values[excluded_readings(exclusions, platform, time, first, first + panel.width - 1)] = np.nan
        panel.values[is_excluded(snapshot, pd.DataFrame({"time": time, "platform": platform}))] = np.nan
        return panel

    for platform in snapshot.column(_PLATFORMS, id=departures.id):
        whole.append(without_excluded(_of_channels(snapshot, departures, keys_of(**about, platform=platform))))
        yield whole[-1]
        rows = snapshot.frame(_OF_GROUPS, id=departures.id, platform=platform, fewest=_FEWEST_GROUPS)
        for (detector, scan_position), own in rows.groupby(["detector", "scan_position"], dropna=False):
            keys = keys_of(**about, platform=platform, detector=detector, scan_position=scan_position)
            yield without_excluded(Panel(keys, *_matrices(own, "first_channel"), whole[-1].simulated, width=BLOCK))
    for a, b in combinations(whole, 2):
        days, of_a, of_b = np.intersect1d(a.days, b.days, return_indices=True)
        if len(days):
            keys = a.keys | {"platform": f"{a.keys['platform']} less {b.keys['platform']}"}
            values, weights = a.values[of_a] - b.values[of_b], 2 / (1 / a.weights[of_a] + 1 / b.weights[of_b])
            yield Panel(keys, days, a.position, values, weights, a.simulated or b.simulated, watched=False)


def _of_channels(snapshot: Snapshot, departures: Version, keys: dict[str, Any]) -> Panel:
    stored = snapshot.arrow(_OF_PLATFORM, id=departures.id, platform=keys["platform"])
    days, day = np.unique(stored["day"].to_numpy(), return_inverse=True)
    values, weights = np.full((len(days), CHANNEL_COUNT), np.nan, np.float32), np.zeros((len(days), 1))
    weights[day, 0] = day_weights(stored["overpasses"].to_numpy())
    first_channel = stored["first_channel"].to_numpy()
    for first in np.unique(first_channel):
        own = np.flatnonzero(first_channel == first)
        block = pc.list_flatten(stored["mean_k"].take(own)).to_numpy()
        values[day[own], first - 1 : first - 1 + BLOCK] = block.reshape(len(own), -1)
    return Panel(keys, days, CHANNELS.astype(float), values, weights, pc.any(stored["simulated"]).as_py())
