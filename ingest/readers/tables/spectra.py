"""A user's table of spectra, one row a footprint."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....engine.physics.instrument import platform_name
from ....errors import BadInput
from ...footprints import OPTIONAL_COLUMNS, footprint_rows
from ...records import Record, Spectra
from . import lists
from .table import Table

_REQUIRED = ("platform", "time", "latitude", "longitude", "satellite_zenith_deg")


def spectra_from(table: Table) -> Iterator[Record]:
    table.require_values(*_REQUIRED, "radiance")
    rows = table.rows.assign(
        platform=table.rows["platform"].map(platform_name),
        satellite_zenith_deg=table.rows["satellite_zenith_deg"].abs(),  # some sign it by the side of the swath
    )
    given = rows["channels"] if "channels" in rows else pd.Series(None, rows.index, object)
    channel_sets = pd.Series([lists.channels(cell, row) for row, cell in given.items()], rows.index, object)
    for _, group in rows.assign(channels=channel_sets).groupby(channel_sets.map(np.ndarray.tobytes), sort=False):
        channels = group["channels"].iloc[0]
        radiance = np.stack(
            [lists.by_channel(cell, "radiance", channels, row) for row, cell in group["radiance"].items()]
        )
        # A few such spectra are bad scenes, which the retrieval flags.
        if (impossible := lists.is_impossible_radiance(radiance, channels)).mean() > 0.5:
            raise BadInput(f"row {group.index[impossible][0]} and most others are {lists.IMPOSSIBLE_RADIANCE}")
        footprints = footprint_rows(
            from_instrument=False,
            **{name: group[name] for name in (*_REQUIRED, *OPTIONAL_COLUMNS, "simulated") if name in group},
        )
        order = np.argsort(channels)
        yield Spectra(footprints, channels[order], radiance[:, order])
