"""What air and ground can be. Each test is false for a missing value."""

import numpy as np

from .arrays import Booleans, Floats

PRESSURE_HPA = (0.0, 1100.0)
AIR_K = (150.0, 350.0)
_MESOSPHERE_HPA = 1.0
_MESOSPHERE_COLDEST_K = 100.0  # the summer mesopause is at about 130 K
SURFACE_HPA = (300.0, 1150.0)
SKIN_K = (150.0, 400.0)
SPECIFIC_HUMIDITY = (-1e-4, 0.06)  # packed model output dips just under zero
OZONE_PPMV = (-0.1, 30.0)
_MEASURED_PCT = (-5.0, 120.0)  # a corrected sensor reads a little beyond 0 and 100
# A product's wet errors are what validation measures, so only what no error explains is ruled out.
_COMPUTED_HIGHEST_PCT = 200.0
# The stratosphere has 3e-6 kg/kg however cold it is, and BUFR rounds to 1e-5. Saturation says nothing of so little.
_TRACE_OF_WATER = 2e-5


def is_outside(values: Floats, limits: tuple[float, float]) -> Booleans:
    return (values < limits[0]) | (values > limits[1])


def is_impossible_pressure(pressure_hpa: Floats) -> Booleans:
    return (pressure_hpa <= PRESSURE_HPA[0]) | (pressure_hpa > PRESSURE_HPA[1])


def is_impossible_temperature(temperature_k: Floats, pressure_hpa: Floats) -> Booleans:
    coldest_k = np.where(pressure_hpa < _MESOSPHERE_HPA, _MESOSPHERE_COLDEST_K, AIR_K[0])
    return (temperature_k < coldest_k) | (temperature_k > AIR_K[1])


def is_impossible_humidity(specific_humidity: Floats, relative_pct: Floats, *, measured: bool) -> Booleans:
    """The two arrays are one humidity in two measures. It is `measured` by a sonde, or else computed."""
    if measured:
        return is_outside(relative_pct, _MEASURED_PCT) | (specific_humidity > SPECIFIC_HUMIDITY[1])
    supersaturated = (relative_pct > _COMPUTED_HIGHEST_PCT) & (specific_humidity > _TRACE_OF_WATER)
    return supersaturated | is_outside(specific_humidity, SPECIFIC_HUMIDITY)


MOST_CLOUD_WHEN_CLEAR = 0.02  # of a footprint, by its file
