"""What readers yield. Everything here is in the archive's units, with NaN or None for what is missing."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import pandas as pd
from numpy.typing import NDArray

from ..engine.physics.arrays import Floats, Integers


@dataclass(frozen=True)
class ReadOptions:
    """What settles a table that could be read in two ways."""

    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    levels_only: bool = False  # the time and place are of no interest, and a table may lack them


@dataclass(frozen=True)
class Spectra:
    footprints: pd.DataFrame  # from `footprints.footprint_rows`
    channels: Integers
    values: NDArray[Any]  # (footprint, channel): masked int16 counts, or float32 radiances
    radiance_per_count: Floats | None = None
    bad_bands: Integers | None = None  # bits 1, 2 and 4 for the three bands


@dataclass(frozen=True)
class Profile:
    """Any one measure of humidity will do: the others are worked out from it."""

    kind: str
    source: str
    time: datetime
    latitude: float
    longitude: float
    pressure_hpa: Floats
    temperature_k: Floats
    specific_humidity: Floats | None = None
    dewpoint_k: Floats | None = None
    relative_humidity_pct: Floats | None = None
    ozone_ppmv: Floats | None = None
    site: str | None = None
    fov_id: str | None = None
    surface_pressure_hpa: float | None = None
    skin_temperature_k: float | None = None
    land_fraction: float | None = None
    cell_radius_km: float | None = None
    marks: tuple[str, ...] = ()
    simulated: bool = False


@dataclass(frozen=True)
class Profiles:
    profiles: list[Profile]
    footprints: pd.DataFrame | None = None  # those that product profiles make


@dataclass(frozen=True)
class GridFields:
    """Where the fields of a gridded file are: rows for the table `grid_fields`."""

    rows: pd.DataFrame


@dataclass(frozen=True)
class Skipped:
    """Something sound that the archive has no use for."""

    what: str
    count: int


@dataclass(frozen=True)
class Remark:
    """Something that the user should know about how the file was read."""

    message: str


@dataclass(frozen=True)
class Damage:
    """A part of the file is lost, and reading goes on."""

    message: str


Record = Spectra | Profiles | GridFields | Skipped | Remark | Damage
