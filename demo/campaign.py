"""A year of overpasses, sondes and model columns at four imaginary sites."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..engine.forward.ancillary import shipped_ancillary
from ..engine.forward.scene import Atmosphere, Emissivity, Scene
from ..engine.physics.humidity import relative_humidity_pct
from ..engine.physics.vertical import levels_down_to, surface_level
from ..progress import Progress, silent, tracked
from .instrument import PLATFORMS, observe
from .weather import Weather, with_errors

FIRST_DAY = pd.Timestamp("2023-01-02")
_CLOUDY_SHARE = 0.1
_LAND = Emissivity(np.array([800.0, 950.0, 1120.0, 1250.0]), np.array([0.975, 0.965, 0.935, 0.97]))


@dataclass(frozen=True)
class Site:
    name: str
    latitude: float
    longitude: float
    surface_pressure_hpa: float = 1013.0
    land: bool = False
    sonde_bias_k: float = 0.0


SITES = (
    Site("Simulated Atlantic", 36.0, -35.0),
    Site("Simulated Pacific", -4.0, 179.9),
    Site("Simulated Indian Ocean", -28.0, 80.0, sonde_bias_k=0.6),
    Site("Simulated Plains", 38.0, -99.0, 945.0, land=True),
)


@dataclass
class Campaign:
    spectra: list[dict[str, Any]] = field(default_factory=list)
    sondes: list[pd.DataFrame] = field(default_factory=list)
    columns: list[pd.DataFrame] = field(default_factory=list)
    truth: list[Scene] = field(default_factory=list)  # one for each spectrum; it is never written

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(self.spectra).assign(simulated=True).to_parquet(folder / "simulated-spectra.parquet", index=False)
        for name, profiles in (("sondes", self.sondes), ("nwp", self.columns)):
            table = pd.concat(profiles).assign(simulated=True)
            table.to_csv(folder / f"simulated-{name}.csv", index=False, float_format="%.6g")


def simulate(days: int = 364, every_days: int = 10, seed: int = 0, progress: Progress = silent) -> Campaign:
    campaign, random = Campaign(), np.random.default_rng(seed)
    weather = [Weather(site.latitude, site.surface_pressure_hpa, random) for site in SITES]
    dates = pd.date_range(FIRST_DAY, periods=days // every_days, freq=f"{every_days}D")
    for number, date in enumerate(tracked(dates, "Simulating", len(dates), progress)):
        for site, site_weather in zip(SITES, weather, strict=True):
            # Metop passes at 21:30 local time, and one time in three we take the morning pass.
            local_hour = 9.5 if number % 3 == 2 else 21.5
            time = (
                date + pd.Timedelta(hours=(local_hour - site.longitude / 15 + random.uniform(-0.4, 0.4)) % 24)
            ).round("s")
            air = site_weather.next(time.to_datetime64(), every_days)
            _overpass(campaign, site, air, time, PLATFORMS[number % 2], random)
    return campaign


def _overpass(
    campaign: Campaign, site: Site, air: Atmosphere, time: pd.Timestamp, platform: str, random: np.random.Generator
) -> None:
    skin_k = air.temperature_k[surface_level(air.surface_pressure_hpa)] + random.normal(1, 3 if site.land else 0.7)
    scan_position = int(random.integers(3, 29))
    zenith_deg = abs(scan_position - 15.5) * 3.8
    emissivity = _LAND if site.land else shipped_ancillary().sea_emissivity(zenith_deg)
    centre = np.array([site.latitude, site.longitude]) + random.uniform(-0.35, 0.35, 2)
    for detector, corner in enumerate(((1, 1), (1, -1), (-1, -1), (-1, 1)), 1):
        scene = Scene(with_errors(air, 0.2, 0.05, 3, random), skin_k + random.normal(0, 0.1), emissivity, zenith_deg)
        cloud_fraction = random.uniform(0.1, 0.9) * (random.random() < _CLOUDY_SHARE)
        latitude, longitude = centre + 0.09 * np.array(corner)
        campaign.truth.append(scene)
        campaign.spectra.append(
            {
                "platform": platform,
                "time": time,
                "latitude": latitude,
                "longitude": longitude,
                "satellite_zenith_deg": zenith_deg,
                "scan_position": scan_position,
                "detector": detector,
                "land_fraction": float(site.land),
                "cloud_fraction": cloud_fraction,
                "radiance": observe(scene, cloud_fraction, platform, random).astype(np.float32),
            }
        )

    # A sonde has the mismatch of another hour and place, then its sensors' noise, and ends where it bursts.
    sensed = with_errors(with_errors(air, 0.5, 0.12, 2, random), 0.15, 0.03, 0.7, random)
    launch = (time - pd.Timedelta(minutes=random.uniform(10, 90))).round("min")
    sonde = _levels(sensed, site, launch).query(f"pressure_hpa > {random.uniform(8, 35)}")
    relative_pct = relative_humidity_pct(
        *(sonde[name].to_numpy() for name in ("specific_humidity", "temperature_k", "pressure_hpa"))
    )
    campaign.sondes.append(
        sonde[["site", "time", "latitude", "longitude", "pressure_hpa"]].assign(
            temperature_k=sonde["temperature_k"] + site.sonde_bias_k,
            relative_humidity_pct=relative_pct,
            source="simulated-sonde",
        )
    )
    campaign.columns.append(
        _levels(with_errors(air, 0.6, 0.15, 3, random), site, time.round("h")).assign(
            kind="nwp", source="simulated-nwp", skin_temperature_k=skin_k + random.normal(0, 1.5 if site.land else 0.3)
        )
    )


def _levels(air: Atmosphere, site: Site, time: pd.Timestamp) -> pd.DataFrame:
    levels = {
        "pressure_hpa": levels_down_to(air.surface_pressure_hpa),
        "temperature_k": air.temperature_k,
        "specific_humidity": air.specific_humidity,
        "ozone_ppmv": air.ozone_ppmv,
    }
    place = {"site": site.name, "time": time, "latitude": site.latitude, "longitude": site.longitude}
    return pd.DataFrame(place | levels).iloc[surface_level(air.surface_pressure_hpa) :: -1]
