"""Uneven networks whose air is that of real sondes. The product, its errors and its overpasses are simulated.

A site's record is stitched from stretches of ten days at Sterling, Kirov or Darwin, with the launches that were missed.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from obscalc.engine.budget.mismatch import DefaultMismatch, Sondes
from obscalc.engine.budget.terms import Budget, Pairs
from obscalc.engine.jobs.monitoring.daily_series import keys_of
from obscalc.engine.jobs.monitoring.trends_and_alerts import thresholds_of
from obscalc.engine.monitoring.analysis import Analysis
from obscalc.engine.monitoring.record import Record, networks_of
from obscalc.engine.physics.sphere import unit_vectors
from obscalc.sql import settings
from support import real_sondes
from support.files import put

PRESSURE_HPA = np.array([250.0, 300, 400, 500, 600, 700, 850])
VARIABLES = ("temperature", "relative_humidity")
PLATFORMS = ("Metop-B", "Metop-C")
START = pd.Timestamp("2020-01-01")
HALF_DAY = pd.Timedelta(hours=12)
SONDE_NOISE = np.array([0.14, 1.4])
KM_PER_DEG = 6371 * np.pi / 180

_PER_K = np.array([1.0, 6.0])[:, None]  # an error of 1 K goes with one of 6 % RH
_STRETCH = 20  # launches
_SAME_SEASON_DAYS = 45
_CLEAR_SHARE = 0.4


@cache
def real_series(data, name):
    """Launch times, and their air by (launch, variable, level)."""
    ascents = real_sondes.ascents(data, name)
    air = np.array([np.array(each.at(PRESSURE_HPA))[[0, 2]] for each in ascents])
    whole = np.isfinite(air).all(axis=(1, 2))
    return pd.DatetimeIndex([each.time for each in ascents])[whole], air[whole]


@cache
def twice_daily(data, name):
    """The same for every half day from the first launch at the usual hours, with NaN where there was none."""
    time, air = real_series(data, name)
    usual = time[time.hour % 12 == np.bincount(time.hour % 12).argmax()][0]
    slots = ((time - usual) / HALF_DAY).to_numpy()
    on_time = (np.abs(slots - slots.round()) < 0.1) & (slots > -0.5)
    series = np.full((int(slots.max().round()) + 1, *air.shape[1:]), np.nan)
    series[slots[on_time].round().astype(int)] = air[on_time]
    return pd.date_range(usual, periods=len(series), freq=HALF_DAY), series


@dataclass(frozen=True)
class Site:
    name: str
    weather: str
    latitude: float
    first_day: int
    days: int
    bias_k: np.ndarray  # of the product there, by (night or day, variable, level)
    overpass_share: float

    @classmethod
    def drawn(cls, index, random, first_day=0, days=365):
        weather = real_sondes.SITES[index % 3]
        bias_k = random.normal(0, 0.4, (2, 2, 1)) + random.normal(0, 0.2, (2, 2, len(PRESSURE_HPA)))
        latitude = {"Sterling": 39.0, "Kirov": 58.0, "Darwin": -12.0}[weather] + 3 * (index // 3)
        return cls(f"{weather} {index}", weather, latitude, first_day, days, bias_k, random.uniform(0.4, 0.9))


@dataclass(frozen=True)
class Matchups:
    site: Site
    launches: pd.DatetimeIndex
    sondes: np.ndarray  # (launch, variable, level)
    footprints: pd.DataFrame  # sonde, overpass, platform, daylight, time, lag_minutes, east_km, north_km
    truth: np.ndarray  # (footprint, variable, level)
    product: np.ndarray


def _stitched(data, site, random):
    """Each launch's half day since START, its air, the real air 12 h later, and real changes of that season."""
    time, series = twice_daily(data, site.weather)
    length = min(_STRETCH, len(series) - 1)
    starts = np.arange(len(series) - length)
    slots, chosen = [], []
    # A day without launches parts the stretches, so that no two sondes 12 h apart are from different ones.
    for first in range(2 * site.first_day, 2 * (site.first_day + site.days) - length, length + 2):
        days_apart = np.abs((time.day_of_year[starts] - (first + length / 2) / 2 + 182) % 365.25 - 182)
        in_season = starts[days_apart < _SAME_SEASON_DAYS] if site.weather == "Sterling" else starts
        chosen.append(random.choice(in_season) + np.arange(length))
        slots.append(first + np.arange(length))
    slots, chosen = np.concatenate(slots), np.concatenate(chosen)
    was_launched = np.isfinite(series[chosen, 0, 0])
    return slots[was_launched], series[chosen[was_launched]], series[chosen[was_launched] + 1]


