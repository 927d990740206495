"""The prior's mean and covariance from the references (Calbet, Eqs. 3 and 8), or from a user's own."""

import numpy as np

from ..forward.scene import Atmosphere
from ..physics.arrays import Booleans, Floats
from ..physics.moments import Moments, Scatter
from ..physics.vertical import LEVELS_HPA
from ..retrieval.local_prior import References, place_of
from ..retrieval.state import SKIN, STATE_SIZE, Prior, state_of

MOST_REFERENCES_KEPT = 1000

_LEAST_CLIMATOLOGY_WEIGHT = 0.05
_CLIMATOLOGY_IN_A_GIVEN_PRIOR = 0.001  # a coarse grid says nothing of finer structure


class ReferenceStatistics:
    """Sums over references, each added once however many footprints share it."""

    def __init__(self) -> None:
        self.count = 0
        self._states, self._scatter, self._measured = Moments(STATE_SIZE), Scatter(STATE_SIZE), np.zeros(STATE_SIZE)

    def add(self, state: Floats, measured: Booleans) -> None:
        self.count += 1
        self._scatter.add(self._states.add(state))
        self._measured += measured

    @property
    def climatology_weight(self) -> float:
        """All of it for one reference. It never falls to nothing, since many references can still be alike."""
        return max(2 / (self.count + 1), _LEAST_CLIMATOLOGY_WEIGHT)

    def prior(self, climatological_covariance: Floats) -> Prior:
        """Levels that the references did not reach vary too little among them, and get the climatology's spread."""
        weight = self.climatology_weight
        scale = np.sqrt(1 - (1 - weight) * self._measured / self.count)
        covariance = (1 - weight) * self._scatter.mean() + climatological_covariance * np.outer(scale, scale)
        return Prior(covariance, self._states.mean)


class ReferenceSample:
    """A fair sample of a tuning's references, for a local prior (Vitter's reservoir, seeded)."""

    def __init__(self, most: int = MOST_REFERENCES_KEPT) -> None:
        self._most = most
        self._count = 0
        self._kept: list[tuple[Floats, Floats, Booleans]] = []
        self._random = np.random.default_rng(0)

    def add(self, state: Floats, measured: Booleans, climatology: Atmosphere) -> None:
        """Each reference once, with the climatology of its own place and day."""
        self._count += 1
        departure = state - state_of(climatology, climatology.surface_air_k, climatology)
        entry = place_of(climatology), departure, measured
        if self._count <= self._most:
            self._kept.append(entry)
            return
        index = self._random.integers(self._count)
        if index < self._most:
            self._kept[index] = entry

    def references(self) -> References:
        """Those that were kept."""
        places, departures, measured = (np.array(column) for column in zip(*self._kept, strict=True))
        return References(places, departures, measured.mean(axis=0))


def prior_on_levels(pressure_hpa: Floats, mean: Floats, covariance: Floats, otherwise: Prior) -> Prior:
    """From temperature and then ln q on other levels. Above their top, and for skin and ozone, it is `otherwise`."""
    assert otherwise.mean is not None
    order = np.argsort(pressure_hpa)
    weights = [np.interp(np.log(LEVELS_HPA), np.log(pressure_hpa[order]), unit[order]) for unit in np.eye(len(order))]
    covered = np.pad(np.tile(pressure_hpa.min() * (1 - 1e-4) <= LEVELS_HPA, 2), (0, STATE_SIZE - SKIN))
    to_state = np.pad(np.kron(np.eye(2), np.transpose(weights)), ((0, STATE_SIZE - SKIN), (0, 0))) * covered[:, None]
    scale = np.where(covered, np.sqrt(_CLIMATOLOGY_IN_A_GIVEN_PRIOR), 1)
    return Prior(
        to_state @ covariance @ to_state.T + otherwise.covariance * np.outer(scale, scale),
        np.where(covered, to_state @ mean, otherwise.mean),
    )
