"""The state: temperature and ln q on the 101 levels, then the skin temperature less that of the surface air.

It is retrieved as coefficients of the prior's leading principal components.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..forward.ancillary import Ancillary
from ..forward.scene import Atmosphere
from ..physics.arrays import Floats, Integers
from ..physics.vertical import LEVEL_COUNT, surface_level

TEMPERATURE, HUMIDITY, SKIN = slice(0, LEVEL_COUNT), slice(LEVEL_COUNT, 2 * LEVEL_COUNT), 2 * LEVEL_COUNT
STATE_SIZE = SKIN + 1
TEMPERATURE_VECTORS, HUMIDITY_VECTORS = 50, 30
_SKIN_CONTRAST_SD_K = 6.0  # wide enough for land by day


def state_of(atmosphere: Atmosphere, skin_temperature_k: float) -> Floats:
    contrast_k = skin_temperature_k - atmosphere.temperature_k[surface_level(atmosphere.surface_pressure_hpa)]
    return np.concatenate([atmosphere.temperature_k, np.log(atmosphere.specific_humidity), [contrast_k]])


def climatological_covariance(ancillary: Ancillary) -> Floats:
    return np.asarray(block_diag(ancillary.covariance[:SKIN, :SKIN], [_SKIN_CONTRAST_SD_K**2]))


@dataclass(frozen=True)
class Prior:
    """Without a mean of its own, it takes the climatology's at each scene's latitude."""

    covariance: Floats
    mean: Floats | None = None
    log_ozone_offset: Floats | float = 0.0  # from that climatology; ozone is not retrieved


@dataclass(frozen=True)
class Basis:
    temperature: Floats  # (level, vector), orthonormal
    log_humidity: Floats
    unresolved_covariance: Floats  # the part of the prior that the vectors cannot express

    @classmethod
    def of(cls, covariance: Floats) -> "Basis":
        vectors, unresolved = [], []
        for part, count in ((TEMPERATURE, TEMPERATURE_VECTORS), (HUMIDITY, HUMIDITY_VECTORS)):
            variance, axes = np.linalg.eigh(covariance[part, part])
            axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(LEVEL_COUNT)])  # the same on every machine
            vectors.append(axes[:, : -count - 1 : -1])
            unresolved.append(axes[:, :-count] * np.maximum(variance[:-count], 0) @ axes[:, :-count].T)
        return cls(vectors[0], vectors[1], block_diag(*unresolved, [0.0]))

    @cached_property
    def vectors(self) -> Floats:
        """(state, coefficient)."""
        return np.asarray(block_diag(self.temperature, self.log_humidity, [1.0]))

    def covariance_on_levels(self, covariance: Floats, surface_pressure_hpa: float) -> Floats:
        """For temperature and ln q on the levels down to the surface, then the skin temperature itself."""
        reported, vectors = _reported(surface_pressure_hpa), self.vectors
        return np.asarray(reported @ (vectors @ covariance @ vectors.T + self.unresolved_covariance) @ reported.T)

    def sd_on_levels(self, covariance: Floats, surface_pressure_hpa: float) -> Floats:
        return np.asarray(np.sqrt(np.diag(self.covariance_on_levels(covariance, surface_pressure_hpa))))

    def kernel_on_levels(self, kernel: Floats, surface_pressure_hpa: float) -> Floats:
        """In the same order. It takes structure finer than the vectors to be unseen."""
        vectors = _reported(surface_pressure_hpa) @ self.vectors
        return np.asarray(vectors @ kernel @ np.linalg.pinv(vectors, rtol=1e-4))


def above_ground(surface_pressure_hpa: float) -> Integers:
    """Indices of the levels that a retrieval reports, from the surface up."""
    return np.arange(surface_level(surface_pressure_hpa), -1, -1)


def _reported(surface_pressure_hpa: float) -> Floats:
    levels = above_ground(surface_pressure_hpa)
    rows = np.eye(STATE_SIZE)[np.r_[levels, LEVEL_COUNT + levels, SKIN]]
    rows[-1, levels[0]] = 1
    return rows
