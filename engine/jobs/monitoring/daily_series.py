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
from ...physics.arrays import Floats, Times
from ...physics.instrument import CHANNEL_COUNT, CHANNELS
from ..common.exclusions import excluded_readings, exclusions_in_force, is_excluded
from ..departures.recipe import DeparturesRecipe
from ..departures.worker import BLOCK
from ..validation.recipe import ValidationRecipe

_SITES_AT_ONCE = 10
_FEWEST_GROUPS = 3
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


def site_panels(snapshot: Snapshot, validation: Version, watched: tuple[str, ...]) -> Iterator[Panel]:
    recipe = ValidationRecipe.of(validation)
    about = {"test": recipe.test, "reference": recipe.reference}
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
    about = {"test": "obs-calc", "reference": DeparturesRecipe.of(departures).reference, "variable": "bt"}
    exclusions = exclusions_in_force(snapshot)
    whole = []

    def without_excluded(panel: Panel) -> Panel:
        time = pd.Series(panel.days.astype("datetime64[s]"))
        first = panel.position.astype(int)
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
            values = a.values[of_a] - b.values[of_b]
            weights = 2 / (1 / a.weights[of_a] + 1 / b.weights[of_b])
            yield Panel(keys, days, a.position, values, weights, a.simulated or b.simulated, watched=False)


def _of_channels(snapshot: Snapshot, departures: Version, keys: dict[str, Any]) -> Panel:
    stored = snapshot.arrow(_OF_PLATFORM, id=departures.id, platform=keys["platform"])
    days, day = np.unique(stored["day"].to_numpy(), return_inverse=True)
    values = np.full((len(days), CHANNEL_COUNT), np.nan, np.float32)
    weights = np.zeros((len(days), 1))
    weights[day, 0] = day_weights(stored["overpasses"].to_numpy())
    first_channel = stored["first_channel"].to_numpy()
    for first in np.unique(first_channel):
        own = np.flatnonzero(first_channel == first)
        block = pc.list_flatten(stored["mean_k"].take(own)).to_numpy()
        values[day[own], first - 1 : first - 1 + BLOCK] = block.reshape(len(own), -1)
    return Panel(keys, days, CHANNELS.astype(float), values, weights, pc.any(stored["simulated"]).as_py())
