"""Which instrument a job is to work on, and which of its channels the archive has."""

from itertools import chain

import numpy as np
import pandas as pd

from ....errors import ObscalcError
from ....sql import Version
from ....sql.snapshot import Snapshot
from ...physics.arrays import Integers
from ...physics.instruments import DEFAULT_INSTRUMENT, INSTRUMENTS, Instrument, instrument_named
from .frames import evenly
from .reading import observed_batches
from .recipe import instrument_of

_HELD = "SELECT DISTINCT coalesce(instrument, $default) FROM stored.channel_sets"
_ANY_SPECTRUM = "SELECT 1 FROM footprints WHERE spectrum_id IS NOT NULL AND instrument = $instrument LIMIT 1"
_SMALLEST_SET = "SELECT min(len(channels)) FROM stored.channel_sets WHERE coalesce(instrument, $default) = $instrument"
_SAMPLE = """
SELECT fov_id, spectrum_id FROM footprints WHERE spectrum_id IS NOT NULL AND instrument = $instrument
ORDER BY md5(fov_id) LIMIT $most
"""
_MOST_SAMPLED = 200


def instruments_in(snapshot: Snapshot) -> list[Instrument]:
    """Those that the archive has spectra of, the default one first."""
    held = {instrument_named(name) for name in snapshot.column(_HELD, default=DEFAULT_INSTRUMENT.name)}
    if len(held) > 1:  # a set of channels outlives spectra that were withdrawn
        held = {each for each in held if snapshot.column(_ANY_SPECTRUM, instrument=each.name)}
    return [each for each in INSTRUMENTS.values() if each in held]


def chosen_instrument(snapshot: Snapshot, asked: str | None, *built_on: Version | None) -> Instrument:
    """The one that is asked for, else that of the versions that the job builds on, else the archive's only one."""
    chosen = instrument_named(asked) if asked is not None else None
    for version in filter(None, built_on):
        own = instrument_of(version)
        if chosen not in (None, own):
            raise ObscalcError(f"The {version.kind} {version.id} is of {own.name}, and cannot serve {chosen.name}.")
        chosen = own
    held = instruments_in(snapshot)
    names = ", ".join(each.name for each in held)
    if chosen is None and len(held) > 1:
        raise ObscalcError(f"The archive has spectra of {names}. Choose one with --instrument.")
    if chosen is not None and held and chosen not in held:
        raise ObscalcError(f"The archive has no spectra of {chosen.name}, only of {names}.")
    return chosen or (held[0] if held else DEFAULT_INSTRUMENT)


def check_name_is_free(snapshot: Snapshot, kind: str, name: str, instrument: Instrument) -> None:
    """A name that moved to another instrument would stop the first one's updates, and take over its settings."""
    version = snapshot.find(kind, name)
    if version and instrument_of(version) is not instrument and instrument_of(version) in instruments_in(snapshot):
        raise ObscalcError(f"The {kind} '{name}' is of {instrument_of(version).name}. Give this one another name.")


def name_for(name: str, instrument: Instrument) -> str:
    """Of a kind of version of which each instrument has one in force."""
    return name if instrument is DEFAULT_INSTRUMENT else f"{name} of {instrument.name}"


def has_only_whole_spectra(snapshot: Snapshot, instrument: Instrument) -> bool:
    """Whether a fit can count on every channel, unless a whole band is flagged."""
    if instrument.bad_channels or instrument.apodisation:
        return False
    [fewest] = snapshot.column(_SMALLEST_SET, default=DEFAULT_INSTRUMENT.name, instrument=instrument.name)
    return fewest in (None, instrument.channel_count)


def usual_channels(snapshot: Snapshot, instrument: Instrument) -> Integers:
    """The channels that most of the archive's spectra have."""
    if has_only_whole_spectra(snapshot, instrument):
        return instrument.channels
    sample = snapshot.frame(_SAMPLE, instrument=instrument.name, most=_MOST_SAMPLED)
    return common_channels(snapshot, sample.sort_values("fov_id"), instrument, 0.5)


def common_channels(snapshot: Snapshot, footprints: pd.DataFrame, instrument: Instrument, share: float) -> Integers:
    """The channels that over this share of the footprints' spectra have, judged from a sample. With none, all."""
    observed = chain.from_iterable(observed_batches(snapshot, evenly(footprints, _MOST_SAMPLED), instrument))
    known = [np.isfinite(each.radiance) for each in observed]
    known = [each for each in known if each.any()]
    if len(footprints) and not known:
        raise ObscalcError(
            f"No spectrum of {instrument.label} has a channel to fit. Each is flagged"
            + (", or is unapodised and lacks the neighbours of its channels." if instrument.apodisation else ".")
        )
    return instrument.channels[np.mean(known, axis=0) > share if known else instrument.is_usable]
