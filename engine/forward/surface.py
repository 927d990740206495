"""Which emissivity a footprint gets, and what is assumed of one that has to be fitted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..physics.arrays import Floats
from .ancillary import Ancillary
from .scene import Emissivity

MOST_LAND_AT_SEA = 0.02
COLDEST_SEA_K = 270.0  # sea water freezes at 271.3 K; the rest allows for a skin temperature's error

KNOTS = np.array([700.0, 770.0, 830.0, 900.0, 980.0, 1080.0, 1150.0, 1240.0])
_PRIOR_REFLECTANCE = 0.025
_PRIOR_SD = np.array([0.015, 0.015, 0.015, 0.015, 0.02, 0.05, 0.05, 0.04])  # deserts vary most near 1100 cm⁻¹
_CORRELATION = np.exp(-np.abs(KNOTS[:, None] - KNOTS) / 400)
_PRIOR_ROOT = np.linalg.cholesky(_CORRELATION * np.outer(_PRIOR_SD, _PRIOR_SD))
# Reflectance is linear in the unknowns, and bends only this close to zero so as to stay above it. A logarithm
# bends everywhere, and makes the trade between emissivity and skin temperature slow to converge.
_BEND = 0.005


@dataclass(frozen=True)
class Surface:
    emissivity: Emissivity  # where it is to be fitted, the prior
    origin: Literal["sea", "user", "fitted"]

    @property
    def unknown_count(self) -> int:
        return len(KNOTS) if self.origin == "fitted" else 0

    def at(self, unknowns: Floats) -> Emissivity:
        """The unknowns are in units of their prior deviation."""
        return _fitted(unknowns) if self.unknown_count else self.emissivity

    def derivative(self, unknowns: Floats, wavenumber: Floats) -> Floats:
        """(unknown, wavenumber)."""
        if not self.unknown_count:
            return np.empty((0, len(wavenumber)))
        slope = (1 + _unbent(unknowns) / np.hypot(_unbent(unknowns), 2 * _BEND)) / 2
        return np.asarray(-(_PRIOR_ROOT.T * slope) @ self.emissivity.knot_weights(wavenumber))


def _unbent(unknowns: Floats) -> Floats:
    return np.asarray(_PRIOR_REFLECTANCE + _PRIOR_ROOT @ unknowns)


def _fitted(unknowns: Floats) -> Emissivity:
    return Emissivity(KNOTS, 1 - (_unbent(unknowns) + np.hypot(_unbent(unknowns), 2 * _BEND)) / 2)


def choose_surface(
    land_fraction: float, skin_k: float, zenith_deg: float, users: Emissivity | None, ancillary: Ancillary
) -> Surface:
    """Only what is known to be open sea gets the sea's emissivity: not ice, and not an unknown surface."""
    if land_fraction <= MOST_LAND_AT_SEA and not skin_k < COLDEST_SEA_K:
        return Surface(ancillary.sea_emissivity(zenith_deg), "sea")
    return Surface(users, "user") if users else Surface(_fitted(np.zeros(len(KNOTS))), "fitted")
