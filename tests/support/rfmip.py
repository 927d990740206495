"""Spectra simulated from RFMIP's 100 profiles, which no table or prior of the engine has seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from obscalc.demo.weather import with_errors
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Emissivity, Scene
from obscalc.engine.forward.training import curves, sources
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.physics.vertical import levels_down_to
from support.files import NIGHT, profile_of, put
from support.simulation import instrument_noise

_SCALE_HEIGHT_KM = 7.5
_LAND = Emissivity(np.array([800.0, 950.0, 1120.0, 1250.0]), np.array([0.97, 0.96, 0.94, 0.97]))


def put_scenes(archive, data, seed=0):
    """Half of the low ground is sea. Each has a model column with errors, of which a retrieval takes only the surface
    pressure. The cloud screen takes its air and its skin too."""
    of_columns = np.random.default_rng(seed + 1)
    random, ancillary, profiles = (
        np.random.default_rng(seed),
        shipped_ancillary(),
        sources.read_profiles(data, test_set=True),
    )
    places = pd.DataFrame(
        {"time": NIGHT + pd.to_timedelta(profiles.index, "D"), "latitude": profiles["latitude"], "longitude": 0.0}
    )
    land = (profiles["surface_pressure_hpa"] < 990) | (profiles["skin_temperature_k"] < 272) | (profiles.index % 2 == 0)
    truths, surfaces = {}, []
    for (index, row), state in zip(profiles.iterrows(), curves.on_levels(profiles), strict=True):
        place, zenith_deg = places.loc[index].to_dict(), random.uniform(0, 57)
        usual = ancillary.atmosphere(
            row["latitude"], row["surface_pressure_hpa"], gases_at(place["time"].to_datetime64())
        )
        air = replace(usual, temperature_k=state[0], specific_humidity=np.exp(state[1]), ozone_ppmv=np.exp(state[2]))
        emissivity = _LAND if land[index] else ancillary.sea_emissivity(zenith_deg)
        truths[place["time"]] = scene = Scene(air, row["skin_temperature_k"], emissivity, zenith_deg)
        column = replace(scene, atmosphere=with_errors(air, 0.8, 0.2, 2.5, of_columns))
        skin_k = scene.skin_temperature_k + of_columns.normal(0, 1.5 if land[index] else 0.4)
        surfaces.append(profile_of(column, **place, kind="nwp", skin_temperature_k=skin_k))
    # The noise is that of EUMETSAT's files in each channel, and not the engine's smooth curve.
    noise = instrument_noise(len(truths), random) * IASI.read_noise_radiance(data) / ancillary.noise_radiance()
    spectra = places.assign(
        platform="Metop-B",
        land_fraction=land.astype(float),
        satellite_zenith_deg=[scene.zenith_deg for scene in truths.values()],
        radiance=list(shipped_model().radiances(list(truths.values())) + noise),
    )
    put(archive, spectra.assign(simulated=True), pd.concat(surfaces).assign(simulated=True))
    return truths


def _layer_means(pressure_hpa, values, depth_km, top_hpa):
    """By mass, in layers up from the ground; NaN for a layer that passes the top."""
    edges_hpa = pressure_hpa.max() * np.exp(-np.arange(0, 18, depth_km) / _SCALE_HEIGHT_KM)
    inside_hpa, order = np.linspace(edges_hpa[:-1], edges_hpa[1:], 41)[1::2], np.argsort(pressure_hpa)
    means = np.interp(np.log(inside_hpa), np.log(pressure_hpa[order]), values[order]).mean(axis=0)
    return np.where(edges_hpa[1:] >= top_hpa, means, np.nan)


def scores(archive, source, truths):
    """Over every scene, whatever its quality: temperature in 1 km layers up to 100 hPa, and water in 2 km up to 200."""
    retrieved = archive.query(
        "SELECT time, quality, iterations, list(pressure_hpa) AS hpa, list(temperature_k) AS k, "
        "list(specific_humidity) AS q FROM retrievals JOIN profiles USING (profile_id, source) "
        f"JOIN profile_levels USING (profile_id) WHERE source = '{source}' GROUP BY ALL"
    )
    assert len(retrieved) == len(truths)
    errors_k, shares = [], []
    for row in retrieved.itertuples():
        air = truths[row.time].atmosphere
        true_hpa = levels_down_to(air.surface_pressure_hpa)
        errors_k.append(_layer_means(row.hpa, row.k, 1, 100) - _layer_means(true_hpa, air.temperature_k, 1, 100))
        shares.append(_layer_means(row.hpa, row.q, 2, 200) / _layer_means(true_hpa, air.specific_humidity, 2, 200) - 1)
    return {
        "temperature_k": np.sqrt(np.nanmean(np.square(errors_k))),
        "worst_layer_k": pd.DataFrame(np.square(errors_k)).mean().max() ** 0.5,
        "water_pct": 100 * np.sqrt(np.nanmean(np.square(shares))),
        "worst_layer_pct": 100 * pd.DataFrame(np.square(shares)).mean().max() ** 0.5,
        "good": (retrieved["quality"] == "good").mean(),
        "iterations": retrieved["iterations"].astype(float).mean(),
    }
