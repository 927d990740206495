"""The shipped maps: the height of the ground, land and ocean, and the usual temperature of the sea.

Every lookup takes arrays that broadcast together, and longitudes in any range. It gives NaN for a position that is
missing or beyond a pole, and for a missing time.
"""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

from ..physics.arrays import Booleans, Floats, Integers, Times
from ..physics.sphere import EARTH_RADIUS_KM
from ..physics.terrain import pressure_at_height_hpa
from .ancillary import DATA

FILE_NAME = "geography.npz"
FREEZING_SEA_K = 271.35
MONTH_COUNT = 12

_YEAR = np.timedelta64(31_556_952, "s")  # the calendar's mean, so that the months do not drift
_NEW_YEAR = np.datetime64("2000-01-01", "s")
_ICE_WITHIN_SDS = 3.0
_MELTING_TIME = np.timedelta64(30, "D")
_LEAST_ICE_WEIGHT = 0.25  # what interpolation leaves at the corner of a marked box
_NEIGHBOURHOOD_KM = 20.0
_DISC_POINT_COUNT = 32
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# A wide disc's points lie far apart, so they read a coarser map: (cells merged along a side, from this radius in km).
_COARSENINGS = ((1, 0.0), (3, 60.0), (9, 200.0))


@dataclass(frozen=True)
class Geography:
    """Maps are (latitude, longitude), of equal cells that run north from the South Pole and east from Greenwich."""

    surface_m: Integers
    land_pct: Integers
    monthly_sea_k: Floats  # (month, latitude, longitude), with values under the land too, for interpolation
    monthly_sea_sd_k: Floats
    monthly_known_ice: Integers  # 1 in seas whose ice the temperatures do not show
    zonal_sea_level_hpa: Floats  # annual means, (latitude,)
    zonal_sea_level_air_k: Floats

    def save(self, folder: Path) -> None:
        """Write the maps to their file in `folder`."""
        np.savez_compressed(folder / FILE_NAME, **{field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, folder: Path) -> "Geography":
        """Read the maps from their file in `folder`."""
        with np.load(folder / FILE_NAME) as stored:
            return cls(**{name: stored[name] for name in stored.files})

    def height_m(self, latitude_deg: Floats | float, longitude_deg: Floats | float) -> Floats:
        """The mean height of a footprint's surface, be it ground, ice or water.

        Interpolating among cells of 5 arc minutes averages about as widely as a disc 18 km across.
        """
        return _interpolate(self.surface_m, latitude_deg, longitude_deg)

    def mean_height_m(
        self, latitude_deg: Floats | float, longitude_deg: Floats | float, radius_km: Floats | float
    ) -> Floats:
        """The mean height within a radius, which stands for the orography of a model's grid cell."""
        latitude, longitude, radius = np.broadcast_arrays(latitude_deg, longitude_deg, radius_km)
        mean_m = np.full(radius.shape, np.nan)
        coarsening = np.digitize(radius, [least_km for _, least_km in _COARSENINGS]) - 1
        for index, heights_m in enumerate(self._coarsened_m):
            rows = coarsening == index
            mean_m[rows], _ = _mean_and_sd_in_disc(heights_m, latitude[rows], longitude[rows], radius[rows])
        return mean_m

    def roughness_m(self, latitude_deg: Floats | float, longitude_deg: Floats | float) -> Floats:
        """The standard deviation of the height within 20 km. Where it is large, a footprint's height is doubtful."""
        _, sd_m = _mean_and_sd_in_disc(self.surface_m, latitude_deg, longitude_deg, _NEIGHBOURHOOD_KM)
        return sd_m

    def usual_surface_pressure_hpa(self, height_m: Floats | float, latitude_deg: Floats | float) -> Floats:
        """The best guess with no knowledge of the weather: the latitude's mean at sea level, carried to the height."""
        sea_level_hpa = _interpolate(self.zonal_sea_level_hpa[:, None], latitude_deg, 0.0)
        sea_level_air_k = _interpolate(self.zonal_sea_level_air_k[:, None], latitude_deg, 0.0)
        return pressure_at_height_hpa(sea_level_hpa, 0.0, height_m, sea_level_air_k)

    def land_fraction(self, latitude_deg: Floats | float, longitude_deg: Floats | float) -> Floats:
        """The share of a footprint that is not ocean. Lakes, the Caspian and ice shelves count as land.

        It is 0 only in open ocean. Where the map could miss land (near coasts, over shoals and seamounts, and on the
        Antarctic shelf) it is about 0.1 although the map shows none.
        """
        return np.asarray(np.round(_interpolate(self.land_pct, latitude_deg, longitude_deg) / 100, 9))

    def sea_temperature_k(
        self, latitude_deg: Floats | float, longitude_deg: Floats | float, time: Times | np.datetime64
    ) -> Floats:
        """The usual temperature of the sea's water on that day of the year; NaN where the footprint is all land."""
        return self._at_sea(self.monthly_sea_k, latitude_deg, longitude_deg, time)

    def sea_temperature_sd_k(
        self, latitude_deg: Floats | float, longitude_deg: Floats | float, time: Times | np.datetime64
    ) -> Floats:
        """The standard deviation of one day's open water about `sea_temperature_k`."""
        return self._at_sea(self.monthly_sea_sd_k, latitude_deg, longitude_deg, time)

    def may_be_frozen(
        self, latitude_deg: Floats | float, longitude_deg: Floats | float, time: Times | np.datetime64
    ) -> Booleans:
        """Whether sea ice is plausible, so that a cold window proves no cloud. False where there is no sea temperature.

        It is plausible if freezing lies within three standard deviations of the usual temperature, or did a month
        before: floes outlast the warming of the water between them, which is what ships report. The Arctic and a
        few seas that freeze though their ships report warm water are marked by name.
        """
        plausible = self._at_sea(self.monthly_known_ice, latitude_deg, longitude_deg, time) > _LEAST_ICE_WEIGHT
        for moment in (time, time - _MELTING_TIME):
            usual_k = self.sea_temperature_k(latitude_deg, longitude_deg, moment)
            sd_k = self.sea_temperature_sd_k(latitude_deg, longitude_deg, moment)
            plausible = plausible | (usual_k - _ICE_WITHIN_SDS * sd_k <= FREEZING_SEA_K)
        return np.asarray(plausible)

    def _at_sea(
        self,
        monthly: Floats | Integers,
        latitude_deg: Floats | float,
        longitude_deg: Floats | float,
        time: Times | np.datetime64,
    ) -> Floats:
        years = (np.asarray(time, "datetime64[s]") - _NEW_YEAR) / _YEAR
        month_index = years % 1 * MONTH_COUNT - 0.5
        values = _interpolate(monthly, latitude_deg, longitude_deg, month_index)
        return np.where(self.land_fraction(latitude_deg, longitude_deg) < 1, values, np.nan)

    @cached_property
    def _coarsened_m(self) -> list[Floats | Integers]:
        return [self.surface_m if side == 1 else block_means(self.surface_m, side) for side, _ in _COARSENINGS]


@cache
def shipped_geography() -> Geography:
    """The maps that come with obscalc, read once."""
    return Geography.load(DATA)


def block_means(cells: Floats | Integers | Booleans, side: int) -> Floats:
    """A coarser map, each of whose cells is the mean of `side` by `side` of these."""
    row_count, column_count = cells.shape
    bands = cells.reshape(row_count // side, side, column_count).mean(axis=1, dtype=np.float32)
    return np.asarray(bands.reshape(row_count // side, column_count // side, side).mean(axis=2))


def _interpolate(
    cells: Floats | Integers, latitude_deg: Floats | float, longitude_deg: Floats | float, *leading_indices: Floats
) -> Floats:
    """Linear between the centres of a global map's cells. Longitude and any leading axes wrap around."""
    row_count, column_count = cells.shape[-2:]
    latitude = np.asarray(latitude_deg, float)
    row = np.clip((latitude + 90) / 180 * row_count - 0.5, 0, row_count - 1)
    row = np.where(np.abs(latitude) <= 90, row, np.nan)
    with np.errstate(invalid="ignore"):
        column = np.asarray(longitude_deg, float) % 360 / 360 * column_count - 0.5
    indices = np.stack(np.broadcast_arrays(*leading_indices, row, column))
    known = np.isfinite(indices).all(axis=0)
    safe_indices = np.where(known, indices, 0).reshape(cells.ndim, -1)
    values = map_coordinates(cells, safe_indices, output=np.float64, order=1, mode="grid-wrap")
    return np.where(known, values.reshape(known.shape), np.nan)


def _mean_and_sd_in_disc(
    cells: Floats | Integers, latitude_deg: Floats | float, longitude_deg: Floats | float, radius_km: Floats | float
) -> tuple[Floats, Floats]:
    """From points that cover the disc evenly (Vogel 1979), placed along great circles so that it may hold a pole."""
    latitude = np.radians(np.where(np.abs(latitude_deg) <= 90, latitude_deg, np.nan), dtype=float)
    sin_latitude = np.sin(latitude)
    cos_latitude = np.cos(latitude)
    total = np.zeros(())
    total_of_squares = np.zeros(())
    for point in range(_DISC_POINT_COUNT):
        arc = radius_km / EARTH_RADIUS_KM * np.sqrt((point + 0.5) / _DISC_POINT_COUNT)
        bearing = point * _GOLDEN_ANGLE
        upward = np.cos(arc)
        northward = np.sin(arc) * np.cos(bearing)
        eastward = np.sin(arc) * np.sin(bearing)
        along_axis = upward * sin_latitude + northward * cos_latitude
        from_axis = upward * cos_latitude - northward * sin_latitude
        point_latitude_deg = np.degrees(np.arcsin(np.clip(along_axis, -1, 1)))
        point_longitude_deg = longitude_deg + np.degrees(np.arctan2(eastward, from_axis))
        values = _interpolate(cells, point_latitude_deg, point_longitude_deg)
        total = total + values
        total_of_squares = total_of_squares + values**2
    mean = total / _DISC_POINT_COUNT
    variance = np.maximum(total_of_squares / _DISC_POINT_COUNT - mean**2, 0)
    return np.asarray(mean), np.asarray(np.sqrt(variance))
