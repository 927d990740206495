"""A simulated site for error budgets: weather that decorrelates in time and space, sondes, and a product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from obscalc.engine.budget import temporal
from obscalc.engine.budget.mismatch import Sondes
from obscalc.engine.budget.terms import Budget, Pairs
from obscalc.engine.physics import humidity
from obscalc.engine.physics.sphere import unit_vectors
from support.files import put

PRESSURE_HPA = np.array([950.0, 850, 700, 600, 500, 400, 300, 250])
COUNT = len(PRESSURE_HPA)
MEAN_K = 288 * (PRESSURE_HPA / 1013) ** 0.19
MEAN = np.r_[MEAN_K, np.log(humidity.specific_humidity_from_relative(np.full(COUNT, 35.0), MEAN_K, PRESSURE_HPA))]
APART = np.abs(np.arange(COUNT)[:, None] - np.arange(COUNT))
KERNEL = 0.9 * np.exp(-((APART / 1.2) ** 2)) / np.exp(-((APART / 1.2) ** 2)).sum(axis=1, keepdims=True)
COVARIANCE, HOURS = 2.5**2 * np.exp(-APART / 6) + 1.2**2 * np.exp(-APART / 0.7), 36.0
SEASON_K = np.linspace(6, 2, COUNT)
LENGTH_KM = 1500.0
NOISE_K, BIAS_K, SONDE_K, SONDE_PCT = np.linspace(0.8, 0.6, COUNT), np.linspace(0.5, -0.3, COUNT), 0.14, 1.4
LOG_HUMIDITY_PER_K = 0.07  # humidity has the same structure as temperature, and is independent of it
_KM_PER_DEG = 6371 * np.pi / 180


@dataclass
class World:
    """States are temperature and then ln q."""

    launches: pd.DatetimeIndex
    at_launches: np.ndarray
    sonde: np.ndarray  # by footprint from here on
    lag_minutes: np.ndarray
    offset_km: np.ndarray
    at_the_site: np.ndarray
    expected_at_the_site: np.ndarray  # from the launch, by the true B
    truth: np.ndarray
    retrieved: np.ndarray
    kernel: np.ndarray
    season_k: np.ndarray
    random: np.random.Generator

    def seen(self, states):
        return MEAN + (states - MEAN) @ block_diag(self.kernel, self.kernel).T


def simulate(seed, days=730, footprints=16, kernel=KERNEL, unmodelled_k=0.0, season=True):
    """Two sondes a day, and an overpass after one of them."""
    random, launches = np.random.default_rng(seed), pd.date_range("2019-01-01", periods=2 * days, freq="12h")
    scale = np.repeat([1, LOG_HUMIDITY_PER_K], COUNT)
    root = scale[:, None] * block_diag(*[np.linalg.cholesky(COVARIANCE)] * 2)

    def step(anomaly, minutes):
        kept = np.exp(-minutes / 60 / HOURS)
        return kept * anomaly + np.sqrt(1 - kept**2) * root @ random.normal(size=2 * COUNT)

    lags, anomalies, passed = random.uniform(15, 120, days), [step(0, np.inf)], []
    for lag in lags:
        passed.append(step(anomalies[-1], lag))
        anomalies += [noon := step(passed[-1], 720 - lag), step(noon, 720)]
    season_k = SEASON_K * season
    season = np.sin(2 * np.pi * np.arange(2 * days)[:, None] / 730.5) * np.r_[season_k, 0.06 * season_k]
    at_launches, visited = MEAN + season + anomalies[:-1], slice(None, None, 2)
    expected = MEAN + season[visited] + np.exp(-lags[:, None] / 60 / HOURS) * np.array(anomalies[:-1])[visited]

    place = np.sqrt(random.random((days, footprints))) * 99 * np.exp(2j * np.pi * random.random((days, footprints)))
    to_site, between = variogram(np.abs(place)), variogram(np.abs(place[:, :, None] - place[:, None]))
    joint = np.linalg.cholesky((to_site[:, :, None] + to_site[:, None] - between) / 2)
    around = (joint @ random.normal(size=(days, footprints, 2 * COUNT)) @ root.T).reshape(-1, 2 * COUNT)
    at_the_site, expected, sonde, lags = (
        np.repeat(each, footprints, axis=0)
        for each in (MEAN + season[visited] + passed, expected, 2 * np.arange(days), lags)
    )
    world = World(
        launches,
        at_launches,
        sonde,
        lags,
        place.ravel(),
        at_the_site,
        expected,
        at_the_site + around,
        None,
        kernel,
        season_k,
        random,
    )
    errors = random.normal(size=around.shape) * np.r_[NOISE_K, np.full(COUNT, 0.05)] + np.r_[BIAS_K, np.zeros(COUNT)]
    errors[:, :2] += np.repeat(random.normal(0, unmodelled_k, (days, 1)), footprints, axis=0)
    world.retrieved = world.seen(world.truth) + errors
    return world


def variogram(distance_km):
    return 2 * (1 - np.exp(-distance_km / LENGTH_KM))


def true_temperature_terms(world):
    """From the planted covariances."""
    kernel, rest = world.kernel, np.eye(COUNT) - world.kernel
    seen = np.diag(kernel @ COVARIANCE @ kernel.T)
    smoothing = np.diag(rest @ (COVARIANCE + np.outer(world.season_k, world.season_k) / 2) @ rest.T)
    variances = {
        "noise": NOISE_K**2,
        "spatial": seen * variogram(np.abs(world.offset_km)).mean(),
        "temporal": seen * np.mean(1 - np.exp(-2 * world.lag_minutes / 60 / HOURS)),
        "smoothing": smoothing,
        "expected": smoothing + NOISE_K**2,
        "assessed": smoothing + NOISE_K**2,
    }
    return {"bias": BIAS_K} | {name: np.sqrt(variance) for name, variance in variances.items()}


def temperature_budget(world):
    """On arrays, with no archive."""
    sondes = world.at_launches[:, :COUNT] + world.random.normal(0, SONDE_K, (len(world.launches), COUNT))
    reference, time = sondes[world.sonde], world.launches.to_numpy()
    pairs = Pairs(
        world.sonde,
        np.arange(len(world.sonde)),
        world.sonde,
        world.sonde,
        unit_vectors(world.offset_km.imag / _KM_PER_DEG, world.offset_km.real / _KM_PER_DEG),
        np.abs(world.offset_km),
        world.lag_minutes,
        world.retrieved[:, :COUNT],
        reference,
        MEAN_K + (reference - MEAN_K) @ world.kernel.T,
    )
    return Budget(pairs, Sondes(time, temporal.anomalies_of(time, sondes), np.full(COUNT, SONDE_K)), world.kernel)


def relative_pct(states):
    return humidity.relative_humidity_pct(np.exp(states[:, COUNT:]), states[:, :COUNT], PRESSURE_HPA)


def true_humidity_terms(world):
    """From the hidden states, since relative humidity is not linear in them."""
    truth, seen, at_the_site, expected = (
        relative_pct(each)
        for each in (world.truth, *map(world.seen, (world.truth, world.at_the_site, world.expected_at_the_site)))
    )
    retrieved = relative_pct(world.retrieved)
    errors = {
        "noise": retrieved - seen,
        "spatial": seen - at_the_site,
        "temporal": at_the_site - expected,
        "smoothing": seen - truth,
        "expected": retrieved - truth,
        "assessed": retrieved - truth,
    }
    return {name: each.std(axis=0) for name, each in errors.items()}


def put_site(archive, world):
    def table(time, offset_km, temperature_k, humidity_pct, **columns):
        places = pd.DataFrame(
            {"time": time, "latitude": offset_km.imag / _KM_PER_DEG, "longitude": offset_km.real / _KM_PER_DEG}
        )
        levels = {"temperature_k": temperature_k.ravel(), "relative_humidity_pct": humidity_pct.ravel().clip(0.5, 119)}
        rows = places.loc[places.index.repeat(COUNT)].assign(pressure_hpa=np.tile(PRESSURE_HPA, len(places)))
        return rows.assign(**levels, **columns, simulated=True).reset_index(drop=True)

    noise = world.random.normal(size=(2, len(world.launches), COUNT))
    sensed = world.at_launches[:, :COUNT] + SONDE_K * noise[0], relative_pct(world.at_launches) + SONDE_PCT * noise[1]
    passes = world.launches[world.sonde] + pd.to_timedelta(world.lag_minutes, "min").round("s")
    retrieved = world.retrieved[:, :COUNT], relative_pct(world.retrieved)
    tables = [
        table(world.launches, np.zeros(len(world.launches), complex), *sensed, site="Simulated"),
        table(passes, world.offset_km, *retrieved, kind="product", source="l2", platform="Metop-B"),
    ]
    if not np.array_equal(world.kernel, np.eye(COUNT)):
        lists = {
            "pressure_hpa": PRESSURE_HPA,
            "prior_temperature_k": MEAN_K,
            "prior_specific_humidity": np.exp(MEAN[COUNT:]),
        }
        lists |= dict.fromkeys(("temperature_kernel", "log_humidity_kernel"), world.kernel.ravel())
        tables.append(pd.DataFrame([lists | {"source": "l2", "simulated": True}]))
    put(archive, *tables)
    (archive.folder / "obscalc.toml").write_text(f"[validation]\npressures_hpa = {PRESSURE_HPA.tolist()}")


def found_over_planted(budgets, world):
    """By level, for each variable and term that is not planted as zero."""
    planted = {"temperature": true_temperature_terms(world), "relative_humidity": true_humidity_terms(world)}
    return pd.DataFrame(
        {
            (variable, name): budgets[budgets["variable"] == variable][f"{name}_sd"].to_numpy() / sd
            for variable, terms in planted.items()
            for name, sd in terms.items()
            if name != "bias" and sd.max() > 1e-6
        }
    )


def coverage(seeds, days, draws):
    """By term, the share of temperature's intervals that hold the truth. A season is left out of a short record's."""
    covered = []
    for seed in seeds:
        world = simulate(seed, days, 10, season=days >= 365)
        found = temperature_budget(world).estimates(draws, np.random.default_rng(seed))
        truth = true_temperature_terms(world)
        covered.append(
            {name: np.mean((found[name].low <= sd) & (sd <= found[name].high)) for name, sd in truth.items()}
        )
    return pd.DataFrame(covered).mean()
