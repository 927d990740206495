"""Three years of overpasses, sondes and model columns at five imaginary sites, with some events planted in them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..engine.forward.ancillary import shipped_ancillary
from ..engine.forward.geography import shipped_geography
from ..engine.forward.scene import Atmosphere, Emissivity, Scene
from ..engine.physics.humidity import relative_humidity_pct
from ..engine.physics.terrain import pressure_at_height_hpa
from ..engine.physics.vertical import levels_down_to, surface_level
from ..progress import Progress, silent, tracked
from . import product
from .instrument import FIRST_DAY, PLATFORMS, observe
from .weather import Weather, around, with_errors

DRY_SITE, DRY_FROM, DRY_SHARE = "Simulated Indian Ocean", pd.Timestamp("2022-11-01"), 0.75
GAP_SITE, GAP = "Simulated Pacific", (pd.Timestamp("2023-04-01"), pd.Timestamp("2023-05-20"))

_CLOUDY_SHARE = 0.1
_FOOTPRINTS, _REACH_KM, _KM_PER_DEG = 7, 65.0, 111.2
_INTENSIVE_VISITS = 20  # at the first site, in which every footprint has a spectrum; elsewhere the first has
_LAND = Emissivity(np.array([800.0, 950.0, 1120.0, 1250.0]), np.array([0.975, 0.965, 0.935, 0.97]))

_Columns = dict[str, Any]


@dataclass(frozen=True)
class Site:
    name: str
    latitude: float
    longitude: float
    surface_pressure_hpa: float = 1013.0
    land: bool = False


SITES = (
    Site("Simulated Atlantic", 36.0, -35.0),
    Site(GAP_SITE, -4.0, 179.9),
    Site(DRY_SITE, -28.0, 80.0),
    Site("Simulated Tasman Sea", -41.0, 160.0),
    Site("Simulated Plains", 38.0, -99.0, 945.0, land=True),
)


@dataclass
class Campaign:
    spectra: list[_Columns] = field(default_factory=list)
    profiles: dict[str, list[_Columns]] = field(default_factory=lambda: {"sondes": [], "nwp": [], "l2": []})
    truth: list[Scene] = field(default_factory=list)  # one for each spectrum; it is never written

    def write(self, folder: Path) -> list[Path]:
        """A folder for each year."""
        tables = {name: _table(profiles) for name, profiles in self.profiles.items()} | {
            "spectra": pd.DataFrame(self.spectra)
        }
        for name, table in tables.items():
            for year, rows in table.assign(simulated=True).groupby(table["time"].dt.year):
                (folder / str(year)).mkdir(parents=True, exist_ok=True)
                rows.to_parquet(folder / str(year) / f"simulated-{name}.parquet", index=False)
        product.kernels().to_parquet(folder / str(FIRST_DAY.year) / "simulated-l2-kernels.parquet")
        return [folder / str(year) for year in np.unique(tables["nwp"]["time"].dt.year)]


def _table(profiles: list[_Columns]) -> pd.DataFrame:
    """One row a level."""
    levels = [name for name, value in profiles[0].items() if isinstance(value, np.ndarray)]
    heads = pd.DataFrame(profiles).drop(columns=levels)
    rows = heads.loc[heads.index.repeat([len(each["pressure_hpa"]) for each in profiles])].reset_index(drop=True)
    return rows.assign(**{name: np.concatenate([each[name] for each in profiles]) for name in levels})


def simulate(days: int = 1095, every_days: int = 5, seed: int = 0, progress: Progress = silent) -> Campaign:
    campaign, random = Campaign(), np.random.default_rng(seed)
    weather = [Weather(site.latitude, site.surface_pressure_hpa, random) for site in SITES]
    dates = pd.date_range(FIRST_DAY, periods=days // every_days, freq=f"{every_days}D")
    for number, date in enumerate(tracked(dates, "Simulating", len(dates), progress)):
        for index, (site, own) in enumerate(zip(SITES, weather, strict=True)):
            if site.name == GAP_SITE and GAP[0] <= date <= GAP[1]:
                continue
            # Metop passes at 21:30 local time, and one time in five we take the morning pass.
            local_hour = 9.5 if number % 7 == 6 else 21.5
            time = date + pd.Timedelta(hours=(local_hour - site.longitude / 15 + random.uniform(-0.4, 0.4)) % 24)
            time, lag = time.round("s"), pd.Timedelta(minutes=random.uniform(10, 90))
            launch, later = (time - lag).round("min"), (time - lag + pd.Timedelta(hours=12)).round("min")
            _launch(campaign, site, own.next(launch.to_datetime64(), every_days - 0.5), launch, random)
            air = own.next(time.to_datetime64(), lag / pd.Timedelta(days=1))
            spectra = _FOOTPRINTS if index == 0 and number < _INTENSIVE_VISITS else 1
            _overpass(campaign, site, air, time, PLATFORMS[(number + index) % 2], spectra, random)
            _launch(
                campaign, site, own.next(later.to_datetime64(), (later - time) / pd.Timedelta(days=1)), later, random
            )
    return campaign


def _overpass(
    campaign: Campaign,
    site: Site,
    air: Atmosphere,
    time: pd.Timestamp,
    platform: str,
    spectra: int,
    random: np.random.Generator,
) -> None:
    skin_k = air.surface_air_k + random.normal(1, 3 if site.land else 0.7)
    scan_position = int(random.integers(3, 29))
    zenith_deg = abs(scan_position - 15.5) * 3.8
    emissivity = _LAND if site.land else shipped_ancillary().sea_emissivity(zenith_deg)
    offsets_km = random.uniform(-_REACH_KM, _REACH_KM, (_FOOTPRINTS, 2))
    offsets_km[0] /= 3
    places = [site.latitude, site.longitude] + offsets_km / _KM_PER_DEG / [1, np.cos(np.radians(site.latitude))]
    for index, ((latitude, longitude), own) in enumerate(zip(places, around(air, offsets_km, random), strict=True)):
        own = _on_its_own_ground(own, site, latitude, longitude)
        place = {
            "platform": platform,
            "time": time,
            "latitude": latitude,
            "longitude": longitude,
            "land_fraction": float(site.land),
        }
        cloud_fraction = random.uniform(0.1, 0.9) * (random.random() < _CLOUDY_SHARE)
        if not cloud_fraction:
            campaign.profiles["l2"].append(place | product.retrieve(own, time, random))
        if index < spectra:
            campaign.truth.append(scene := Scene(own, skin_k + random.normal(0, 0.1), emissivity, zenith_deg))
            view = {
                "satellite_zenith_deg": zenith_deg,
                "scan_position": scan_position + index // 4,
                "detector": (time.second + index) % 4 + 1,
            }
            radiance = observe(scene, cloud_fraction, platform, time, random).astype(np.float32)
            campaign.spectra.append(place | view | {"cloud_fraction": cloud_fraction, "radiance": radiance})
    column = _levels(with_errors(air, 0.5, 0.12, 3, random), site, time.round("h"))
    skin = {"skin_temperature_k": skin_k + random.normal(0, 1.5 if site.land else 0.2)}
    campaign.profiles["nwp"].append(column | skin | {"kind": "nwp", "source": "simulated-nwp"})


def _on_its_own_ground(air: Atmosphere, site: Site, latitude: float, longitude: float) -> Atmosphere:
    """The site's surface pressure, carried to the height of a place near it."""
    maps = shipped_geography()
    site_m = maps.height_m(site.latitude, site.longitude)
    own_hpa = pressure_at_height_hpa(
        air.surface_pressure_hpa, site_m, maps.height_m(latitude, longitude), air.surface_air_k
    )
    return replace(air, surface_pressure_hpa=float(own_hpa))


