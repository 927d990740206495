"""Orbits whose spectra are simulated from the stand-in's ERA5, so that they can be tuned and retrieved."""

from functools import cache

import numpy as np
import pandas as pd

from obscalc import engine

from .. import iasi_files
from ..simulation import instrument_noise
from . import climate_data_store as cds
from .data_store import packed


@cache
def _radiance():
    levels = pd.DataFrame({"pressure_hpa": cds.LEVELS_HPA, "surface_pressure_hpa": cds.SURFACE_HPA, "latitude": 52.0})
    levels["temperature_k"] = levels["pressure_hpa"].map(cds.temperature_k)
    levels["specific_humidity"] = levels["pressure_hpa"].map(cds.specific_humidity)
    levels["ozone_ppmv"] = levels["pressure_hpa"].map(cds.ozone_kg_kg) * 28.964 / 47.998 * 1e6
    by_zenith = {
        zenith_deg: engine.spectrum(levels, zenith_deg, cds.SKIN_K, emissivity=0.98, date="2023-06-01")["radiance"]
        for zenith_deg in np.unique(iasi_files.ZENITH)
    }
    return np.array([by_zenith[zenith_deg] for zenith_deg in iasi_files.ZENITH])


@cache
def file_of(orbit, level):
    noise = instrument_noise(len(iasi_files.PIXEL), np.random.default_rng(orbit.start.value))
    first_samples, last_samples, scale_exponents = iasi_files.BANDS  # of W/(m² sr m⁻¹)
    counts = (_radiance() + noise) * 10.0 ** np.repeat(scale_exponents - 5, last_samples - first_samples + 1)
    return packed(orbit.name(level), orbit.native(level, counts))
