"""What users have excluded from statistics. The data itself stays."""

from typing import Any

import numpy as np
import pandas as pd

from ....sql.snapshot import Snapshot
from ...physics.arrays import Booleans, Integers
from ...physics.instruments import Instrument
from .recipe import ChannelRanges


def exclusions_in_force(snapshot: Snapshot) -> pd.DataFrame:
    return snapshot.frame("FROM exclusions WHERE NOT lifted")


def is_excluded(snapshot: Snapshot, rows: pd.DataFrame) -> Booleans:
    """By their time, and whichever of site, platform and sonde type they have."""
    excluded = np.zeros(len(rows), bool)
    exclusions = exclusions_in_force(snapshot)
    for each in exclusions[exclusions["first_channel"].isna()].to_dict("records"):
        matches = _in_period(rows["time"], each)
        for name in ("site", "platform", "sonde_type"):
            if pd.notna(each[name]):
                matches = matches & (name in rows and (rows[name] == each[name]).to_numpy(bool, na_value=False))
        excluded |= matches
    return excluded


def channel_exclusions(snapshot: Snapshot, instrument: Instrument) -> pd.DataFrame:
    """With the neighbours into which apodising spreads a bad channel."""
    given = snapshot.frame("FROM exclusions WHERE NOT lifted AND instrument = $name", name=instrument.name)
    reach = len(instrument.apodisation) // 2
    return given.assign(
        first_channel=(given["first_channel"] - reach).clip(lower=1),
        last_channel=(given["last_channel"] + reach).clip(upper=instrument.channel_count),
    )


def excluded_channels(snapshot: Snapshot, instrument: Instrument) -> ChannelRanges:
    """Ranges that are excluded at any time or on any platform, since a version fits one set of channels."""
    ranges = channel_exclusions(snapshot, instrument)[["first_channel", "last_channel"]].drop_duplicates()
    return sorted(ranges.astype(int).to_numpy().tolist())


def excluded_readings(
    exclusions: pd.DataFrame, platform: str, days: pd.Series, first: Integers, last: Integers
) -> Booleans:
    """(day, series), for series that run from channel `first` to channel `last`, by `channel_exclusions`."""
    excluded = np.zeros((len(days), len(first)), bool)
    for each in exclusions.to_dict("records"):
        if pd.isna(each["platform"]) or each["platform"] == platform:
            excluded |= np.outer(
                _in_period(days, each), (last >= each["first_channel"]) & (first <= each["last_channel"])
            )
    return excluded


def _in_period(time: pd.Series, exclusion: dict[Any, Any]) -> Booleans:
    day = time.dt.floor("D")
    return np.asarray(~((day < pd.Timestamp(exclusion["first_day"])) | (day > pd.Timestamp(exclusion["last_day"]))))
