"""Simulated matchups over clear sea at night, whose truth is the reference plus an independent error."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from obscalc import engine
from obscalc.demo.weather import Weather, with_errors
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Emissivity, Scene
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.engine.physics.planck import brightness_temperature_k, planck_radiance, planck_slope
from obscalc.engine.physics.vertical import LEVELS_HPA, surface_level
from obscalc.engine.retrieval.limits import within_limits
from support.files import NIGHT, profile_of, put

BIAS_K = 0.4 * np.sin(WAVENUMBERS / 60) + 0.2 * np.sin(WAVENUMBERS * 1.3) - 0.2


def instrument_noise(count, random):
    """By its spectrum of variance, and so apart from the engine's own way of drawing it."""
    lags = np.abs(np.arange(-4, 5))
    power = np.abs(np.fft.rfft(np.where(lags, 0.93 * 0.5 ** (lags**2 / 2), 1), 8461))
    white = np.fft.rfft(random.normal(size=(count, 8461)))
    return np.fft.irfft(white * np.sqrt(power), 8461) * shipped_ancillary().noise_radiance()


def plus_k(radiance, change_k):
    return planck_radiance(WAVENUMBERS, brightness_temperature_k(WAVENUMBERS, radiance) + change_k)


@dataclass
class Matchups:
    places: pd.DataFrame
    references: list
    truths: list

    def profiles(self):
        profiles = [
            profile_of(scene, **place, kind="nwp", skin_temperature_k=scene.skin_temperature_k).assign(
                ozone_ppmv=lambda rows, scene=scene: scene.atmosphere.ozone_ppmv[: len(rows)]
            )
            for scene, place in zip(self.references, self.places.to_dict("records"), strict=True)
        ]
        return pd.concat(profiles).assign(simulated=True)

    def put(self, archive, radiance, **columns):
        spectra = self.places.assign(
            **{"platform": "Metop-B", "land_fraction": 0.0, "solar_zenith_deg": 130.0} | columns,
            satellite_zenith_deg=[scene.zenith_deg for scene in self.truths],
            radiance=list(radiance.astype(np.float32)),
        )
        put(archive, self.profiles(), spectra.assign(simulated=True))


def matchups(count, random, reference_error=1.0):
    """With `reference_error` 1, the truth is 0.8 K, 20 % of water and 0.3 K of skin from the reference."""
    places = pd.DataFrame({"time": NIGHT + pd.to_timedelta(np.arange(count) * 3, "h"), "longitude": 0.0})
    places["latitude"] = random.choice(np.arange(-40.0, 41, 10), count)
    weather = {latitude: Weather(latitude, 1010, random) for latitude in np.unique(places["latitude"])}
    references, truths = [], []
    for place in places.itertuples():
        air, zenith_deg = (
            within_limits(weather[place.latitude].next(place.time.to_datetime64(), 100)),
            random.uniform(0, 57),
        )
        skin_k = max(air.temperature_k[surface_level(air.surface_pressure_hpa)] + random.normal(1, 1), 275)
        references.append(reference := Scene(air, skin_k, shipped_ancillary().sea_emissivity(zenith_deg), zenith_deg))
        true_air = within_limits(with_errors(air, 0.8 * reference_error, 0.2 * reference_error, 2.5, random))
        truths.append(
            replace(reference, atmosphere=true_air, skin_temperature_k=skin_k + random.normal(0, 0.3 * reference_error))
        )
    return Matchups(places, references, truths)


def with_model_error(truths, random):
    """Gases that the engine does not know, a bias, and errors of 0.1 K that vary by scene over about 10 cm⁻¹."""

    def other_gases(air):
        amounts = {"co2_ppmv": 0.005, "n2o_ppmv": 0.02, "ch4_ppmv": 0.02}
        return replace(air, **{name: getattr(air, name) * random.normal(1, sd) for name, sd in amounts.items()})

    radiance = shipped_model().radiances([replace(each, atmosphere=other_gases(each.atmosphere)) for each in truths])
    shapes = gaussian_filter1d(np.random.default_rng(7).normal(size=(8, 8461)), 20)
    return plus_k(radiance, BIAS_K + 0.1 * random.normal(size=(len(truths), 8)) @ shapes / shapes.std() / np.sqrt(8))


def realistic(archive, count, seed=0):
    random = np.random.default_rng(seed)
    scenes = matchups(count, random)
    scenes.put(archive, with_model_error(scenes.truths, random) + instrument_noise(count, random))
    return scenes


