"""Rebuilds the shipped maps from NOAA's ETOPO5 relief and COADS climatology, as distributed with Ferret."""

from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from scipy import ndimage

from ....errors import ObscalcError
from ...physics.arrays import Booleans, Floats, Integers
from ..geography import FREEZING_SEA_K, Geography, block_means

RELIEF_FILE = "etopo5.cdf"
CLIMATOLOGY_FILE = "coads_climatology.cdf"

_CELLS_PER_DEG = 12
_COADS_CELL_DEG = 2
_ZERO_CELSIUS_K = 273.15


class _Basin(NamedTuple):
    """A box in which no surface lies below `lowest_m`. Outside all basins, none lies below sea level."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float
    lowest_m: float


# ETOPO5 gives these lakes' beds. Of other large lakes, such as Baikal, Victoria and Titicaca, it gives the surface.
_LAKES = {
    "Superior": _Basin(46.3, 49.1, 267.7, 275.6, 183),
    "Michigan and Huron": _Basin(41.5, 46.3, 271.8, 280.1, 176),
    "Georgian Bay": _Basin(44.4, 45.5, 280.1, 280.4, 176),
    "Erie": _Basin(41.3, 42.95, 276.4, 281.3, 174),
    "Ontario": _Basin(43.1, 44.3, 280.1, 284.0, 75),
    "Ladoga": _Basin(59.9, 61.8, 29.9, 33.1, 5),
    "Caspian": _Basin(36.0, 49.0, 45.0, 56.0, -28),
    "Dead Sea": _Basin(30.5, 33.1, 35.2, 35.8, -430),
}
_DEPRESSIONS = {
    "Qattara": _Basin(28.5, 30.6, 25.0, 29.3, -133),
    "Turpan": _Basin(42.0, 43.2, 88.0, 90.5, -154),
    "Danakil": _Basin(13.2, 14.5, 40.0, 40.9, -125),
    "Salton and Death Valley": _Basin(32.5, 37.0, 243.0, 244.8, -86),
    "Chott Melrhir": _Basin(33.5, 35.0, 5.5, 8.5, -40),
    "Lake Eyre": _Basin(-29.8, -27.0, 136.3, 138.7, -15),
}
# The straits of Gibraltar and the Bosporus are narrower than a cell, so the seas behind them need their own points.
_POINTS_IN_OCEAN_DEG = {"Pacific": (0, 200), "Mediterranean": (35, 18), "Black Sea": (43, 34)}
_DAMAGED_ROW = 105  # at 81.25° S, where the file's first 40° of longitude lie kilometres below the ice around them

_DOUBTFUL_LAND_PCT = 10
_COAST_MARGIN_CELLS = 1
_SHOAL_M = -10  # the depth that ETOPO5 gives to much low land, and to reefs
_SUMMIT_M = -1000  # ETOPO5 drowns small islands: it shows only a summit of the sea floor, as high as this
_SUMMIT_RISE_M = 500
_SUMMIT_SURROUNDINGS_CELLS = 13
_ANTARCTIC_DEG = -64.0
_ANTARCTIC_SHELF_M = -1000

# The parts of a day's departure from the climatology. They are judged, not fitted.
_WEATHER_SD_K = 0.6  # the usual anomaly of the open ocean
_AGE_SD_K = 0.6  # the ocean's warming since the reports of 1946-1989, which is not corrected
_SD_PER_ANNUAL_RANGE = 0.07  # a shallow mixed layer has both a large annual cycle and large anomalies
_SD_PER_LOCAL_SD = 0.5  # as from a front that wanders by about 90 km
_GAP_SD_K = 1.2  # wide gaps cut out of well-reported seas are filled to 0.6-1.5 K

_RELAXATION_STEPS = 400
_PACK_ICE_DEG = 82  # the few reports from further north average up to several degrees above freezing


class _IcySea(NamedTuple):
    """A box, on the edges of COADS's cells, that may hold ice in these months (1 is January)."""

    south_deg: int
    north_deg: int
    west_deg: int
    east_deg: int
    months: tuple[int, ...]


_ALL_YEAR = tuple(range(1, 13))
_WINTER = (12, 1, 2, 3)
_WINTER_AND_SPRING = (11, 12, 1, 2, 3, 4, 5, 6, 7)
# Ships keep clear of ice, and a cell of 2° hides a cold current or bay, so COADS is too warm to show the ice of these.
_ICY_SEAS = {
    "Arctic Ocean": _IcySea(78, 90, 0, 360, _ALL_YEAR),
    "Kara Sea to Baffin Bay": _IcySea(70, 78, 56, 310, _ALL_YEAR),
    "Greenland Sea": _IcySea(70, 78, 330, 352, _ALL_YEAR),
    "Denmark Strait": _IcySea(66, 70, 320, 340, _ALL_YEAR),
    "East Greenland Current": _IcySea(64, 66, 318, 328, _WINTER_AND_SPRING),
    "Cape Farewell": _IcySea(58, 64, 308, 320, _WINTER_AND_SPRING),
    "Northern Baltic": _IcySea(58, 66, 16, 32, (11, *_WINTER, 4)),
    "Southern Baltic and Kattegat": _IcySea(54, 58, 10, 26, (1, 2, 3)),
    "Northern Black Sea and Azov": _IcySea(44, 48, 28, 40, _WINTER),
    "Bohai and Korea Bay": _IcySea(38, 42, 116, 126, _WINTER),
    "Cook Inlet": _IcySea(58, 62, 206, 210, _WINTER),
}


