"""Simulated spectra of real ascents, under clouds that are not the retrieval's own kind, and their errors."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd

from obscalc.demo.weather import with_errors
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Emissivity, Scene
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.engine.physics.vertical import interpolate, levels_down_to, surface_level
from support.files import profile_of, put
from support.simulation import BIAS_K, instrument_noise, plus_k
from support.soils import radiance_over

LEVELS_HPA = np.array([950.0, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150])
PLANTS = Emissivity.flat(0.975)

# The optical depth of small ice crystals over that at 11 µm: they absorb most at 12 µm and least at 10 µm.
_ICE = np.interp(WAVENUMBERS, [650, 780, 850, 900, 950, 1000, 1100, 1600], [1.1, 1.2, 1.18, 1, 0.8, 0.78, 0.85, 0.9])
_DROPLETS = Emissivity.flat(0.985)

# Layers from the lowest: their kind, their top in hPa, and their cover or, of ice, their emissivity at 11 µm.
SKIES = {
    "clear": [],
    "overcast at 850 hPa": [("water", 850, 1.0)],
    "30 % at 850 hPa": [("water", 850, 0.3)],
    "overcast at 600 hPa": [("water", 600, 1.0)],
    "20 % at 600 hPa": [("water", 600, 0.2)],
    "overcast at 300 hPa": [("water", 300, 1.0)],
    "10 % at 300 hPa": [("water", 300, 0.1)],
    "thin ice": [("ice", 250, 0.1)],
    "thick ice": [("ice", 350, 0.6)],
    "thin ice over overcast": [("water", 800, 1.0), ("ice", 250, 0.1)],
    "two broken layers": [("water", 850, 0.8), ("water", 450, 0.3)],
}


def _over_an_opaque_top(scene, top_hpa, emissivity):
    air = scene.atmosphere
    top_k = np.interp(np.log(top_hpa), np.log(levels_down_to(air.surface_pressure_hpa)), air.temperature_k)
    temperature_k = air.temperature_k.copy()
    temperature_k[surface_level(top_hpa)] = top_k
    above = replace(air, surface_pressure_hpa=float(top_hpa), temperature_k=temperature_k)
    return shipped_model().radiance(Scene(above, top_k, emissivity, scene.zenith_deg))


def radiance_under(scene, layers):
    """Water cloud reflects a little. Ice is 50 hPa deep, and its emissivity slopes."""
    radiance = radiance_over(scene)
    for kind, top_hpa, amount in layers:
        if kind == "water":
            radiance += amount * (_over_an_opaque_top(scene, top_hpa, _DROPLETS) - radiance)
            continue
        for sheet_hpa in (top_hpa + 50, top_hpa + 25, top_hpa):
            opacity = 1 - (1 - amount) ** (_ICE / 3)
            radiance += opacity * (_over_an_opaque_top(scene, sheet_hpa, Emissivity.flat(1.0)) - radiance)
    return radiance


@dataclass
class Campaign:
    """Footprints at night whose files say nothing of cloud, each with its sonde and a model column."""

    random: np.random.Generator
    bias_k: np.ndarray | float = field(default_factory=lambda: BIAS_K)
    spectra: list = field(default_factory=list)
    sondes: list = field(default_factory=list)
    columns: list = field(default_factory=list)
    truths: list = field(default_factory=list)

    def add(self, ascent, skies, surfaces=(("plants", PLANTS),), *, at_sea=False, skin_over_air_k=None):
        """One footprint for each sky and surface. They share their air and their noise, so that only those differ.

        The column is off by 0.8 K and 20 % of water, and its skin by 1.5 K on land and 0.4 K at sea.
        """
        air = ascent.atmosphere()
        zenith_deg = self.random.uniform(0, 55)
        if skin_over_air_k is None:
            skin_over_air_k = self.random.normal(1, 0.7) if at_sea else self.random.normal(0, 2)
        if at_sea:
            surfaces = [("sea", shipped_ancillary().sea_emissivity(zenith_deg))]
        scene = Scene(air, air.surface_air_k + skin_over_air_k, PLANTS, zenith_deg)
        place = {"time": ascent.time, "latitude": ascent.latitude, "longitude": ascent.longitude}
        self.sondes.append(ascent.levels.assign(**place, site=ascent.site, kind="sonde", source="sonde"))
        column = replace(scene, atmosphere=with_errors(air, 0.8, 0.2, 2.5, self.random))
        skin_k = scene.skin_temperature_k + self.random.normal(0, 0.4 if at_sea else 1.5)
        self.columns.append(profile_of(column, **place, kind="nwp", skin_temperature_k=skin_k))

        [noise] = instrument_noise(1, self.random)
        temperature_k, _, relative_pct = ascent.at(LEVELS_HPA)
        for number, (sky, (surface, emissivity)) in enumerate(product(skies, surfaces)):
            radiance = plus_k(radiance_under(replace(scene, emissivity=emissivity), SKIES[sky]), self.bias_k) + noise
            time = ascent.time + pd.Timedelta(seconds=10 * number)
            about = {"platform": "Metop-B", "land_fraction": float(not at_sea), "solar_zenith_deg": 130.0}
            view = {"time": time, "satellite_zenith_deg": zenith_deg, "radiance": radiance.astype(np.float32)}
            self.spectra.append(place | about | view)
            labels = {"time": time, "launch": ascent.time, "site": ascent.site, "sky": sky, "surface": surface}
            truth = {"pressure_hpa": LEVELS_HPA, "true_k": temperature_k, "true_pct": relative_pct}
            self.truths.append(pd.DataFrame(labels | truth))

    def put(self, archive, *, columns=True):
        tables = [pd.DataFrame(self.spectra), pd.concat(self.sondes), *[pd.concat(self.columns)] * columns]
        put(archive, *(table.assign(simulated=True) for table in tables))

    def errors(self, archive, name):
        """One row for each footprint and level: the retrieval less the truth, and its stated standard deviation."""
        retrieved = archive.query(
            "SELECT * FROM retrievals JOIN profiles USING (profile_id, source) JOIN profile_levels USING (profile_id) "
            "WHERE source = ?",
            [name],
        )
        scenes = []
        for time, levels in retrieved.groupby("time"):
            on_levels = {
                column: interpolate(levels["pressure_hpa"].to_numpy(), levels[column].to_numpy(), LEVELS_HPA)
                for column in _RETRIEVED
            }
            head = levels.iloc[0][list(_OF_THE_SCENE)].to_dict()
            scenes.append(pd.DataFrame(on_levels | head | {"time": time, "pressure_hpa": LEVELS_HPA}))
        rows = pd.concat(self.truths).merge(pd.concat(scenes)).dropna(subset=["true_k", "temperature_k"])
        return rows.assign(
            error_k=rows["temperature_k"] - rows["true_k"],
            error_pct=rows["relative_humidity_pct"] - rows["true_pct"],
        )


_RETRIEVED = (
    "temperature_k",
    "temperature_uncertainty_k",
    "relative_humidity_pct",
    "relative_humidity_uncertainty_pct",
)
_OF_THE_SCENE = ("quality", "verdict_rests_on", "cloud_top_hpa", "effective_cloud_fraction", "good_down_to_hpa")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def beside_the_clear_twin(errors):
    """The cloudy rows, with the errors of the clear footprint that has the same air as `clear_k` and `clear_pct`."""
    keys = ["launch", "site", "surface", "pressure_hpa"]
    clear = errors[errors["sky"] == "clear"].rename(columns={"error_k": "clear_k", "error_pct": "clear_pct"})
    return errors[errors["sky"] != "clear"].merge(clear[[*keys, "clear_k", "clear_pct"]])
