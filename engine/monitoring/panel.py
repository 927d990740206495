"""A panel: daily series that share their days, and are neighbours in channel or level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..physics.arrays import Floats, Integers, Times
from .regression import Nuisance

KEYS = ("test", "reference", "platform", "detector", "scan_position", "site", "variable", "instrument")

Row = dict[str, Any]  # of the table of trends or of alerts


@dataclass(frozen=True)
class Panel:
    keys: dict[str, Any]  # of `KEYS`
    days: Times
    position: Floats  # rising: pressures, channels, or the first channels of blocks
    values: Floats  # (day, series)
    weights: Floats
    simulated: bool
    watched: bool = True  # if not, it has trends and no alerts
    width: int = 1  # channels in a series
    nuisance: Nuisance | None = None
    sonde_changes: tuple[np.datetime64, ...] = ()  # the days on which its site took another type

    @property
    def day(self) -> Integers:
        return np.asarray((self.days - self.days[0]) // np.timedelta64(1, "D"))

    @property
    def is_spectral(self) -> bool:
        return bool(self.keys["variable"] == "bt")
