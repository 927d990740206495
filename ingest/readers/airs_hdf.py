"""NASA's AIRS Level 1B infrared radiances (AIRIBRAD), in HDF4."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Booleans, Floats
from ...engine.physics.instruments.airs import AIRS
from ...errors import BadInput
from .. import limits
from ..leap_seconds import utc_from_tai93
from ..records import ReadOptions, Record
from . import airs, hdf4, level1
from .sample import Sample

_FILL = -9999
_LINES_AT_ONCE = 15
_REQUIRED = ("Time", "Latitude", "Longitude", "satzen", "state")
_OPTIONAL = {"solar_zenith_deg": "solzen", "land_fraction": "landFrac"}
_BAD_IN_A_LINE = 0b1111_0000  # of CalFlag: overflow, an anomaly in the offset or in the gain, and a pop
_BAD_IN_THE_GRANULE = 0b0110_1000  # of CalChanSummary: an anomaly in the offset or in the gain, and high noise
_BEST_DETECTOR_STATES = 2  # ExcludedChans is up to this where side A, side B or both are sound
_PROCESSED = re.compile(r'PRODUCTIONDATETIME\b.*?VALUE\s*=\s*"([^"]*)"', re.DOTALL)
_PROCESSOR = re.compile(r'PGEVERSION\b.*?VALUE\s*=\s*"([^"]*)"', re.DOTALL)


def recognises(sample: Sample) -> bool:
    """Any HDF4 file, since no other reader takes one."""
    return sample.head.startswith(hdf4.START)


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with hdf4.opened(path) as swath:
        line_count = _line_count(swath)
        airs.check_centres(AIRS.channels, _filled(_by_channel(swath, "nominal_freq")))
        always_bad = _bad_in_the_granule(swath)
        metadata = swath.text("coremetadata") + swath.text("coremetadata.0")
        processed, processor = (next(iter(pattern.findall(metadata)), None) for pattern in (_PROCESSED, _PROCESSOR))
        rank = level1.rank_of("native", re.sub(r"\D", "", processed or "") or None, processor)
        for first in range(0, line_count, _LINES_AT_ONCE):
            lines = slice(first, min(first + _LINES_AT_ONCE, line_count))
            flagged = always_bad | (swath.lines("CalFlag", lines).astype(int) & _BAD_IN_A_LINE > 0)
            yield from level1.spectra_of(
                _pixels(swath, lines).assign(processor=processor),
                AIRS,
                AIRS.channels,
                _filled(swath.lines("radiances", lines)).reshape(-1, AIRS.channel_count),
                rank=rank,
                flagged=np.repeat(flagged, AIRS.scan.positions, axis=0),
                place=f"scan lines {first + 1}-{lines.stop}: ",
            )


def _line_count(swath: hdf4.Swath) -> int:
    """Checks that all that is read has those lines. The place in a line is all that tells a footprint's position."""
    if "radiances" not in swath.shapes:
        raise BadInput("it is an HDF4 file with no field radiances. Of such files obscalc reads AIRS Level 1B.")
    if swath.shapes["radiances"][-1] == airs.LEVEL_1C_CHANNELS:
        raise BadInput(f"it has {airs.LEVEL_1C_CHANNELS} channels, {airs.LEVEL_1C} (AIRIBRAD).")
    line_count = swath.shapes["radiances"][0]
    limits.SCAN_LINES.check(line_count)
    pixels = (line_count, AIRS.scan.positions)
    shapes = {"radiances": (*pixels, AIRS.channel_count), "CalFlag": (line_count, AIRS.channel_count)}
    shapes |= dict.fromkeys((*_REQUIRED, *(name for name in _OPTIONAL.values() if name in swath.shapes)), pixels)
    for name, shape in shapes.items():
        if name not in swath.shapes:
            raise BadInput(f"it has no field {name}, which AIRS Level 1B has.")
        if (found := swath.shapes[name]) != shape:
            raise BadInput(f"its field {name} has the shape {found}, and in AIRS Level 1B it would have {shape}.")
    if not line_count:
        raise BadInput("it has no scan lines.")
    return line_count


def _by_channel(swath: hdf4.Swath, name: str) -> NDArray[Any]:
    values = swath.vector(name)
    if values is None or len(values) != AIRS.channel_count:
        raise BadInput(f"it has no field {name} of {AIRS.channel_count} channels, which AIRS Level 1B has.")
    return values


def _bad_in_the_granule(swath: hdf4.Swath) -> Booleans:
    summary, detector_state = (_by_channel(swath, name).astype(int) for name in ("CalChanSummary", "ExcludedChans"))
    return np.asarray((summary & _BAD_IN_THE_GRANULE > 0) | (detector_state > _BEST_DETECTOR_STATES))


def _filled(values: NDArray[Any]) -> Floats:
    return np.where(values == _FILL, np.nan, values)


def _pixels(swath: hdf4.Swath, lines: slice) -> pd.DataFrame:
    def of_pixels(name: str) -> Floats:
        """A float32 is widened through its shortest decimal."""
        return _filled(swath.lines(name, lines).ravel().astype(str).astype(float))

    state = of_pixels("state")  # 0 is normal, 1 a special mode, 2 erroneous and 3 missing
    columns = {
        "platform": airs.PLATFORM,
        "time": utc_from_tai93(of_pixels("Time")),
        "pixel": np.arange(len(state)) % AIRS.scan.positions,
        "latitude": of_pixels("Latitude"),
        "longitude": of_pixels("Longitude"),
        "satellite_zenith_deg": of_pixels("satzen"),
        "bad_bands": 0,
        "degraded": state != 0,
        "quality_detail": state,
    }
    return pd.DataFrame(columns | {own: of_pixels(name) for own, name in _OPTIONAL.items() if name in swath.shapes})
