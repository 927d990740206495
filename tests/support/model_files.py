"""ERA5 as the Climate Data Store gives it, with planted values that differ at every time, level and point."""

import numpy as np
import pandas as pd
import xarray as xr

from .files import NIGHT

HOUR = NIGHT.floor("h")
LEVELS_HPA = np.array([850.0, 500.0, 250.0])
LATITUDES, LONGITUDES = np.array([11.0, 10, 9]), np.arange(-22.0, -17)
COLUMNS = """
SELECT source, time, latitude, longitude, pressure_hpa, temperature_k, specific_humidity, surface_pressure_hpa,
       skin_temperature_k, marks
FROM profiles JOIN profile_levels USING (profile_id) WHERE kind = 'nwp' ORDER BY ALL
"""
AT_500_HPA = f"SELECT source, round(temperature_k, 3) FROM ({COLUMNS}) WHERE pressure_hpa = 500 ORDER BY ALL"


def planted_k(hour, pressure_hpa, latitude, longitude):
    """250 K at 21 UTC and 500 hPa over 10° N, 20° W. Each is exact in single precision."""
    return 250 + (hour - 21) / 2 + (pressure_hpa - 500) / 12.5 + (latitude - 10) / 8 + (longitude + 20) / 64


def era5(times=(HOUR,), warmer_k=0.0, expver="0001", latitudes=LATITUDES, longitudes=LONGITUDES, **labels):
    """`labels` are attributes of each field."""
    times = pd.DatetimeIndex(times)
    coordinates = {
        "valid_time": times,
        "pressure_level": ("pressure_level", LEVELS_HPA, {"units": "hPa"}),
        "latitude": np.array(latitudes, float),
        "longitude": np.array(longitudes, float),
        "expver": ("valid_time", [expver] * len(times)),
        "number": 0,
    }
    fields = xr.Dataset(coords=coordinates, attrs={"GRIB_centre": "ecmf"})
    t = planted_k(fields["valid_time"].dt.hour, fields["pressure_level"], fields["latitude"], fields["longitude"])
    ground = t.isel(pressure_level=0, drop=True)
    planted = {"t": (t + warmer_k, "K"), "q": (0 * t + 2.0**-14, "kg kg**-1")}
    planted |= {"sp": (0 * ground + 100_000, "Pa"), "skt": (ground + 10, "K")}
    for name, (values, unit) in planted.items():
        about = {"units": unit, "GRIB_dataType": "an", "GRIB_stepType": "instant"} | labels
        fields[name] = (values.dims, values.to_numpy().astype("f4"), {key: each for key, each in about.items() if each})
    return fields


def written(fields, path, **how):
    fields.to_netcdf(path, **how)
    return path


def at_500_hpa(archive):
    return archive.query(AT_500_HPA).to_numpy().tolist()
