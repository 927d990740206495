"""Simulated archives of several years, with planted changes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.physics import humidity
from obscalc.engine.physics.gases import gases_at
from support import simulation
from support.files import PRESSURES_HPA, TEMPERATURES_K, profile_of, put, sea_scene, spectra

# Annual means of CO2 at Mauna Loa in ppm, from 2013: NOAA Global Monitoring Laboratory. The engine has the global ones.
MAUNA_LOA_PPM = [396.7, 398.8, 401.0, 404.4, 406.8, 408.7, 411.7, 414.2, 416.4, 418.5, 421.1, 424.6]


def daily_profiles(days, site_number, warmer_k=0.0, relative_pct=50.0, **columns):
    """One profile at noon of each day. `warmer_k` and `relative_pct` are (day, level), or broadcast to that."""
    shape, pressure_hpa = (len(days), len(PRESSURES_HPA)), np.tile(PRESSURES_HPA, len(days))
    temperature_k, relative_pct = (
        np.broadcast_to(each, shape).ravel() for each in (TEMPERATURES_K + warmer_k, relative_pct)
    )
    rows = {"time": (days + pd.Timedelta(hours=12)).repeat(shape[1]), "latitude": 10.0 * site_number, "longitude": 0.0}
    rows |= {"pressure_hpa": pressure_hpa, "temperature_k": temperature_k, "simulated": True}
    rows["specific_humidity"] = humidity.specific_humidity_from_relative(relative_pct, temperature_k, pressure_hpa)
    return pd.DataFrame(
        rows | {name: np.repeat(each, shape[1]) if np.ndim(each) else each for name, each in columns.items()}
    )


def mixed_pairs(days, seed=0):
    """Sondes and the product l2, at a site and at a place with none. Some overpasses mix platforms or surfaces."""
    random, tables = np.random.default_rng(seed), []
    for number, site in ((1, "a"), (2, None)):
        sonde_type = np.where(days.day < 15, "RS41", "RS92")
        tables.append(daily_profiles(days, number, site=site, sonde_type=sonde_type))
        for index, (platform, own) in enumerate([("Metop-B", days), ("Metop-B", days[::3]), ("Metop-C", days[::2])]):
            about = {"kind": "product", "source": "l2", "platform": platform}
            about |= {"land_fraction": float(index == 1), "longitude": index / 10}
            tables.append(daily_profiles(own, number, random.normal(index, 1, (len(own), 5)), **about))
    return pd.concat(tables)


def only_these_levels(archive, more=""):
    (archive.folder / "obscalc.toml").write_text(f"[validation]\npressures_hpa = {PRESSURES_HPA}\n{more}")


def sea_radiance_at(time, co2_ppm=None):
    """With the gases of that date."""
    scene = sea_scene()
    then = shipped_ancillary().atmosphere(10.5, scene.atmosphere.surface_pressure_hpa, gases_at(time.to_datetime64()))
    air = replace(scene.atmosphere, co2_ppmv=then.co2_ppmv, n2o_ppmv=then.n2o_ppmv, ch4_ppmv=then.ch4_ppmv)
    air = air if co2_ppm is None else replace(air, co2_ppmv=np.full(101, co2_ppm))
    return shipped_model().radiance(replace(scene, atmosphere=air))


def ten_years_of_spectra(archive, drifts_k, every_days=21):
    """Each spectrum has a tenth of the noise, and so stands for a hundred. `drifts_k` is by platform, in K a year."""
    random, scene = np.random.default_rng(0), sea_scene()
    times = pd.date_range("2014-01-01 21:30", "2023-12-31", freq=f"{every_days}D")
    years, radiances = (times - pd.Timestamp("2013-07-01")).days.to_numpy() / 365.25, []
    for time, year in zip(times, years, strict=True):
        co2_ppm = np.interp(year, np.arange(len(MAUNA_LOA_PPM)), MAUNA_LOA_PPM) - 3 * np.sin(2 * np.pi * year)
        radiances.append(sea_radiance_at(time, co2_ppm))
    tables = [
        spectra(
            time=times,
            latitude=10.5,
            platform=platform,
            land_fraction=0.0,
            satellite_zenith_deg=scene.zenith_deg,
            simulated=True,
        )
        .drop(columns="channels")
        .assign(
            radiance=list(
                simulation.plus_k(np.array(radiances), drift_k * years[:, None])
                + 0.1 * simulation.instrument_noise(len(times), random)
            )
        )
        for platform, drift_k in drifts_k.items()
    ]
    column = profile_of(scene, kind="nwp", skin_temperature_k=scene.skin_temperature_k, simulated=True)
    put(archive, *tables, pd.concat(column.assign(time=time) for time in times))
