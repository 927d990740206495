"""A user's table of spectra, one row a footprint."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....engine.physics.arrays import Integers
from ....engine.physics.instruments import platform_name
from ....errors import BadInput
from ...footprints import OPTIONAL_COLUMNS, footprint_rows
from ...records import ReadOptions, Record, Remark, Spectra
from .. import cris, radiances
from . import lists
from .instruments import Layout, check_scan, layout_of, texts_of
from .table import Table

_REQUIRED = ("platform", "time", "latitude", "longitude", "satellite_zenith_deg")


def spectra_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    table.require_values(*_REQUIRED, "radiance")
    # Some sign the angle by the side of the swath.
    rows = table.rows.assign(satellite_zenith_deg=table.rows["satellite_zenith_deg"].abs())
    groups = _by_layout(table, options)
    footprints = {}
    for instrument in dict.fromkeys(layout.instrument for layout, _ in groups):
        is_own = np.zeros(len(rows), bool)
        is_own[np.concatenate([places for layout, places in groups if layout.instrument is instrument])] = True
        check_scan(table, instrument, is_own)
        columns = {name: rows[name][is_own] for name in (*_REQUIRED, *OPTIONAL_COLUMNS, "simulated") if name in rows}
        own = footprint_rows(from_instrument=False, instrument=instrument, **columns)
        footprints[instrument] = own.set_axis(np.flatnonzero(is_own))
    for layout, places in groups:
        if layout.has_guards:
            yield Remark(cris.GUARDS_LEFT_OUT)
        yield Spectra(
            footprints[layout.instrument].loc[places].reset_index(drop=True),
            layout.channels,
            _radiance(rows["radiance"].iloc[places], layout),
            instrument=layout.instrument,
            apodisation=layout.apodisation,
        )


def _by_layout(table: Table, options: ReadOptions) -> list[tuple[Layout, Integers]]:
    """Each with the places of its rows. Only the first of the rows that look alike is checked, which is far quicker."""
    rows, platforms = table.rows, table.rows["platform"].tolist()
    names, apodisations = texts_of(table, "instrument", options.instrument), texts_of(table, "apodisation")
    channels = rows["channels"].tolist() if "channels" in rows else [None] * len(rows)
    values = rows["radiance"].tolist()
    looks = zip(platforms, names, apodisations, map(_look_of, channels), map(_size_of, values), strict=True)
    alike = defaultdict(list)
    for place, look in enumerate(looks):
        alike[look].append(place)
    groups: dict[Hashable, tuple[Layout, list[int]]] = {}
    for places in alike.values():
        first = places[0]
        layout = layout_of(
            rows.index[first],
            platform=platform_name(platforms[first]),
            name=names[first],
            apodisation=apodisations[first],
            channels=channels[first],
            values=values[first],
        )
        key = (layout.instrument, layout.apodisation, layout.channels.tobytes(), layout.places.tobytes())
        groups.setdefault(key, (layout, []))[1].extend(places)
    return [(layout, np.sort(places)) for layout, places in groups.values()]


def _look_of(cell: Any) -> Hashable:
    if not isinstance(cell, np.ndarray):
        return repr(cell)
    return repr(cell.tolist()) if cell.dtype.hasobject else (cell.dtype, cell.shape, cell.tobytes())


def _size_of(cell: Any) -> int | None:
    return cell.size if isinstance(cell, np.ndarray) else None


def _radiance(cells: "pd.Series[Any]", layout: Layout) -> Any:
    radiance = lists.matrix_by_channel(cells, "radiance", layout.length)[:, layout.places]
    # A few such spectra are bad scenes, which the retrieval flags.
    impossible = radiances.is_impossible(radiance, layout.instrument.wavenumber_of(layout.channels))
    if impossible.mean() > 0.5:
        raise BadInput(f"row {cells.index[impossible][0]} and most others are {lists.IMPOSSIBLE_RADIANCE}")
    if layout.apodisation:
        doubt = radiances.against_apodisation(radiance, layout.instrument, layout.channels, layout.apodisation)
        if doubt:
            raise BadInput(f"from row {cells.index[0]} on, {doubt}. Correct the column apodisation.")
    return radiance