# The top's pressure; the optical depth at 12, 11 and 3.8 µm; and the emissivity of an opaque top at 3.8 µm.
CLOUDS = {
    "low": (880.0, (9.0, 9.0, 9.0), 0.82),
    "middle": (600.0, (9.0, 9.0, 9.0), 0.9),
    "thin ice": (250.0, (0.24, 0.2, 0.13), 1.0),
}


def partly_cloudy(scene, kind, fraction):
    top_hpa, depths, short_wave_emissivity = CLOUDS[kind]
    air = scene.atmosphere
    top_k = np.interp(top_hpa, LEVELS_HPA, air.temperature_k)
    top = Emissivity(np.array([1200.0, 2500.0]), np.array([1.0, short_wave_emissivity]))
    clear, overcast = shipped_model().radiances(
        [scene, Scene(replace(air, surface_pressure_hpa=top_hpa), top_k, top, scene.zenith_deg)]
    )
    opacity = 1 - np.exp(-np.interp(WAVENUMBERS, [830, 930, 2600], depths) / np.cos(np.radians(scene.zenith_deg)))
    return clear + fraction * opacity * (overcast - clear)


def cloud_test_outcomes(archive, groups, seed=0):
    """Fields of regard of four footprints, in half of which each footprint has an even chance of cloud."""
    random = np.random.default_rng(seed)
    scenes, radiances, rows = matchups(groups, random), [], []
    for number, (truth, place) in enumerate(zip(scenes.truths, scenes.places.to_dict("records"), strict=True)):
        kind = random.choice(list(CLOUDS))
        for detector in range(1, 5):
            own = replace(
                truth,
                atmosphere=with_errors(truth.atmosphere, 0.1, 0.04, 3, random),
                skin_temperature_k=truth.skin_temperature_k + random.normal(0, 0.1),
            )
            fraction = random.choice([0.02, 0.05, 0.1, 0.3, 1.0]) if number % 2 and random.random() < 0.5 else 0.0
            radiances.append(plus_k(partly_cloudy(own, kind, fraction), BIAS_K))
            effect_k = np.diff(
                brightness_temperature_k(
                    WAVENUMBERS[1020],
                    np.array([radiances[-1][1020], plus_k(shipped_model().radiance(own), BIAS_K)[1020]]),
                )
            )
            rows.append(
                place
                | {
                    "detector": detector,
                    "cloud": kind if fraction else "clear",
                    "fraction": fraction,
                    "cooling_k": effect_k[0],
                    "satellite_zenith_deg": own.zenith_deg,
                }
            )
    planted = pd.DataFrame(rows)
    spectra = planted.drop(columns=["cloud", "fraction", "cooling_k"]).assign(
        platform="Metop-B",
        scan_position=15,
        land_fraction=0.0,
        solar_zenith_deg=130.0,
        longitude=0.05 * planted["detector"],
        simulated=True,
        radiance=list((radiances + instrument_noise(len(rows), random)).astype(np.float32)),
    )
    put(archive, scenes.profiles(), spectra)
    engine.tune(archive, "nwp", "cloud", covariance="diagonal")
    return planted.merge(
        archive.query("SELECT time, detector, rejection FROM tuning_scenes_all JOIN footprints USING (fov_id)")
    )


def planted_bias_and_noise(archive, seed=0):
    """400 scenes with exact references. Gives the RMS error of the bias in K, and that of the deviation as a share."""
    random = np.random.default_rng(seed)
    scenes, planted_k = matchups(400, random, reference_error=0), 0.25 + 0.1 * np.sin(WAVENUMBERS / 40)
    clean = shipped_model().radiances(scenes.truths)
    scenes.put(
        archive, plus_k(clean, BIAS_K + planted_k * random.normal(size=clean.shape)) + instrument_noise(400, random)
    )
    engine.tune(archive, "nwp", "planted")
    found = archive.query("FROM tuning_channels WHERE used ORDER BY channel")
    per_k = planck_slope(WAVENUMBERS, brightness_temperature_k(WAVENUMBERS, clean))
    sd_k = np.sqrt(planted_k**2 + np.mean((shipped_ancillary().noise_radiance() / per_k) ** 2, axis=0))
    index = found["channel"] - 1
    return np.sqrt(np.mean((found["bias_k"] - BIAS_K[index]) ** 2)), np.sqrt(
        np.mean((found["sd_k"] / sd_k[index] - 1) ** 2)
    )
