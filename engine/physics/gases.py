"""CO2, N2O and CH4 by date."""

from dataclasses import dataclass

import numpy as np

from .arrays import Times
from .humidity import DRY_AIR_G_PER_MOL

OZONE_PPMV_PER_KG_KG = 1e6 * DRY_AIR_G_PER_MOL / 47.9982

# Global annual means at the marine surface: NOAA Global Monitoring Laboratory, doi:10.15138/9N0H-ZH07.
_ANNUAL_MEANS = np.array(
    [  # year, CO2 in ppm, N2O and CH4 in ppb
        (2005, 378.98, 318.91, 1774.23),
        (2006, 381.15, 319.82, 1774.93),
        (2007, 382.90, 320.44, 1781.31),
        (2008, 385.02, 321.50, 1787.01),
        (2009, 386.50, 322.27, 1793.51),
        (2010, 388.75, 323.18, 1798.93),
        (2011, 390.62, 324.21, 1803.03),
        (2012, 392.65, 325.05, 1808.07),
        (2013, 395.40, 325.94, 1813.42),
        (2014, 397.34, 327.09, 1822.58),
        (2015, 399.65, 328.17, 1834.19),
        (2016, 403.07, 328.95, 1843.18),
        (2017, 405.22, 329.74, 1849.62),
        (2018, 407.61, 330.90, 1857.33),
        (2019, 410.07, 331.88, 1866.59),
        (2020, 412.44, 333.00, 1878.72),
        (2021, 414.70, 334.27, 1894.79),
        (2022, 417.08, 335.61, 1910.95),
        (2023, 419.35, 336.68, 1921.40),
        (2024, 422.79, 337.71, 1929.41),
        (2025, 425.64, 338.85, 1935.94),
    ]
)
_YEARS_OF_SLOPE = 5
LAST_MEASURED = np.datetime64(f"{_ANNUAL_MEANS[-1, 0]:.0f}-07-01")


@dataclass(frozen=True)
class Gases:
    """Tropospheric mole fractions in dry air."""

    co2_ppmv: float
    n2o_ppmv: float
    ch4_ppmv: float


def gases_at(time: np.datetime64) -> Gases:
    """Linear between mid-years; beyond the table, the growth of its nearest five years goes on."""
    return gases_at_each(np.array([time]))[0]


def gases_at_each(times: Times) -> list[Gases]:
    """As `gases_at`."""
    year = 2000 + (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D") / 365.25
    row = year - 0.5 - _ANNUAL_MEANS[0, 0]
    last = len(_ANNUAL_MEANS) - 1
    first = np.where(row >= last, last - _YEARS_OF_SLOPE, np.maximum(row, 0).astype(int))
    second = first + np.where((row < 0) | (row >= last), _YEARS_OF_SLOPE, 1)
    share = ((row - first) / (second - first))[:, None]
    amounts = (1 - share) * _ANNUAL_MEANS[first] + share * _ANNUAL_MEANS[second]
    return [Gases(co2_ppm, n2o_ppb / 1000, ch4_ppb / 1000) for _, co2_ppm, n2o_ppb, ch4_ppb in amounts.tolist()]
