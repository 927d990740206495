"""Fits the climatology and the curves of sea emissivity and noise that ship with the model."""

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ...physics.arrays import Floats
from ...physics.humidity import specific_humidity_from_mole_fraction
from ...physics.instruments import DEFAULT_INSTRUMENT
from ...physics.vertical import LEVELS_HPA, STANDARD_SURFACE_HPA, levels_down_to
from ..ancillary import STEEPEST_SEA_DEG, Ancillary, shipped_ancillary
from ..seasons import ZONES_DEG, Seasons
from .sources import SeaTable

_ZONE_WIDTH_DEG = 10.0
_WIND_M_S = 6.0  # near the mean over the oceans
_SEA_KNOTS = np.arange(640.0, 2771.0, 10.0)
_NOISE_KNOTS = np.linspace(DEFAULT_INSTRUMENT.wavenumbers[0], DEFAULT_INSTRUMENT.wavenumbers[-1], 847)
_TROPOSPHERE = (LEVELS_HPA > 400) & (LEVELS_HPA < 900)


def on_levels(profiles: pd.DataFrame) -> Floats:
    """(profile, 3, level): temperature, ln q and ln ozone, with the surface's values under the ground."""
    result = []
    for _, profile in profiles.fillna({"surface_pressure_hpa": STANDARD_SURFACE_HPA}).iterrows():
        humidity = specific_humidity_from_mole_fraction(profile["h2o_ppmv"] / (1e6 + profile["h2o_ppmv"]))
        wanted, given = (np.log(levels_down_to(profile["surface_pressure_hpa"])), np.log(profile["pressure_hpa"]))
        variables = (profile["temperature_k"], np.log(humidity), np.log(profile["o3_ppmv"]))
        result.append([np.interp(wanted, given, values) for values in variables])
    return np.array(result)


def _zone_weights(latitude_deg: Floats, at_deg: Floats) -> Floats:
    weights = np.exp(-0.5 * ((at_deg[:, None] - latitude_deg) / _ZONE_WIDTH_DEG) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _fit_knots(x: Floats, y: Floats, knots: Floats) -> Floats:
    """Least-squares values at the knots of a broken line."""
    inside = (x >= knots[0]) & (x <= knots[-1])
    design = BSpline.design_matrix(x[inside], np.r_[knots[0], knots, knots[-1]], 1).toarray()
    return np.asarray(np.linalg.lstsq(design, y[inside])[0])


def _fit_sea(sea: SeaTable) -> Floats:
    angles = sea.zenith_deg <= STEEPEST_SEA_DEG
    log_reflectance = np.log(1 - sea.emissivity[np.argmin(np.abs(sea.wind_m_s - _WIND_M_S))][:, angles])
    slant = 1 - np.cos(np.radians(sea.zenith_deg[angles]))
    at_knots = _fit_knots(sea.wavenumber, log_reflectance, _SEA_KNOTS)
    return np.asarray(np.polynomial.polynomial.polyfit(slant, at_knots.T, 5))


def fit_ancillary(
    profiles: pd.DataFrame, trace_gases: pd.DataFrame, sea: SeaTable, noise: Floats, seasons: Seasons | None = None
) -> Ancillary:
    """`seasons` is what `fit_seasons` gives. That takes sondes, so without it the shipped ones are kept."""
    profiles = profiles.dropna(subset="latitude")
    states, latitude_deg = on_levels(profiles).reshape(len(profiles), -1), profiles["latitude"].to_numpy()
    temperature_k, log_humidity, log_ozone = np.hsplit(_zone_weights(latitude_deg, ZONES_DEG) @ states, 3)
    departures = states - _zone_weights(latitude_deg, latitude_deg) @ states

    by_zone = _zone_weights(trace_gases["latitude"].to_numpy(), ZONES_DEG)
    n2o, ch4, co = (by_zone @ np.stack(list(trace_gases[f"{gas}_ppmv"])) for gas in ("n2o", "ch4", "co"))
    area = np.cos(np.radians(ZONES_DEG))
    return Ancillary(
        temperature_k=temperature_k,
        log_humidity=log_humidity,
        log_ozone_ppmv=log_ozone,
        covariance=np.cov(departures, rowvar=False),
        n2o_shape=n2o / np.average(n2o[:, _TROPOSPHERE].mean(axis=1), weights=area),
        ch4_shape=ch4 / np.average(ch4[:, _TROPOSPHERE].mean(axis=1), weights=area),
        co_ppmv=co,
        sea_wavenumber=_SEA_KNOTS,
        sea_log_reflectance=_fit_sea(sea),
        noise_wavenumber=_NOISE_KNOTS,
        log_noise=_fit_knots(DEFAULT_INSTRUMENT.wavenumbers, np.log(noise), _NOISE_KNOTS),
        seasons=seasons or shipped_ancillary().seasons,
    )
