"""CrIS radiances in BUFR, at either resolution: WMO's sequence 310060 and those that extend it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instruments import Instrument
from ...errors import BadInput
from ..records import Apodisation, Record, Remark
from . import cris, level1, sounder_bufr
from .bufr import Subsets
from .sounder_bufr import CHANNEL, FIELD_OF_VIEW, has_bits

CODE = 620  # in WMO's Common Code Table C-8
_PLATFORMS = {224: "Suomi-NPP", 225: "NOAA-20", 226: "NOAA-21"}
_FIELD_OF_REGARD, _LAND_FRACTION, _RADIANCE, _OVERALL_QUALITY = 5045, 21166, 14044, 33003
_BAND = (6029, 6029, 25140, 25141)  # the first and last wavenumber in m⁻¹, and the first and last channel
_MILLIWATTS_A_WATT = 1000

_RADIANCE_TYPE, _TYPE_WIDTH = 2165, 15
_APODISED, _UNAPODISED, _RECONSTRUCTED, _CLOUD_CLEARED = 4, 5, 6, 7
_BAND_QUALITY, _QUALITY_WIDTH = 33077, 19
# Overall, radiometric and spectral calibration, the raw data, a large fringe count error, and bit trimming.
_INVALID_BAND, _INVALID_PLACE = (2, 5, 7, 10, 11, 12), 3
_HIGHLY_SUSPECT_OR_UNFIT = (2, 3)


def records_of(subsets: Subsets) -> Iterator[Record]:
    columns = sounder_bufr.channel_columns(subsets, CHANNEL, _RADIANCE)
    if not len(columns):
        raise BadInput("it is from CrIS, but has no radiances")
    instrument, apodisation = _resolution(subsets), _apodisation(subsets)
    if has_bits(subsets.first(_RADIANCE_TYPE), _TYPE_WIDTH, _CLOUD_CLEARED).any():
        raise BadInput("its radiances are cloud-cleared, and so not those of single footprints")
    if has_bits(subsets.first(_RADIANCE_TYPE), _TYPE_WIDTH, _RECONSTRUCTED).any():
        yield Remark("its radiances are reconstructed from principal components, so their noise is not CrIS's.")
    if len(subsets.runs(CHANNEL, _RADIANCE)) > len(columns):
        yield Remark(cris.GUARDS_LEFT_OUT)
    for alike in sounder_bufr.by_channel_list(subsets, columns):
        yield from _read_spectra(alike, columns, instrument, apodisation)


def _bands_of(instrument: Instrument) -> Floats:
    """As `_BAND`, a row for each."""
    first = np.array(instrument.band_first_channels)
    last = np.append(first[1:] - 1, instrument.channel_count)
    return np.column_stack([100 * instrument.wavenumber_of(first), 100 * instrument.wavenumber_of(last), first, last])


def _resolution(subsets: Subsets) -> Instrument:
    """The same channel number is another wavenumber at the other resolution, so only the limits of the bands tell."""
    given = subsets.values[:, subsets.runs(*_BAND)[:, None] + np.arange(len(_BAND))]
    for instrument in cris.RESOLUTIONS:
        bands = _bands_of(instrument)
        if given.shape[1:] == bands.shape and (np.abs(given - bands) < 0.5).all():
            return instrument
    found = ", ".join(f"{low / 100:g}-{high / 100:g} cm⁻¹ in {first:g}-{last:g}" for low, high, first, last in given[0])
    raise BadInput(f"its bands and their channels ({found or 'none'}) are not CrIS's at normal or at full resolution")


def _apodisation(subsets: Subsets) -> Apodisation:
    """The flag does not name the function. NOAA's is Hamming's."""
    apodised, raw = (has_bits(subsets.first(_RADIANCE_TYPE), _TYPE_WIDTH, bit) for bit in (_APODISED, _UNAPODISED))
    if apodised.all() and not raw.any():
        return "hamming"
    if raw.all() and not apodised.any():
        return "none"
    raise BadInput("its radiance type flags (002165) do not say whether its spectra are apodised")


def _read_spectra(
    subsets: Subsets, all_columns: Integers, instrument: Instrument, apodisation: Apodisation
) -> Iterator[Record]:
    channels, columns = sounder_bufr.channels_in_order(subsets, all_columns, 1, instrument)
    yield from level1.spectra_of(
        _pixels(subsets, instrument),
        instrument,
        channels,
        _MILLIWATTS_A_WATT * subsets.values[:, columns + 1],
        rank=level1.rank_of("BUFR", correction=subsets.correction),
        apodisation=apodisation,
    )


def _pixels(subsets: Subsets, instrument: Instrument) -> pd.DataFrame:
    detectors, detector = instrument.scan.detectors, subsets.first(FIELD_OF_VIEW)
    detector = np.where((detector >= 1) & (detector <= detectors), detector, np.nan)
    flags = subsets.values[:, subsets.columns(_BAND_QUALITY)]
    if flags.shape[1] != len(instrument.band_first_channels):
        raise BadInput("it does not have quality flags (033077) for each of its three bands")
    is_suspect = np.isin(subsets.first(_OVERALL_QUALITY), _HIGHLY_SUSPECT_OR_UNFIT)
    return sounder_bufr.pixels_of(subsets, "CrIS", _PLATFORMS).assign(
        pixel=detectors * (subsets.first(_FIELD_OF_REGARD) - 1) + detector - 1,
        land_fraction=subsets.first(_LAND_FRACTION).round(3),
        bad_bands=has_bits(flags, _QUALITY_WIDTH, *_INVALID_BAND) @ [1, 2, 4],
        degraded=is_suspect | has_bits(flags, _QUALITY_WIDTH, _INVALID_PLACE).any(axis=1),
        quality_detail=np.bitwise_or.reduce(np.nan_to_num(flags).astype(int), axis=1),
    )