def _heavy_tailed(random, sd_k, count):
    return sd_k * _PER_K * random.standard_t(4, (count, 2, len(PRESSURE_HPA))) / np.sqrt(2)


def matchups(data, site, random, drift_k=0.0, most_footprints=40, whole_days=None):
    """Metop-C reads 0.5 K warmer than B, and its share grows over `whole_days`. Only B drifts, by `drift_k` a year."""
    slots, air, later = _stitched(data, site, random)
    has_later = np.flatnonzero(np.isfinite(later[:, 0, 0]))
    changes = (later - air)[has_later]

    def real_changes(near):
        index = np.clip(np.searchsorted(has_later, near) + random.integers(-30, 31, len(near)), 0, len(changes) - 1)
        return random.choice([-1, 1], (len(near), 1, 1)) * changes[index]

    sonde, platform = np.repeat(has_later, 2), np.tile([0, 1], len(has_later))
    through = slots[sonde] / 2 / whole_days if whole_days else 0.5
    passes = random.random(len(sonde)) < site.overpass_share * np.where(platform, 0.2 + 0.8 * through, 1 - through / 2)
    sonde, platform = sonde[passes], platform[passes]
    lag_minutes = np.round(random.uniform(20, 100, len(sonde)) + 50 * platform)
    share = lag_minutes[:, None, None] / 720
    overhead = air[sonde] + share * (later - air)[sonde] + np.sqrt(share * (1 - share)) * real_changes(sonde)
    wettest = overhead[:, 1].max(axis=1) + random.normal(0, 5, len(sonde))
    clear = np.flatnonzero(wettest < np.quantile(air[:, 1].max(axis=1), _CLEAR_SHARE))

    each = np.repeat(clear, np.exp(random.uniform(0, np.log(most_footprints + 1), len(clear))).astype(int))
    place_km = 90 * np.sqrt(random.random(len(each))) * np.exp(2j * np.pi * random.random(len(each)))
    truth = overhead[each]
    for distance_km in (place_km.real, place_km.imag):
        truth = truth + real_changes(sonde)[each] * distance_km[:, None, None] / 500
    daylight = slots[sonde[each]] % 2
    years = slots[sonde[each]] / 730.5
    product = truth + site.bias_k[daylight] * _PER_K + _heavy_tailed(random, 0.5, len(each))
    product += _heavy_tailed(random, 0.4, len(sonde))[each]
    # The product misses a part of the air's fine structure, so its error lasts as long as the weather does.
    fine = truth - np.nanmean(twice_daily(data, site.weather)[1], axis=0)
    product[..., 1:-1] -= 0.3 * (fine[..., 1:-1] - (fine[..., 2:] + fine[..., :-2]) / 2)
    product[:, 0] += np.where(platform[each], 0.5, drift_k * years)[:, None]
    launches = START + pd.to_timedelta(12 * slots, "h")
    footprints = pd.DataFrame(
        {
            "sonde": sonde[each],
            "overpass": each,
            "platform": np.array(PLATFORMS)[platform[each]],
            "daylight": np.array(["night", "day"])[daylight],
            "time": launches[sonde[each]] + pd.to_timedelta(lag_minutes[each], "min"),
            "lag_minutes": lag_minutes[each],
            "east_km": place_km.real,
            "north_km": place_km.imag,
        }
    )
    sondes = air + SONDE_NOISE[:, None] * random.normal(size=air.shape)
    return Matchups(site, launches, sondes, footprints, truth, product)


def network(data, seed, drift_k=0.0, sites=12, days=5 * 365, most_footprints=40):
    """A third of the sites stay throughout. The others come late, or leave early."""
    random = np.random.default_rng(seed)
    found = []
    for index in range(sites):
        own_days = days if index % 4 == 0 or index == 1 else int(days * random.uniform(0.3, 0.8))
        site = Site.drawn(index, random, random.choice([0, days - own_days]), own_days)
        found.append(matchups(data, site, random, drift_k, most_footprints, days))
    return found


