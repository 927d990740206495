"""What readers yield. Everything here is in the archive's units, with NaN or None for what is missing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal

import pandas as pd
from numpy.typing import NDArray

from ..engine.physics.arrays import Booleans, Floats, Integers
from ..engine.physics.instruments import DEFAULT_INSTRUMENT, Instrument
from .gridded.grids import Grid

Apodisation = Literal["none", "hamming"]

NOMINAL_LAUNCH = "launch time is nominal"


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that could be read in two ways."""

    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    levels_only: bool = False  # the time and place are of no interest, and a table may lack them
    columns: Mapping[str, str] = field(default_factory=dict)  # a table's heading, and the name to read it as
    platform: str | None = None
    model: str | None = None
    model_levels: int | None = None
    level2_water_vapour: Literal["mixing_ratio", "specific_humidity"] = "mixing_ratio"
    file_name: str = ""
    instrument: str | None = None  # of tables that have no such column


@dataclass(frozen=True)
class Spectra:
    footprints: pd.DataFrame  # from `footprints.footprint_rows`
    channels: Integers
    values: NDArray[Any]  # (footprint, channel): masked int16 counts, or float32 radiances
    radiance_per_count: Floats | None = None
    rank: str = ""  # of two versions of one thing, the one that sorts later is current
    instrument: Instrument = DEFAULT_INSTRUMENT
    apodisation: Apodisation | None = None  # of the values, for an instrument whose files can have it or not
    flagged: Booleans | None = None  # (footprint, channel), where the file marks single channels as bad

    def where(self, keep: Booleans) -> "Spectra":
        flagged = None if self.flagged is None else self.flagged[keep]
        return replace(self, footprints=self.footprints[keep], values=self.values[keep], flagged=flagged)


@dataclass(frozen=True)
class Profile:
    """Levels are in the order of the file. Any one measure of humidity will do: the others are worked out from it."""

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
    height_m: Floats | None = None
    elapsed_s: Floats | None = None
    balloon_latitude: Floats | None = None
    balloon_longitude: Floats | None = None
    pressure_uncertainty_hpa: Floats | None = None  # these three are standard uncertainties, k = 1
    temperature_uncertainty_k: Floats | None = None
    relative_humidity_uncertainty_pct: Floats | None = None
    site: str | None = None
    site_name: str | None = None
    sonde_type: str | None = None
    serial_number: str | None = None
    fov_id: str | None = None
    surface_pressure_hpa: float | None = None
    skin_temperature_k: float | None = None
    land_fraction: float | None = None
    cloud_fraction: float | None = None
    cell_radius_km: float | None = None
    processor: str | None = None
    cloudiness: str | None = None
    convergence: str | None = None
    producer_flags: str | None = None  # JSON
    quality: str = "good"
    marks: tuple[str, ...] = ()
    simulated: bool = False
    nominal_time: datetime | None = None  # says which profile it is, where reprocessing can move `time`
    rank: str = ""


@dataclass(frozen=True)
class Profiles:
    profiles: list[Profile]
    footprints: pd.DataFrame | None = None  # those that product profiles from a table make


@dataclass(frozen=True)
class PixelProfiles:
    """One source's product profiles, a row for each pixel. Each has a place, and a temperature at some level."""

    source: str
    rank: str
    heads: pd.DataFrame  # its columns are fields of `Profile`
    levels: Mapping[str, Floats]  # (pixel, level), named as in `Profile`
    is_level: Booleans  # (pixel, level); the rest is padding. A level has a pressure above zero

    def where(self, keep: Booleans) -> "PixelProfiles":
        levels = {name: values[keep] for name, values in self.levels.items()}
        return replace(self, heads=self.heads[keep], levels=levels, is_level=self.is_level[keep])

    def one_by_one(self) -> Iterator[Profile]:
        heads = self.heads.astype(object).where(self.heads.notna(), None)
        for row, head in enumerate(heads.to_dict("records")):
            fields: dict[str, Any] = {str(name): value for name, value in head.items()}
            fields |= {name: values[row, self.is_level[row]] for name, values in self.levels.items()}
            yield Profile(kind="product", source=self.source, rank=self.rank, **fields)


@dataclass(frozen=True)
class Products:
    """Level 2 from an instrument's own files, which have too many pixels to take one by one."""

    sources: list[PixelProfiles]
    footprints: pd.DataFrame

    def where(self, keep: Booleans) -> "Products":
        """Those of the chosen footprints."""
        footprints = self.footprints[keep]
        sources = [each.where(each.heads["fov_id"].isin(footprints["fov_id"]).to_numpy()) for each in self.sources]
        return Products([each for each in sources if len(each.heads)], footprints)


@dataclass(frozen=True)
class GridFields:
    """Where the fields of a gridded file are: rows for the table `grid_fields`, and what their ids stand for."""

    rows: pd.DataFrame
    grids: Mapping[str, Grid]
    hybrid_coefficients: Mapping[str, Floats]  # a in Pa, then b, of the half levels


@dataclass(frozen=True)
class Stations:
    rows: pd.DataFrame  # for the table `stations`


@dataclass(frozen=True)
class ArrayRows:
    """Rows for the table `calculations` or `product_kernels`."""

    table: Literal["calculations", "product_kernels"]
    rows: list[dict[str, Any]]  # a calculation has the key `instrument` unless it is IASI's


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


Content = Spectra | Profiles | Products | GridFields | Stations | ArrayRows
Record = Content | Skipped | Remark | Damage
