"""Level 1C scan lines in EUMETSAT's native format, record versions 4 and 5."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats, Integers
from ...errors import BadInput
from ..records import Record, Skipped
from . import iasi
from .eps_records import EpsRecord, Product, scaled
from .iasi import PIXELS

_SCALE_FACTORS, _SOUNDER = 1, 2  # subclasses
_BYTES = {5: 2_728_908, 4: 2_727_768}
_PLACES = 8700  # in a spectrum, of which 8461 are used
_EXTERNAL_CALIBRATION = 0x04
# Offsets in version 5. Version 4 has fewer quality flags, so all from the location on stands earlier.
_DEGRADED, _PROCESSING_MODE, _TIMES, _QUALITY, _QUALITY_DETAIL = 20, 29, 9122, 255_260, 255_620
_LOCATION, _SATELLITE_ANGLES, _SUN_ANGLES = 255_893, 256_853, 263_813
_SAMPLE_SPACING, _SAMPLE_RANGE, _SPECTRA = 276_777, 276_782, 276_790
_CLOUD_PCT, _LAND_PCT = 2_728_548, 2_728_668
_EARLIER_IN_VERSION_4 = 480


@dataclass(frozen=True)
class Line:
    pixels: dict[str, NDArray[Any]]
    channels: Integers
    counts: NDArray[np.int16]
    radiance_per_count: Floats


class Level1:
    runs_at_once = 1

    def __init__(self, product: Product) -> None:
        self._product = product
        self._bands: Floats | None = None

    def learn(self, record: EpsRecord) -> None:
        if record.subclass == _SCALE_FACTORS:
            bands = scaled(record.stored("i2", 22, 3, 10)).T[: max(int(record.stored("i2", 20)), 0)]
            self._bands = bands - np.array([iasi.SAMPLE_OF_CHANNEL_ZERO, iasi.SAMPLE_OF_CHANNEL_ZERO, 0.0])

    def decode(self, record: EpsRecord) -> Line | Skipped:
        if record.subclass != _SOUNDER or record.version not in _BYTES:
            raise BadInput(
                f"its record has subclass {record.subclass} and version {record.version}; versions 4 and 5 are read"
            )
        if len(record.content) != _BYTES[record.version]:
            raise BadInput(
                f"it has {len(record.content)} bytes, and version {record.version} has {_BYTES[record.version]}"
            )
        if self._bands is None:
            raise BadInput("no record of scale factors stands before it")
        if record.stored("u1", _PROCESSING_MODE) & _EXTERNAL_CALIBRATION:
            return Skipped("scan lines in external calibration, which do not scan the Earth", 1)
        is_5 = record.version == 5
        shift = 0 if is_5 else -_EARLIER_IN_VERSION_4
        spacing = int(record.stored("i4", _SAMPLE_SPACING + shift + 1)) / 10.0 ** int(
            record.stored("i1", _SAMPLE_SPACING + shift)
        )
        first, last = record.stored("i4", _SAMPLE_RANGE + shift, 2).tolist()
        channels = iasi.channels_of_samples(first, last, spacing)
        location, satellite, sun = (
            scaled(record.stored("i4", offset + shift, PIXELS, 2), 6)
            for offset in (_LOCATION, _SATELLITE_ANGLES, _SUN_ANGLES)
        )
        absent = np.full(PIXELS, np.nan)
        pixels = {
            "time": record.times(_TIMES, 30).repeat(4),
            "pixel": np.arange(PIXELS),
            "latitude": location[:, 1],
            "longitude": location[:, 0],
            "satellite_zenith_deg": satellite[:, 0],
            "solar_zenith_deg": sun[:, 0],
            "bad_bands": iasi.bad_bands(record.stored("u1", _QUALITY, PIXELS, 3 if is_5 else 1) != 0),
            "degraded": np.full(PIXELS, record.stored("u1", _DEGRADED, 2).any()),
            "quality_detail": record.stored("u2", _QUALITY_DETAIL, PIXELS).astype(float) if is_5 else absent,
            "cloud_fraction": scaled(record.stored("u1", _CLOUD_PCT, PIXELS), 2) if is_5 else absent,
            "land_fraction": scaled(record.stored("u1", _LAND_PCT, PIXELS), 2) if is_5 else absent,
        }
        counts = record.stored("i2", _SPECTRA + shift, PIXELS, _PLACES)[:, : len(channels)].astype(np.int16)
        return Line(pixels, channels, counts, iasi.radiance_per_count(self._bands, channels))

    def records(self, lines: list[Line], place: str) -> Iterator[Record]:
        for _, group in groupby(lines, lambda line: line.channels.tobytes() + line.radiance_per_count.tobytes()):
            first, *_ = alike = list(group)
            pixels = pd.DataFrame(
                {name: np.concatenate([line.pixels[name] for line in alike]) for name in first.pixels}
            )
            yield from iasi.spectra_of(
                pixels.assign(platform=self._product.platform, processor=self._product.processor),
                first.channels,
                np.ma.masked_equal(np.concatenate([line.counts for line in alike]), np.iinfo(np.int16).min, copy=False),
                first.radiance_per_count,
                self._product.rank,
                place,
            )
