"""Pairs of profiles on levels and in layers, with how far apart they were and how well they should agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats
from ..physics.sphere import arc_km, unit_vectors
from ..physics.vertical import interpolate
from .differences import VARIABLES, Levels
from .layers import SLICES_HPA, layer_means, middles_hpa
from .stacks import all_at_pressures

LAYER_DEPTHS_KM = {"1 km": 1, "2 km": 2}
VERTICALS = ("levels", *LAYER_DEPTHS_KM)
TESTED = [VARIABLES.index("temperature"), VARIABLES.index("relative_humidity")]


class Columns:
    """The levels, and then the layers of each depth."""

    def __init__(self, levels_hpa: Floats) -> None:
        parts = [levels_hpa, *map(middles_hpa, LAYER_DEPTHS_KM.values())]
        self.pressure_hpa, self.sampled_hpa = np.concatenate(parts), np.r_[levels_hpa, SLICES_HPA]
        ends = np.cumsum([len(part) for part in parts])
        self.of = {name: slice(end - len(part), end) for name, part, end in zip(VERTICALS, parts, ends, strict=True)}
        self.verticals = [name for name, part in zip(VERTICALS, parts, strict=True) for _ in part]

    def sampled(self, profiles: Sequence[Levels]) -> Floats:
        return all_at_pressures(profiles, self.sampled_hpa)

    def compared(self, test: Floats, reference: Floats) -> tuple[Floats, Floats]:
        """From what `sampled` gave: the difference and the reference, over the air that both have."""
        difference = test - reference
        count = self.of["levels"].stop
        slices = [difference[..., count:], reference[..., count:]]
        in_layers = layer_means(slices, np.isfinite(slices[0]), LAYER_DEPTHS_KM.values())
        on_levels = difference[..., :count]
        reference_on_levels = np.where(np.isnan(on_levels), np.nan, reference[..., :count])
        return np.concatenate([on_levels, in_layers[0]], -1), np.concatenate([reference_on_levels, in_layers[1]], -1)


@dataclass(frozen=True)
class Flight:
    """What a profile says of its own levels. A column that it lacks is empty."""

    pressure_hpa: Floats
    balloon_latitude: Floats
    balloon_longitude: Floats
    elapsed_s: Floats
    temperature_uncertainty_k: Floats
    relative_humidity_uncertainty_pct: Floats

    @property
    def moves(self) -> bool:
        return bool(len(self.balloon_latitude) or len(self.elapsed_s))

    @property
    def states_uncertainty(self) -> bool:
        return bool(len(self.temperature_uncertainty_k) or len(self.relative_humidity_uncertainty_pct))

    def at(self, wanted_hpa: Floats, latitude_deg: float, longitude_deg: float) -> Floats:
        """Rows of a unit vector, minutes since the launch, and the two uncertainties. With no track, it stays put."""

        def column(values: Floats) -> Floats:
            return interpolate(self.pressure_hpa, values, wanted_hpa) if len(values) else wanted_hpa * np.nan

        place = np.tile(unit_vectors(np.array([latitude_deg]), np.array([longitude_deg])).T, len(wanted_hpa))
        if len(self.balloon_latitude) and len(self.balloon_longitude):
            track = np.array([column(each) for each in unit_vectors(self.balloon_latitude, self.balloon_longitude).T])
            place = np.where(np.isnan(track).any(axis=0), place, track / np.linalg.norm(track, axis=0))
        uncertainties = (self.temperature_uncertainty_k, self.relative_humidity_uncertainty_pct)
        return np.vstack([place, np.nan_to_num(column(self.elapsed_s)) / 60, *map(column, uncertainties)])


def flights_at(
    flights: Sequence[Flight],
    wanted_hpa: Floats,
    latitude_deg: Floats,
    longitude_deg: Floats,
    *,
    with_uncertainty: bool,
) -> Floats:
    """A stack of `Flight.at`, in which the uncertainties may be NaN unless they are asked for."""
    stacked = np.full((len(flights), 6, len(wanted_hpa)), np.nan)
    stacked[:, :3] = unit_vectors(latitude_deg, longitude_deg)[..., None]
    stacked[:, 3] = 0.0
    for row, flight in enumerate(flights):
        if flight.moves or (with_uncertainty and flight.states_uncertainty):
            stacked[row] = flight.at(wanted_hpa, latitude_deg[row], longitude_deg[row])
    return stacked


def separation(test: Floats, reference: Floats, lag_minutes: Floats) -> tuple[Floats, Floats]:
    """Distance in km and lag in minutes, (pair, column), from stacks of `Flight.at` and the lags of the launches."""
    distance_km = arc_km(np.linalg.norm(test[:, :3] - reference[:, :3], axis=1))
    return distance_km, lag_minutes[:, None] + test[:, 3] - reference[:, 3]


def stated_variances(test: Floats, reference: Floats) -> Floats:
    """u₁² + u₂² of Immler et al. (2010), (pair, `TESTED` variable, column). NaN unless both profiles give theirs."""
    return np.asarray(test[:, 4:] ** 2 + reference[:, 4:] ** 2)