def build_maps(data: Path, output: Path) -> Geography:
    """Make the maps from `etopo5.cdf` and `coads_climatology.cdf` in the folder `data`, and write them to `output`."""
    try:
        relief_m = _read_relief_m(data / RELIEF_FILE)
        sea_k = _read_monthly(data / CLIMATOLOGY_FILE, "SST") + _ZERO_CELSIUS_K
        air_k = _read_monthly(data / CLIMATOLOGY_FILE, "AIRT") + _ZERO_CELSIUS_K
        sea_level_hpa = _read_monthly(data / CLIMATOLOGY_FILE, "SLP")
    except OSError as error:
        raise ObscalcError(f"{data} lacks a file that the maps need: {error}") from None
    ocean = _ocean(relief_m)
    holds_ocean = block_means(ocean, _COADS_CELL_DEG * _CELLS_PER_DEG) > 0
    reported_k = np.where(holds_ocean, sea_k, np.nan)
    reported_k[:, (90 + _PACK_ICE_DEG) // _COADS_CELL_DEG :] = FREEZING_SEA_K
    filled_k = _with_gaps_filled(reported_k, holds_ocean)
    sd_k = _sea_sd_k(filled_k, np.isnan(reported_k) & holds_ocean)
    geography = Geography(
        surface_m=_surface_m(relief_m),
        land_pct=_land_pct(relief_m, ocean),
        monthly_sea_k=_compact(filled_k),
        monthly_sea_sd_k=_compact(sd_k),
        monthly_known_ice=_known_ice(sea_k.shape),
        zonal_sea_level_hpa=_compact(_zonal_annual_mean(sea_level_hpa)),
        zonal_sea_level_air_k=_compact(_zonal_annual_mean(air_k)),
    )
    output.mkdir(parents=True, exist_ok=True)
    geography.save(output)
    return geography


def _read_relief_m(path: Path) -> Floats:
    """On the cells of `Geography`.

    The file's axes misplace the land: the heights of radiosonde stations fit best with each value half a cell further
    south and one and a half further east, and the summits of volcanoes agree.
    """
    with netCDF4.Dataset(path) as file:
        relief_m = np.array(file["ROSE"][:], np.float32)
    around_m = (relief_m[_DAMAGED_ROW - 1] + relief_m[_DAMAGED_ROW + 2]) / 2
    for row in (_DAMAGED_ROW, _DAMAGED_ROW + 1):
        relief_m[row] = np.where(relief_m[row] < around_m - 500, around_m, relief_m[row])
    return np.roll(relief_m[1:], 1, axis=1)


def _read_monthly(path: Path, name: str) -> Floats:
    """(month, latitude, longitude), east from Greenwich, with NaN in the gaps."""
    with netCDF4.Dataset(path) as file:
        from_greenwich = np.argsort(file["COADSX"][:] % 360)
        return np.asarray(np.ma.filled(file[name][:], np.nan)[..., from_greenwich], float)


def _row(latitude_deg: float) -> int:
    return round((latitude_deg + 90) * _CELLS_PER_DEG)


def _column(longitude_deg: float) -> int:
    return round(longitude_deg * _CELLS_PER_DEG)


def _surface_m(relief_m: Floats) -> Integers:
    lowest_m = np.zeros_like(relief_m)
    for basin in (_LAKES | _DEPRESSIONS).values():
        rows = slice(_row(basin.south_deg), _row(basin.north_deg))
        columns = slice(_column(basin.west_deg), _column(basin.east_deg))
        lowest_m[rows, columns] = basin.lowest_m
    return np.asarray(np.maximum(relief_m, lowest_m).round(), np.int16)


def _ocean(relief_m: Floats) -> Booleans:
    """Below sea level, and joined to the world's ocean."""
    bodies, _ = ndimage.label(relief_m < 0)
    oceans = [bodies[_row(latitude), _column(longitude)] for latitude, longitude in _POINTS_IN_OCEAN_DEG.values()]
    return np.isin(bodies, oceans)


def _land_pct(relief_m: Floats, ocean: Booleans) -> Integers:
    """100 on land, 0 in open ocean, and a little where ocean on the map may be land in truth."""
    # ETOPO5's coasts come from its chart of the sea floor, which lies a cell further west than its land.
    ocean = np.roll(ocean, -1, axis=1)
    relief_m = np.roll(relief_m, -1, axis=1)
    surroundings_m = ndimage.uniform_filter(relief_m, _SUMMIT_SURROUNDINGS_CELLS, mode=("nearest", "wrap"))
    summit = (relief_m > _SUMMIT_M) & (relief_m > surroundings_m + _SUMMIT_RISE_M)
    may_be_land = ~ocean | summit | (relief_m >= _SHOAL_M)
    doubtful = ndimage.maximum_filter(may_be_land, 2 * _COAST_MARGIN_CELLS + 1, mode=("nearest", "wrap"))
    # Of several ice shelves, such as Amery and Larsen, ETOPO5 gives the sea floor beneath.
    antarctic = slice(_row(_ANTARCTIC_DEG))
    doubtful[antarctic] |= relief_m[antarctic] >= _ANTARCTIC_SHELF_M
    return np.where(ocean, doubtful * _DOUBTFUL_LAND_PCT, 100).astype(np.uint8)


def _with_gaps_filled(reported_k: Floats, holds_ocean: Booleans) -> Floats:
    """Each gap takes the mean of its neighbours at sea, in space and in time, and land takes the nearest sea's value.

    The latitude's annual cycle is set aside meanwhile, or polar winters would be filled with their summers.
    """
    cycle_k = _zonal_annual_cycle_k(reported_k)
    known_k = reported_k - cycle_k
    gaps = np.isnan(known_k)
    at_sea = np.broadcast_to(holds_ocean, gaps.shape).astype(float)
    neighbours_at_sea = np.maximum(_sum_of_neighbours(at_sea), 1)
    filled_k = _from_nearest(known_k, gaps)
    for _ in range(_RELAXATION_STEPS):
        filled_k = np.where(gaps, _sum_of_neighbours(filled_k * at_sea) / neighbours_at_sea, known_k)
    filled_k = np.maximum(filled_k + cycle_k, FREEZING_SEA_K)
    return np.stack([_from_nearest(month_k, ~holds_ocean) for month_k in filled_k])


def _zonal_annual_cycle_k(reported_k: Floats) -> Floats:
    """(month, latitude, 1), from the cells that have every month."""
    departure_k = np.ma.masked_invalid(reported_k - reported_k.mean(axis=0))
    cycle_k = departure_k.mean(axis=2).filled(np.nan)
    cycle_k = np.stack([_from_nearest(month_k, np.isnan(month_k)) for month_k in cycle_k])
    return np.asarray(ndimage.uniform_filter1d(cycle_k, 5, axis=1, mode="nearest")[..., None])


def _sum_of_neighbours(monthly: Floats) -> Floats:
    total = ndimage.correlate1d(monthly, [1, 0, 1], axis=0, mode="wrap")
    total += ndimage.correlate1d(monthly, [1, 0, 1], axis=1, mode="constant")
    total += ndimage.correlate1d(monthly, [1, 0, 1], axis=2, mode="wrap")
    return np.asarray(total)


def _from_nearest(values: Floats, missing: Booleans) -> Floats:
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(np.asarray(nearest))])


