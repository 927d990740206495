"""Fits the climatology by latitude and time of year to profile sets and real sondes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from ...physics.arrays import Floats, log_of
from ...physics.humidity import relative_humidity_pct, specific_humidity_from_relative
from ...physics.vertical import (
    LEVEL_COUNT,
    LEVELS_HPA,
    STANDARD_SURFACE_HPA,
    interpolate,
    levels_down_to,
    surface_level,
)
from .. import roughness
from ..completion import Sounding, complete
from ..scene import Atmosphere
from ..seasons import ZONES_DEG, Seasons, air_mass_shares, annual_terms, time_of_year, zone_shares
from .curves import on_levels

TEST_SITES = ("72403", "27199", "94120")  # Sterling, Kirov and Darwin, which the prior is checked against

_PLACEHOLDER_DEG = 45.0  # UMBC gives this latitude to arctic and tropical profiles alike
_SONDE_TOP_HPA = 250.0  # that its temperature must reach
_FEWEST_HUMID_LEVELS = 10  # a report of standard levels alone shows no fine structure
_COLDEST_HYGROMETER_K = 223.0  # many operational sensors stop answering in colder air
_HUMIDITY_TOP_HPA = 200.0
_DRIEST_PCT = 1.0  # reports are in whole per cent, so less is not a measurement
_GROSS_ERROR_K = 12.0  # RMS from the likest profile of the sets
_MOST_INSTABILITY_K = 3.0  # a fall of potential temperature beyond this, over the surface layer, is a garbled report
_DEGREES_PER_K = 5.0  # in judging likeness, this much latitude counts as one kelvin
# Each penalty weighs as much as this many profiles.
_BENDING_PENALTY = 10.0
_MIRROR_PENALTY = 0.3  # dated profiles are few, so the south is drawn to the north's seasons half a year later
# For temperature, ln q and ln ozone. Sondes have no ozone, and the dated sets have the ozone hole for a spring.
_SEASON_PENALTIES = (0.1, 0.1, 1e6)
_WEIGHT_OF_A_SONDE = 4.0  # in the spread, since the sets are smooth and were chosen for their extremes
_PASSES = 4
_MONTHS = (np.arange(12) + 0.5) / 12


@dataclass(frozen=True)
class _Sample:
    profile: Floats  # (variable, level)
    latitude_deg: float
    time_of_year: float  # NaN where the set gives no date
    surface_pressure_hpa: float


def fit_seasons(profiles: pd.DataFrame, sondes: pd.DataFrame) -> Seasons:
    """`profiles` is what `sources.read_dated_profiles` gives. `sondes` has a row for each level, with the columns
    profile_id, site, time, latitude, pressure_hpa, temperature_k and specific_humidity. Test sites are left out."""
    is_placeholder = (profiles["set"] == "umbc48") & (profiles["latitude"] == _PLACEHOLDER_DEG)
    of_sets = _samples_of_sets(profiles[~is_placeholder].dropna(subset="latitude"))
    ascents = sondes[~sondes["site"].isin(TEST_SITES)].groupby("profile_id")
    of_sondes = (_sample_of_sonde(levels, of_sets) for _, levels in ascents)
    samples = of_sets + [sample for sample in of_sondes if sample is not None]
    of_the_dated, _ = _fit_mean([sample for sample in samples if not np.isnan(sample.time_of_year)])
    samples = [_dated(sample, of_the_dated) for sample in samples]
    harmonics, departures = _fit_mean(samples)
    shares = np.array([air_mass_shares(sample.latitude_deg, sample.time_of_year) for sample in samples])
    shares[len(of_sets) :] *= _WEIGHT_OF_A_SONDE
    covariances = [departures.T * weights @ departures / weights.sum() for weights in shares.T]
    return Seasons(harmonics, np.array(covariances), _fit_roughness(samples[len(of_sets) :]))


def _samples_of_sets(profiles: pd.DataFrame) -> list[_Sample]:
    surfaces_hpa = profiles["surface_pressure_hpa"].fillna(STANDARD_SURFACE_HPA)
    columns = zip(on_levels(profiles), profiles["latitude"], profiles["time_of_year"], surfaces_hpa, strict=True)
    return [_Sample(*each) for each in columns]


def _sample_of_sonde(levels: pd.DataFrame, of_sets: list[_Sample]) -> _Sample | None:
    """The likest profile of the sets gives it ozone and the air above its top. None for one that is of no use."""
    levels = levels.dropna(subset=["pressure_hpa", "temperature_k"])
    pressure_hpa = levels["pressure_hpa"].to_numpy(float)
    temperature_k = levels["temperature_k"].to_numpy(float)
    specific = _trusted_humidity(levels["specific_humidity"].to_numpy(float), temperature_k, pressure_hpa)
    if np.isfinite(specific).sum() < _FEWEST_HUMID_LEVELS or pressure_hpa.min() > _SONDE_TOP_HPA:
        return None
    own_k = interpolate(pressure_hpa, temperature_k, LEVELS_HPA)
    potential_k = (own_k * (1000 / LEVELS_HPA) ** (2 / 7))[np.isfinite(own_k)][:-1]
    if (potential_k - np.minimum.accumulate(potential_k)).max() > _MOST_INSTABILITY_K:
        return None
    latitude_deg = float(levels["latitude"].iloc[0])
    apart_k = np.array([np.sqrt(np.nanmean((each.profile[0] - own_k) ** 2)) for each in of_sets])
    apart_deg = np.array([abs(each.latitude_deg) - abs(latitude_deg) for each in of_sets])
    likest = int(np.argmin(np.hypot(apart_k, apart_deg / _DEGREES_PER_K)))
    if apart_k[likest] > _GROSS_ERROR_K:
        return None
    background_k, log_humidity, log_ozone = of_sets[likest].profile
    unused = np.zeros(LEVEL_COUNT)
    background = Atmosphere(
        pressure_hpa.max(), background_k, np.exp(log_humidity), np.exp(log_ozone), unused, unused, unused, unused
    )
    no_ozone = np.full(len(pressure_hpa), np.nan)
    air = complete(Sounding(pressure_hpa, temperature_k, specific, no_ozone), background).atmosphere
    profile = np.array([air.temperature_k, log_of(air.specific_humidity), log_ozone])
    return _Sample(profile, latitude_deg, time_of_year(levels["time"].iloc[0].to_datetime64()), pressure_hpa.max())


def _trusted_humidity(specific: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    percent = np.clip(relative_humidity_pct(specific, temperature_k, pressure_hpa), _DRIEST_PCT, 100)
    trusted = (temperature_k > _COLDEST_HYGROMETER_K) & (pressure_hpa > _HUMIDITY_TOP_HPA)
    return np.where(trusted, specific_humidity_from_relative(percent, temperature_k, pressure_hpa), np.nan)


def _dated(sample: _Sample, harmonics: Floats) -> _Sample:
    """A profile with no date takes the month whose mean temperature at its latitude is most like its own."""
    if not np.isnan(sample.time_of_year):
        return sample
    above_ground = surface_level(sample.surface_pressure_hpa)
    terms_k = zone_shares(sample.latitude_deg) @ harmonics[:, :, :above_ground]
    misfits = [np.linalg.norm(annual_terms(month) @ terms_k - sample.profile[0, :above_ground]) for month in _MONTHS]
    return replace(sample, time_of_year=_MONTHS[np.argmin(misfits)])


def _fit_mean(samples: list[_Sample]) -> tuple[Floats, Floats]:
    """The harmonics, and each sample's departure from them. Penalised least squares keeps them smooth in latitude."""
    design = np.array([_terms(sample) for sample in samples])
    zones = np.eye(len(ZONES_DEG))
    bending = np.kron(np.eye(3), np.diff(zones, 2, axis=0))
    unmirrored = np.kron(np.eye(3)[1:], zones + zones[::-1])
    is_seasonal = np.arange(design.shape[1]) >= len(ZONES_DEG)
    normal = design.T @ design + _BENDING_PENALTY * bending.T @ bending + _MIRROR_PENALTY * unmirrored.T @ unmirrored
    solvers = np.array([np.linalg.solve(normal + each * np.diag(is_seasonal), design.T) for each in _SEASON_PENALTIES])
    profiles = np.array([sample.profile for sample in samples])
    grounds = np.array([surface_level(sample.surface_pressure_hpa) for sample in samples])
    lowest = np.minimum(np.arange(LEVEL_COUNT), grounds[:, None, None])
    for _ in range(_PASSES):
        unknowns = np.hstack(list(solvers @ profiles.swapaxes(0, 1)))
        means = (design @ unknowns).reshape(profiles.shape)
        # Under its ground a profile keeps its departure at the surface, so that a plateau does not cool the lowlands.
        departures = np.take_along_axis(profiles - means, lowest, axis=2)
        profiles = means + departures
    return unknowns.reshape(3, len(ZONES_DEG), -1), departures.reshape(len(samples), -1)


