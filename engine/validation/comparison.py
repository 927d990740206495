"""Pairs of profiles on levels and in layers, with how far apart they were and how well they should agree."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats
from ..physics.sphere import arc_km, unit_vectors
from ..physics.vertical import interpolate
from .differences import VARIABLES, Levels, at_pressures
from .layers import SLICES_HPA, layer_means, middles_hpa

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

    def sampled(self, levels: Levels) -> Floats:
        return at_pressures(levels, self.sampled_hpa)

    def compared(self, test: Floats, reference: Floats) -> tuple[Floats, Floats]:
        """From what `sampled` gave: the difference and the reference, over the air that both have."""
        difference = test - reference
        return self._reduced(difference), self._reduced(np.where(np.isnan(difference), np.nan, reference))

    def _reduced(self, sampled: Floats) -> Floats:
        on_levels, slices = np.split(sampled, [self.of["levels"].stop], axis=-1)
        return np.concatenate([on_levels, *(layer_means(slices, each) for each in LAYER_DEPTHS_KM.values())], axis=-1)


@dataclass(frozen=True)
class Flight:
    """What a profile says of its own levels. A column that it lacks is empty."""

    pressure_hpa: Floats
    balloon_latitude: Floats
    balloon_longitude: Floats
    elapsed_s: Floats
    temperature_uncertainty_k: Floats
    relative_humidity_uncertainty_pct: Floats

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


def separation(test: Floats, reference: Floats, lag_minutes: Floats) -> tuple[Floats, Floats]:
    """Distance in km and lag in minutes, (pair, column), from stacks of `Flight.at` and the lags of the launches."""
    distance_km = arc_km(np.linalg.norm(test[:, :3] - reference[:, :3], axis=1))
    return distance_km, lag_minutes[:, None] + test[:, 3] - reference[:, 3]


def stated_variances(test: Floats, reference: Floats) -> Floats:
    """u₁² + u₂² of Immler et al. (2010), (pair, `TESTED` variable, column). NaN unless both profiles give theirs."""
    return np.asarray(test[:, 4:] ** 2 + reference[:, 4:] ** 2)
