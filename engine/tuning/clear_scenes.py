"""Calbet's choice of scenes: clear, over sea, at night, equatorward of 50°, within an hour of the reference."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from ..forward.surface import MOST_LAND_AT_SEA
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instruments import Instrument
from ..physics.possible import MOST_CLOUD_WHEN_CLEAR
from ..physics.spectra import without_channels
from ..retrieval.errors import scene_k
from .calculation import Calculation

FURTHER_TESTS = (
    *("cloud, by the window", "cloud, by the split window", "cloud, by the short wave"),
    *("cloud, by the other detectors", "sea ice"),
)
_FURTHEST_LATITUDE_DEG = 50.0
_LONGEST_LAG_MINUTES = 60.0
_WINDOWS_CM = ((895, 975), (810, 845), (2500, 2700))  # at 11, 12 and 3.8 µm
_FEWEST_FOR_A_MEDIAN = 20


def rejection_by_place(
    latitude_deg: float, solar_zenith_deg: float, land_fraction: float, cloud_fraction: float, lag_minutes: float
) -> str | None:
    """The first test that a scene fails, of those that need no calculation."""
    tests = {
        "poleward of 50°": abs(latitude_deg) > _FURTHEST_LATITUDE_DEG,
        "day": not solar_zenith_deg > 90,
        "land": land_fraction > MOST_LAND_AT_SEA,
        "over an hour from the reference": abs(lag_minutes) > _LONGEST_LAG_MINUTES,
        "cloud, by the file": cloud_fraction > MOST_CLOUD_WHEN_CLEAR,
    }
    return next((reason for reason, failed in tests.items() if failed), None)


class CloudSigns(NamedTuple):
    """NaN where the spectrum or the reference cannot say."""

    window_k: float  # OBS−CALC at 11 µm
    split_window_k: float  # that at 12 µm, less it
    short_wave_k: float  # that at 3.8 µm, less it
    fitted_skin_k: float  # less the air above it
    observed_window_k: float


@cache
def _window_channels(instrument: Instrument) -> list[Integers]:
    return [instrument.channels_within([each]) for each in _WINDOWS_CM]


def cloud_signs(radiance: Floats, calculation: Calculation, excluded: Integers, instrument: Instrument) -> CloudSigns:
    radiance = without_channels(radiance, excluded)
    departure_k = without_channels(calculation.departure_k, excluded)

    def mean(values: Floats) -> float:
        known = values[~np.isnan(values)]
        return float(known.sum(dtype=float) / len(known)) if len(known) else np.nan

    windows = _window_channels(instrument)
    eleven, twelve, short = (mean(departure_k[channels - 1]) for channels in windows)
    air = calculation.scene.atmosphere
    contrast_k = calculation.scene.skin_temperature_k - air.surface_air_k
    observed_k = mean(scene_k(windows[0], radiance[windows[0] - 1], instrument))
    return CloudSigns(
        eleven,
        twelve - eleven,
        short - eleven,
        contrast_k if calculation.skin_origin == "fitted" else np.nan,
        observed_k,
    )


def cloud_tests(signs: Floats, field_of_regard: Integers, limits_k: Mapping[str, float]) -> dict[str, Booleans]:
    """Which scenes fail each test. A row of `signs` is a `CloudSigns`; detectors share a field of regard."""
    window_k, split_k, short_k, skin_k, observed_k = signs.T
    cold = (window_k < -limits_k["window_k"]) | (skin_k < -limits_k["skin_k"])

    def beyond_the_usual(difference_k: Floats) -> Floats:
        """So that a bias of the instrument or the model is not taken for cloud."""
        usual_k = difference_k[~cold & np.isfinite(difference_k)]
        return difference_k - (np.median(usual_k) if len(usual_k) >= _FEWEST_FOR_A_MEDIAN else 0.0)

    warmest_k = np.full(field_of_regard.max(initial=0) + 1, np.nan)
    np.fmax.at(warmest_k, field_of_regard, observed_k)
    return {
        "cloud, by the window": cold,
        "cloud, by the split window": beyond_the_usual(split_k) < -limits_k["split_window_k"],  # ice absorbs at 12 µm
        # A warm gap in the cloud shines at 3.8 µm, and droplets emit little there.
        "cloud, by the short wave": np.abs(beyond_the_usual(short_k)) > limits_k["short_wave_k"],
        "cloud, by the other detectors": warmest_k[field_of_regard] - observed_k > limits_k["detectors_k"],
    }
