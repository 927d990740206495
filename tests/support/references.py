"""Simulated spectra with references of known quality."""

from dataclasses import replace

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.demo.weather import with_errors
from obscalc.engine.forward.model import shipped_model
from support import simulation
from support.files import profile_of, put

# The share of the true humidity that an RS92 reads in sunlight: 9 % too dry at the ground, and half at 15 km.
DRY_HPA, DRY_SHARE = [130, 200, 300, 500, 1000], [0.47, 0.61, 0.73, 0.84, 0.9]
NOON = pd.Timedelta(hours=-10)


def perfect_references(archive, count, seed=0):
    random = np.random.default_rng(seed)
    scenes = simulation.matchups(count, random, reference_error=0)
    scenes.put(archive, shipped_model().radiances(scenes.truths) + simulation.instrument_noise(count, random))


def the_posters_case(archive, count, seed=0):
    """At each overpass: a frost-point sonde from an hour before, an RS92 from 5 minutes before, and a model column
    that is off by 1.5 K and 35 % of water. The air changes by 0.4 K and 10 % an hour. It derives the other two."""
    random = np.random.default_rng(seed)
    scenes, tables = simulation.matchups(count, random, reference_error=0), []
    places = scenes.places.assign(time=scenes.places["time"][0] + NOON + pd.to_timedelta(np.arange(count), "D"))
    for truth, place in zip(scenes.truths, places.to_dict("records"), strict=True):
        now = profile_of(truth, **place)
        later = profile_of(replace(truth, atmosphere=with_errors(truth.atmosphere, 0.4, 0.1, 3, random)), **place)
        ascent_minutes = 23 * np.log(now["pressure_hpa"].max() / now["pressure_hpa"])
        for source, minutes in (("CFH", -60), ("RS92", -5)):
            hours = (minutes + ascent_minutes) / 60
            sonde = now.assign(
                temperature_k=now["temperature_k"] + hours * (later["temperature_k"] - now["temperature_k"]),
                specific_humidity=now["specific_humidity"]
                * (later["specific_humidity"] / now["specific_humidity"]) ** hours,
                time=place["time"] + pd.Timedelta(minutes=minutes),
                elapsed_s=60 * ascent_minutes,
                source=source,
                sonde_type=source,
                site=f"at {place['latitude']:g}",
            )
            if source == "RS92":
                sonde["specific_humidity"] *= np.interp(np.log(sonde["pressure_hpa"]), np.log(DRY_HPA), DRY_SHARE)
            tables.append(sonde[sonde["pressure_hpa"] > 20][::-1])
        displaced = replace(truth, atmosphere=with_errors(truth.atmosphere, 1.5, 0.35, 3, random))
        tables.append(
            profile_of(displaced, **place, kind="nwp", source="ECMWF", skin_temperature_k=truth.skin_temperature_k)
        )
    spectra = places.assign(
        platform="Metop-B",
        land_fraction=0.0,
        satellite_zenith_deg=[scene.zenith_deg for scene in scenes.truths],
        radiance=list(shipped_model().radiances(scenes.truths) + simulation.instrument_noise(count, random)),
    )
    put(archive, pd.concat(tables).assign(simulated=True).fillna({"kind": "sonde"}), spectra.assign(simulated=True))
    for method in ("vomel", "interpolated"):
        engine.derive(archive, method)
