"""What the BUFR templates of AIRS and CrIS share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...engine.physics.instruments import Instrument
from ...errors import BadInput
from .bufr import Subsets

# Descriptors of WMO's Table B.
SATELLITE, INSTRUMENT, CHANNEL, FIELD_OF_VIEW = 1007, 2019, 5042, 5043
LATITUDE, LONGITUDE, SATELLITE_ZENITH, SOLAR_ZENITH, CLOUD_PCT = 5001, 6001, 7024, 7025, 20010


def pixels_of(subsets: Subsets, label: str, platforms: Mapping[int, str]) -> pd.DataFrame:
    """`platforms` are by their numbers in WMO's Common Code Table C-5."""
    satellites = subsets.first(SATELLITE)
    if len(unknown := satellites[~np.isin(satellites, list(platforms))]):
        raise BadInput(f"it is from {label} on satellite {unknown[0]:g}, which is not known to carry one")
    return pd.DataFrame(
        {
            "platform": [platforms[int(code)] for code in satellites],
            "time": subsets.times(),
            "latitude": subsets.first(LATITUDE).round(5),
            "longitude": subsets.first(LONGITUDE).round(5),
            "satellite_zenith_deg": subsets.first(SATELLITE_ZENITH).round(2),
            "solar_zenith_deg": subsets.first(SOLAR_ZENITH).round(2),
            "cloud_fraction": subsets.first(CLOUD_PCT) / 100,
        }
    )


def channel_columns(subsets: Subsets, *sequence: int) -> Integers:
    """Where each channel begins, in the first unbroken run. Later runs are guard channels or another instrument's."""
    starts = subsets.runs(*sequence)
    return starts[starts == starts[:1] + len(sequence) * np.arange(len(starts))] if len(starts) else starts


def by_channel_list(subsets: Subsets, columns: Integers) -> list[Subsets]:
    """The subsets of a message need not have the same channels."""
    numbers = np.nan_to_num(subsets.values[:, columns])
    if (numbers == numbers[0]).all():
        return [subsets]
    group = np.unique(numbers, axis=0, return_inverse=True)[1].ravel()
    return [subsets.where(group == each) for each in range(group.max() + 1)]


def channels_in_order(
    subsets: Subsets, columns: Integers, to_value: int, instrument: Instrument
) -> tuple[Integers, Integers]:
    """The channels and their columns, without padding. A channel's value stands `to_value` columns after its number."""
    is_padding = np.isnan(subsets.values[0, columns]) & np.isnan(subsets.values[:, columns + to_value]).all(axis=0)
    columns = columns[~is_padding]
    numbers = subsets.values[0, columns]
    if not len(numbers) or not np.isin(numbers, instrument.channels).all() or len(np.unique(numbers)) < len(numbers):
        raise BadInput(f"its channels are not different numbers from 1 to {instrument.channel_count}")
    order = np.argsort(numbers)
    return numbers[order].astype(int), columns[order]


def has_bits(flags: Floats, width: int, *bits: int) -> Booleans:
    """Whether any is set. WMO numbers the bits of a flag table from 1 at the highest."""
    return np.asarray(np.nan_to_num(flags).astype(int) & sum(1 << (width - bit) for bit in bits) > 0)
