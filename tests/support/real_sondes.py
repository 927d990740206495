"""Real ascents at three sites, as truths that no table or prior of the engine has seen."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.completion import Sounding, complete
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.humidity import relative_humidity_pct
from obscalc.engine.physics.vertical import interpolate
from obscalc.ingest import ingest
from obscalc.sql import Archive

FILES = {
    "Sterling": "sondes/igra2/USM00072403-data-beg2016.txt.zip",  # January to November 2016
    "Kirov": "sondes/wyoming/27199_2019.out",  # January to May 2019
    "Darwin": "sondes/arm/darwin_series/*.cdf",  # six days of the monsoon in January 2006
}
SITES = tuple(FILES)
COMPARED_HPA = np.array([950.0, 925, 850, 700, 600, 500, 400, 300])

_HUMIDITY_TOP_HPA = {"Sterling": 100.0, "Kirov": 200.0, "Darwin": 100.0}  # Kirov's sensor reads wet higher up
_FEWEST_HUMID_LEVELS = 16


@dataclass(frozen=True)
class Ascent:
    site: str
    time: pd.Timestamp  # UTC, with no zone
    latitude: float
    longitude: float
    levels: pd.DataFrame  # pressure_hpa, temperature_k and specific_humidity, top first

    @property
    def surface_pressure_hpa(self):
        return float(self.levels["pressure_hpa"].iloc[-1])

    @property
    def surface_air_k(self):
        return float(self.levels["temperature_k"].iloc[-1])

    def atmosphere(self):
        """On the model's levels, with the annual climatology for ozone and for the air above the burst."""
        gases = gases_at(self.time.to_datetime64())
        background = shipped_ancillary().atmosphere(self.latitude, self.surface_pressure_hpa, gases)
        pressure_hpa, temperature_k, specific = self.levels.to_numpy().T
        sounding = Sounding(pressure_hpa, temperature_k, specific, np.full(len(pressure_hpa), np.nan))
        return complete(sounding, background).atmosphere

    def at(self, pressure_hpa=COMPARED_HPA):
        """Temperature in K, ln q and relative humidity in %, from the sonde's own levels."""
        own_hpa, own_k, own_specific = self.levels.to_numpy().T
        temperature_k = interpolate(own_hpa, own_k, pressure_hpa)
        log_humidity = interpolate(own_hpa, np.log(own_specific), pressure_hpa)
        return temperature_k, log_humidity, relative_humidity_pct(np.exp(log_humidity), temperature_k, pressure_hpa)


def ascents(data, site, count=None):
    """At most `count` of a site's ascents, evenly through its record. All pass 100 hPa, with humidity to 250 hPa."""
    whole = _whole_ascents(data, site)
    if count is None or count >= len(whole):
        return list(whole)
    return [whole[index] for index in np.linspace(0, len(whole) - 1, count).astype(int)]


@cache
def _whole_ascents(data, site):
    with tempfile.TemporaryDirectory() as folder:
        archive = Archive(Path(folder) / "archive")
        ingest(archive, sorted(data.glob(FILES[site])))
        heads = archive.query("SELECT profile_id, time, latitude, longitude FROM profiles ORDER BY time")
        levels = archive.query("SELECT profile_id, pressure_hpa, temperature_k, specific_humidity FROM profile_levels")
    by_profile = levels.set_index("profile_id").astype(float).groupby("profile_id")
    found = []
    for head in heads.itertuples():
        own = by_profile.get_group(head.profile_id).dropna(subset=["pressure_hpa", "temperature_k"])
        own = own.groupby("pressure_hpa", as_index=False).mean()
        untrusted = (own["pressure_hpa"] < _HUMIDITY_TOP_HPA[site]) | (own["specific_humidity"] <= 0)
        own.loc[untrusted, "specific_humidity"] = np.nan
        humid_hpa = own.dropna()["pressure_hpa"]
        if own["pressure_hpa"].min() < 100 and len(humid_hpa) >= _FEWEST_HUMID_LEVELS and humid_hpa.min() < 250:
            found.append(Ascent(site, head.time.tz_localize(None), head.latitude, head.longitude, own))
    return tuple(found)
