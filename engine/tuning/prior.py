"""The prior's mean and covariance from the references (Calbet, Eqs. 3 and 8)."""

import numpy as np

from ..physics.arrays import Booleans, Floats
from ..physics.vertical import LEVEL_COUNT
from ..retrieval.state import STATE_SIZE, Prior

_LEAST_CLIMATOLOGY_WEIGHT = 0.05


class ReferenceStatistics:
    """Sums over references, each added once however many footprints share it."""

    def __init__(self) -> None:
        self.count = 0
        self._mean, self._scatter = np.zeros(STATE_SIZE), np.zeros((STATE_SIZE, STATE_SIZE))
        self._measured, self._log_ozone_offset = np.zeros(STATE_SIZE), np.zeros(LEVEL_COUNT)

    def add(self, state: Floats, measured: Booleans, log_ozone_offset: Floats) -> None:
        self.count += 1
        before = state - self._mean
        self._mean += before / self.count
        self._scatter += np.outer(before, before) * (1 - 1 / self.count)
        self._measured += measured
        self._log_ozone_offset += log_ozone_offset

    @property
    def climatology_weight(self) -> float:
        """All of it for one reference. It never falls to nothing, since many references can still be alike."""
        return max(2 / (self.count + 1), _LEAST_CLIMATOLOGY_WEIGHT)

    def prior(self, climatological_covariance: Floats) -> Prior:
        """Levels that the references did not reach vary too little among them, and get the climatology's spread."""
        weight = self.climatology_weight
        scale = np.sqrt(1 - (1 - weight) * self._measured / self.count)
        covariance = (1 - weight) * self._scatter / max(self.count - 1, 1) + climatological_covariance * np.outer(
            scale, scale
        )
        return Prior(covariance, self._mean.copy(), self._log_ozone_offset / self.count)