def _terms(sample: _Sample) -> Floats:
    return np.outer(annual_terms(sample.time_of_year), zone_shares(sample.latitude_deg)).ravel()


def _fit_roughness(sondes: list[_Sample]) -> Floats:
    """Each level's fine structure is taken over its RMS in that air mass, which the covariances already hold."""
    fine = np.full((len(sondes), 2, LEVEL_COUNT), np.nan)
    signs = np.zeros((len(sondes), LEVEL_COUNT, 3))
    for index, sonde in enumerate(sondes):
        levels = np.arange(surface_level(sonde.surface_pressure_hpa), -1, -1)
        pressure_hpa = levels_down_to(sonde.surface_pressure_hpa)[levels]
        profile = sonde.profile[:2, levels]
        fine[index][:, levels] = profile - profile @ roughness.smoother(len(levels))
        signs[index, levels] = roughness.signs_of_roughness(pressure_hpa, profile[0], np.exp(profile[1])).T
    shares = np.array([air_mass_shares(sonde.latitude_deg, sonde.time_of_year) for sonde in sondes])
    counted = np.isfinite(fine[:, 0]) & (LEVELS_HPA > roughness.TOP_HPA)
    coefficients = []
    for squares in np.nan_to_num(fine**2).swapaxes(0, 1):
        usual = shares @ (shares.T @ squares / np.maximum(shares.T @ counted, 1))
        coefficients.append(_fit_log_sd(signs[counted], squares[counted] / usual[counted]))
    return np.array(coefficients)


def _fit_log_sd(signs: Floats, squares: Floats) -> Floats:
    """The logarithm of a standard deviation as a linear function of the signs, by the likelihood of a Laplace
    distribution, since fine structure has long tails."""

    def cost(coefficients: Floats) -> float:
        log_scale = signs @ coefficients
        return float(np.mean(log_scale + np.sqrt(squares) * np.exp(-log_scale)))

    coefficients = minimize(cost, np.zeros(signs.shape[1])).x
    coefficients[0] -= np.log(np.mean(np.exp(2 * signs @ coefficients))) / 2  # so that the mean square is 1
    return np.asarray(coefficients)