def monitored(sites):
    """The alerts and the network trends, by the engine's analysis of the daily means, with no archive."""
    chosen = settings.Monitor()
    analysis = Analysis(thresholds_of(chosen), chosen.false_discovery_rate, chosen.open_days)
    for index, variable in enumerate(VARIABLES):
        tables = []
        for each in sites:
            footprints = each.footprints.assign(site=each.site.name, day=each.footprints["time"].dt.floor("D"))
            differences = pd.DataFrame((each.product - each.sondes[footprints["sonde"]])[:, index])
            tables.append(
                differences.groupby([footprints[name] for name in ("platform", "site", "daylight", "day")]).mean()
            )
        means = pd.concat(tables).sort_index()
        rows = means.index.to_frame(index=False).assign(overpasses=1, simulated=True)
        keys = keys_of(test="l2", reference="sonde", variable=variable)
        record = Record(keys, rows.assign(place=rows["site"]), PRESSURE_HPA, means.to_numpy())
        for each in networks_of(record, watched=True):
            analysis.add_network(each)
    trends = pd.concat([pd.DataFrame(each) for each in analysis.network_trends])
    return analysis.alerts({"l2": "product"}, []), trends, pd.concat([pd.DataFrame(each) for each in analysis.trends])


def long_run(data, site):
    """The product's true errors at a site over forty years, and the calendar month of each."""
    many = matchups(data, replace(site, days=40 * 365), np.random.default_rng(999))
    return many.product - many.truth, many.footprints["time"].dt.month.to_numpy()


def budget(matched, variable):
    index = VARIABLES.index(variable)
    footprints = matched.footprints
    sonde = footprints["sonde"].to_numpy()
    reference = matched.sondes[sonde, index]
    pairs = Pairs(
        sonde,
        np.arange(len(sonde)),
        footprints["overpass"].to_numpy(),
        sonde,
        unit_vectors(footprints["north_km"].to_numpy() / KM_PER_DEG, footprints["east_km"].to_numpy() / KM_PER_DEG),
        np.hypot(footprints["north_km"], footprints["east_km"]).to_numpy(),
        footprints["lag_minutes"].to_numpy(),
        matched.product[:, index],
        reference,
        reference,
    )
    noise_sd = np.full(len(PRESSURE_HPA), SONDE_NOISE[index])
    sondes = Sondes.of(matched.launches.to_numpy(), matched.sondes[:, index], noise_sd)
    default = DefaultMismatch(variable, PRESSURE_HPA, matched.site.latitude)
    return Budget(pairs, sondes, np.eye(len(PRESSURE_HPA)), default)


def withheld(data, name, phase, random, daily=False):
    """Nothing but 0.7 K and 4.2 % of noise is simulated: real sondes are the air at the overpasses, 12 h after others.

    Every third is withheld, or with `daily` every second, so that the mismatch must be extrapolated from 24 h.
    """
    time, series = twice_daily(data, name)
    launched = np.flatnonzero(np.isfinite(series[:, 0, 0]))
    kept = launched[launched % (2 if daily else 3) != phase]
    held = np.setdiff1d(launched, kept)
    held = np.repeat(held[np.isin(held - 1, kept)], 6)
    place_km = 60 * np.sqrt(random.random(len(held))) * np.exp(2j * np.pi * random.random(len(held)))
    columns = {"sonde": np.searchsorted(kept, held - 1), "overpass": held, "lag_minutes": 720.0}
    footprints = pd.DataFrame(columns | {"east_km": place_km.real, "north_km": place_km.imag})
    product = series[held] + 0.7 * _PER_K * random.normal(size=series[held].shape)
    site = Site.drawn(real_sondes.SITES.index(name), random)
    return Matchups(site, time[kept], series[kept], footprints, series[held], product)


def put_network(archive, sites):
    def table(places, air, **columns):
        rows = places.loc[places.index.repeat(len(PRESSURE_HPA))].reset_index(drop=True)
        return rows.assign(
            pressure_hpa=np.tile(PRESSURE_HPA, len(places)),
            temperature_k=air[:, 0].ravel(),
            relative_humidity_pct=air[:, 1].ravel().clip(0.5, 119),
            simulated=True,
            **columns,
        )

    sondes, products = [], []
    for each in sites:
        latitude = each.site.latitude
        launches = pd.DataFrame({"time": each.launches, "latitude": latitude, "longitude": 0.0})
        sondes.append(table(launches, each.sondes, site=each.site.name))
        places = each.footprints[["time", "platform"]].assign(
            latitude=latitude + each.footprints["north_km"] / KM_PER_DEG,
            longitude=each.footprints["east_km"] / KM_PER_DEG / np.cos(np.radians(latitude)),
        )
        products.append(table(places, each.product, kind="product", source="l2"))
    put(archive, pd.concat(sondes), pd.concat(products))
    (archive.folder / "obscalc.toml").write_text(f"[validation]\npressures_hpa = {PRESSURE_HPA.tolist()}")
