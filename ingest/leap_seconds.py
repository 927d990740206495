"""NASA's files count atomic seconds since 1993, so UTC falls behind them at each leap second."""

import numpy as np
from numpy.typing import NDArray

from ..engine.physics.arrays import Floats

_EPOCH = np.datetime64("1993-01-01", "us")
# The midnight that followed each leap second since the epoch, by the IERS's Bulletin C.
_MONTHS = "1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
AFTER_LEAP_SECONDS = np.array(_MONTHS.split(), "datetime64[us]")
_LATEST_S = 1e10


def utc_from_tai93(seconds: Floats) -> NDArray[np.datetime64]:
    """NaT for a fill value. A leap second itself reads as the second before it."""
    midnights_s = (AFTER_LEAP_SECONDS - _EPOCH) / np.timedelta64(1, "s")
    leaps = np.searchsorted(midnights_s + np.arange(len(midnights_s)), seconds, side="right")
    since_s = np.where((seconds > 0) & (seconds < _LATEST_S), seconds - leaps, np.nan)
    return np.asarray(_EPOCH + np.round(since_s * 1e6).astype("timedelta64[us]"))
