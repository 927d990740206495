"""What the files of all sounders share: pixels along scan lines, and which version of a spectrum wins."""

import re
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Booleans, Integers
from ...engine.physics.instruments import Instrument
from ..footprints import footprint_rows
from ..records import Apodisation, Damage, Record, Spectra
from . import radiances

_FIRST_LAUNCH, _FAR_FUTURE = pd.Timestamp("2002-05-04"), pd.Timestamp("2100-01-01")


def rank_of(form: str, processed: str | None = None, processor: str | None = None, correction: int = 0) -> str:
    """A later processing wins. Of one processing, the native file has the most in it, and BUFR the least.

    Where a file does not say when it was processed, the higher version of the processor wins, and then the correction.
    """
    rank = f"{processed or '':14.14} {('BUFR', 'netCDF', 'native').index(form)}"
    if processed or not (processor or correction):
        return rank
    version = ".".join(number.zfill(5) for number in re.findall(r"\d+", processor or ""))
    return f"{rank} {version} {correction:03d}"


def placed(
    pixels: pd.DataFrame, instrument: Instrument, place: str = "", launch: pd.Timestamp = _FIRST_LAUNCH
) -> Generator[Record, None, Booleans]:
    """Which pixels can be stored. The columns are `pixel` (from 0) and those of the table `footprints`."""
    last_pixel = instrument.scan.positions * instrument.scan.detectors - 1
    sound = (pixels["latitude"].abs() <= 90) & (pixels["longitude"].abs() <= 360)
    sound &= pixels["time"].between(launch, _FAR_FUTURE) & pixels["pixel"].between(0, last_pixel)
    if not sound.all():
        yield Damage(f"{place}{(~sound).sum()} footprints have no valid time, position or pixel number.")
    return sound.to_numpy()


def footprints_of(pixels: pd.DataFrame, instrument: Instrument) -> pd.DataFrame:
    columns = {str(name): column for name, column in pixels.items() if name != "pixel"}
    columns["satellite_zenith_deg"] = pixels["satellite_zenith_deg"].abs()
    largest = {"satellite_zenith_deg": 89, "solar_zenith_deg": 180, "land_fraction": 1, "cloud_fraction": 1}
    for name in largest.keys() & columns.keys():
        columns[name] = columns[name].where(columns[name].between(0, largest[name]))
    return footprint_rows(
        from_instrument=True,
        instrument=instrument,
        scan_position=pixels["pixel"] // instrument.scan.detectors + 1,
        detector=pixels["pixel"] % instrument.scan.detectors + 1,
        **columns,
    )


def spectra_of(
    pixels: pd.DataFrame,
    instrument: Instrument,
    channels: Integers,
    radiance: NDArray[Any],
    *,
    rank: str,
    apodisation: Apodisation | None = None,
    flagged: Booleans | None = None,
    place: str = "",
) -> Iterator[Record]:
    """`radiance` and `flagged` are (pixel, channel), and the channels rise. `place` begins any message."""
    sound = yield from placed(pixels, instrument, place)
    if not sound.any():
        return
    kept = radiance[sound].astype(np.float32)
    trusted = kept[((pixels["bad_bands"] == 0) & ~pixels["degraded"]).to_numpy()[sound]]
    if radiances.is_impossible(trusted, instrument.wavenumber_of(channels)).sum() > len(trusted) / 2:
        yield Damage(f"{place}most spectra that it marks as sound are {radiances.IMPOSSIBLE}, so none went in.")
        return
    if apodisation and (doubt := radiances.against_apodisation(trusted, instrument, channels, apodisation)):
        yield Damage(f"{place}{doubt}, so none went in.")
        return
    yield Spectra(
        footprints_of(pixels[sound], instrument),
        channels,
        kept,
        rank=rank,
        instrument=instrument,
        apodisation=apodisation,
        flagged=None if flagged is None else flagged[sound],
    )
