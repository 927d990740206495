"""A user's table of spectra, one row a footprint."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instrument import CHANNEL_COUNT, CHANNELS, WAVENUMBERS, platform_name
from ...engine.physics.planck import planck_radiance
from ...errors import BadInput
from ..footprints import OPTIONAL_COLUMNS, footprint_rows
from ..records import Record, Spectra
from .headings import Table

_REQUIRED = ("platform", "time", "latitude", "longitude", "satellite_zenith_deg")
_COLDEST_SCENE_K, _HOTTEST_SCENE_K = 160.0, 360.0
_NOISE_ALLOWANCE = 0.2  # in radiance; several times the short-wave noise


def spectra_from(table: Table) -> Iterator[Record]:
    table.require_values(*_REQUIRED, "radiance")
    rows = table.rows.assign(
        platform=table.rows["platform"].map(platform_name),
        satellite_zenith_deg=table.rows["satellite_zenith_deg"].abs(),  # some sign it by the side of the swath
    )
    given = rows["channels"] if "channels" in rows else pd.Series(None, rows.index, object)
    channel_sets = pd.Series([_channels(cell, row) for row, cell in given.items()], rows.index, object)
    for _, group in rows.assign(channels=channel_sets).groupby(channel_sets.map(np.ndarray.tobytes), sort=False):
        channels = group["channels"].iloc[0]
        radiance = np.stack([_radiance(cell, channels, row) for row, cell in group["radiance"].items()])
        _check_unit(radiance, channels, group.index)
        footprints = footprint_rows(
            from_instrument=False,
            **{name: group[name] for name in (*_REQUIRED, *OPTIONAL_COLUMNS, "simulated") if name in group},
        )
        order = np.argsort(channels)
        yield Spectra(footprints, channels[order], radiance[:, order])


def _list_of_numbers(cell: Any, name: str, row: object) -> Floats:
    if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "fiu" or cell.ndim != 1:
        raise BadInput(f"row {row}: {name} must be a list of numbers, which takes a Parquet or netCDF file.")
    return cell


def _channels(cell: Any, row: object) -> Integers:
    if cell is None or cell is np.nan:
        return CHANNELS
    channels = _list_of_numbers(cell, "channels", row)
    if not len(channels) or not np.isin(channels, CHANNELS).all() or len(np.unique(channels)) < len(channels):
        raise BadInput(f"row {row}: channels must be different whole numbers from 1 to {CHANNEL_COUNT}.")
    return channels.astype(int)


def _radiance(cell: Any, channels: Integers, row: object) -> Floats:
    radiance = _list_of_numbers(cell, "radiance", row)
    if len(radiance) != len(channels):
        raise BadInput(
            f"row {row} has {len(radiance)} radiances for {len(channels)} channels. List them in a column channels."
        )
    return np.where(np.isfinite(radiance), radiance, np.nan).astype(np.float32)


def _check_unit(radiance: Floats, channels: Integers, rows: pd.Index) -> None:
    """The other units in use differ by factors of 100 or more, which no scene on Earth can hide."""
    wavenumber = WAVENUMBERS[channels - 1]
    too_low = radiance < planck_radiance(wavenumber, _COLDEST_SCENE_K) - _NOISE_ALLOWANCE
    too_high = radiance > planck_radiance(wavenumber, _HOTTEST_SCENE_K) + _NOISE_ALLOWANCE
    impossible = (too_low | too_high).sum(axis=1) > 0.2 * np.isfinite(radiance).sum(axis=1)
    if impossible.mean() > 0.5:  # a few such spectra are bad scenes, which the retrieval flags
        raise BadInput(
            f"row {rows[impossible][0]} and most others are outside {_COLDEST_SCENE_K:g} to {_HOTTEST_SCENE_K:g} K "
            "in brightness temperature. Give radiance in mW/(m² sr cm⁻¹)."
        )