def _sea_sd_k(sea_k: Floats, gaps: Booleans) -> Floats:
    local_variance = _local_mean(sea_k**2) - _local_mean(sea_k) ** 2
    variance = _WEATHER_SD_K**2 + _AGE_SD_K**2 + _SD_PER_LOCAL_SD**2 * local_variance
    variance += (_SD_PER_ANNUAL_RANGE * np.ptp(sea_k, axis=0)) ** 2
    # Cells beside a gap rest on few ships, so they share in its doubt.
    variance += _GAP_SD_K**2 * np.maximum(gaps, _local_mean(gaps.astype(float)))
    return np.asarray(np.sqrt(variance))


def _local_mean(monthly: Floats) -> Floats:
    return np.asarray(ndimage.uniform_filter(monthly, (1, 3, 3), mode=("wrap", "nearest", "wrap")))


def _known_ice(shape: tuple[int, ...]) -> Integers:
    ice = np.zeros(shape, np.uint8)
    for sea in _ICY_SEAS.values():
        rows = slice((sea.south_deg + 90) // _COADS_CELL_DEG, (sea.north_deg + 90) // _COADS_CELL_DEG)
        columns = slice(sea.west_deg // _COADS_CELL_DEG, sea.east_deg // _COADS_CELL_DEG)
        ice[np.array(sea.months) - 1, rows, columns] = 1
    return ice


def _zonal_annual_mean(monthly: Floats) -> Floats:
    """Latitudes that no ship has reached take the values of the nearest that one has."""
    mean = np.ma.masked_invalid(monthly).mean(axis=2).mean(axis=0).filled(np.nan)
    return np.asarray(ndimage.uniform_filter1d(_from_nearest(mean, np.isnan(mean)), 3, mode="nearest"))


def _compact(values: Floats) -> Floats:
    """Steps of 1/64 are exact in binary, and so compress well."""
    return np.asarray(np.round(values * 64) / 64, np.float32)