def _launch(campaign: Campaign, site: Site, air: Atmosphere, time: pd.Timestamp, random: np.random.Generator) -> None:
    """A sonde has its sensors' noise, and ends where it bursts."""
    sonde = _levels(with_errors(air, 0.14, 0.03, 0.5, random), site, time)
    is_dry = site.name == DRY_SITE and time >= DRY_FROM
    reached = sonde["pressure_hpa"] > random.uniform(8, 35)
    specific, temperature_k, pressure_hpa = (
        sonde.pop(name)[reached] for name in ("specific_humidity", "temperature_k", "pressure_hpa")
    )
    del sonde["ozone_ppmv"]
    relative_pct = relative_humidity_pct(specific, temperature_k, pressure_hpa) * (DRY_SHARE if is_dry else 1)
    about = {"source": "simulated-sonde", "sonde_type": "Simulated B" if is_dry else "Simulated A"}
    campaign.profiles["sondes"].append(
        sonde
        | about
        | {"pressure_hpa": pressure_hpa, "temperature_k": temperature_k, "relative_humidity_pct": relative_pct}
    )


def _levels(air: Atmosphere, site: Site, time: pd.Timestamp) -> _Columns:
    levels = {"pressure_hpa": levels_down_to(air.surface_pressure_hpa)}
    levels |= {name: getattr(air, name) for name in ("temperature_k", "specific_humidity", "ozone_ppmv")}
    place = {"site": site.name, "time": time, "latitude": site.latitude, "longitude": site.longitude}
    return place | {name: values[surface_level(air.surface_pressure_hpa) :: -1] for name, values in levels.items()}
