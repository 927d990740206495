"""Whose channels a row of a user's table has."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....engine.physics.arrays import Integers
from ....engine.physics.instruments import INSTRUMENTS, Instrument, instrument_named, instruments_on
from ....engine.physics.instruments.airs import AIRS
from ....engine.physics.instruments.iasi import IASI
from ....errors import BadInput, ObscalcError
from ...records import Apodisation
from .. import airs, cris
from . import cells, lists
from .headings import bare
from .table import Table

_IASI_WITH_A_SUFFIX = re.compile(r"iasi(?!ng).*")  # as IASI-B or IASI L1C; IASI-NG has other channels
_APODISATIONS: dict[str, Apodisation] = {
    "none": "none",
    "unapodised": "none",
    "unapodized": "none",
    "hamming": "hamming",
}


@dataclass(frozen=True)
class Layout:
    """What the lists of a row hold."""

    instrument: Instrument
    apodisation: Apodisation | None
    channels: Integers  # rising
    places: Integers  # of those channels in a list
    length: int  # of a list, with any guard channels

    @property
    def has_guards(self) -> bool:
        return self.length > len(self.channels)


def layout_of(
    row: object, *, platform: str | None, name: str | None, apodisation: str | None, channels: Any, values: Any
) -> Layout:
    """`name` is the instrument that the user gave, if any. `channels` and `values` are cells with lists."""
    whole_length = None if lists.is_given(channels) else int(np.size(values))
    instrument = _instrument(row, platform, name, whole_length)
    if instrument is AIRS and whole_length == airs.LEVEL_1C_CHANNELS:
        raise BadInput(f"row {row} has {whole_length} channels, {airs.LEVEL_1C}.")
    is_presumed = not name and not instruments_on(platform or "")
    if is_presumed and apodisation and apodisation.lower() in _APODISATIONS and whole_length != IASI.channel_count:
        raise BadInput(
            f"row {row}: its apodisation, {apodisation}, is not IASI's, and its platform does not tell its instrument. "
            "Add a column instrument, or give --instrument."
        )
    own_apodisation = _apodisation(row, instrument, apodisation)
    if instrument in cris.RESOLUTIONS and whole_length == _length_with_guards(instrument):
        places = instrument.channels - 1 + cris.GUARD_CHANNELS * (2 * instrument.bands - 1)
        return Layout(instrument, own_apodisation, instrument.channels, places, _length_with_guards(instrument))
    others = [each.name for each in INSTRUMENTS.values() if each is not instrument and _fits(each, whole_length)]
    if others:
        raise BadInput(
            f"row {row} has {whole_length} values, as a whole spectrum of {others[0]} has, but its instrument is "
            f"{instrument.name}. Name the right one in a column instrument, or list the channels in a column channels."
        )
    given = lists.channels(channels, instrument, row)
    order = np.argsort(given)
    return Layout(instrument, own_apodisation, given[order], order, len(given))


def _length_with_guards(instrument: Instrument) -> int:
    return instrument.channel_count + 2 * cris.GUARD_CHANNELS * len(instrument.band_first_channels)


def _fits(instrument: Instrument, whole_length: int | None) -> bool:
    is_guarded = instrument in cris.RESOLUTIONS and whole_length == _length_with_guards(instrument)
    return is_guarded or whole_length == instrument.channel_count


def _instrument(row: object, platform: str | None, name: str | None, whole_length: int | None) -> Instrument:
    carried = instruments_on(platform) if platform else []
    if name:
        named = _named(row, name)
        if carried and named not in carried:
            raise BadInput(f"row {row}: its instrument is {named.name}, but {platform} carries {carried[0].label}.")
        return named
    if len(carried) < 2:
        return (*carried, IASI)[0]
    if fitting := [each for each in carried if _fits(each, whole_length)]:
        return fitting[0]
    raise BadInput(
        f"row {row}: {platform} gives {' and '.join(each.name for each in carried)}, whose channel numbers differ, and "
        "only the length of a whole spectrum tells which this is. Add a column instrument, or give --instrument."
    )


def _named(row: object, name: str) -> Instrument:
    if _IASI_WITH_A_SUFFIX.fullmatch(bare(name)):
        return IASI
    try:
        return instrument_named(name)
    except ObscalcError:
        raise BadInput(
            f"row {row}: instrument is {name[:60]!r}, and must be one of {', '.join(INSTRUMENTS)}."
        ) from None


def _apodisation(row: object, instrument: Instrument, given: str | None) -> Apodisation | None:
    if not instrument.apodisation:
        return None
    if not given:
        raise BadInput(
            f"row {row} does not say whether its spectrum of {instrument.label} is apodised. "
            "Give none or hamming in a column apodisation."
        )
    if given.lower() not in _APODISATIONS:
        raise BadInput(f"row {row}: apodisation is {given[:60]!r}, and must be none or hamming.")
    return _APODISATIONS[given.lower()]


def texts_of(table: Table, name: str, otherwise: str | None = None) -> list[str | None]:
    """A column that the table may lack, or leave empty in some rows."""
    if name not in table.rows:
        return [otherwise] * len(table.rows)
    return [text or otherwise for text in table.rows[name].fillna("").tolist()]


def check_scan(table: Table, instrument: Instrument, is_own: Any) -> None:
    """`is_own` says which rows are of this instrument."""
    for name, most in (("scan_position", instrument.scan.positions), ("detector", instrument.scan.detectors)):
        if name in table.rows and (beyond := (table.rows[name] > most) & is_own).any():
            cells.refuse(table.as_given[name][0], beyond, f"outside 1 to {most}, as for {instrument.label}.")
