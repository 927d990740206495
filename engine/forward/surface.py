"""Which emissivity a footprint gets, and what is assumed of one that has to be fitted."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from ..physics.arrays import Floats
from .ancillary import DATA, Ancillary
from .nodes import Nodes
from .scene import Emissivity

MOST_LAND_AT_SEA = 0.02
COLDEST_SEA_K = 270.0  # sea water freezes at 271.3 K; the rest allows for a skin temperature's error

FILE_NAME = "emissivity.npz"
# In cm⁻¹. They are close where the ground is seen and minerals have bands, and closest at quartz's narrow peak.
# Archives store emissivities on them, so `stored_emissivity` must keep every grid that was ever released.
KNOTS = np.concatenate(
    [
        np.arange(700.0, 760.0, 20.0),
        np.arange(760.0, 1140.0, 10.0),
        np.arange(1140.0, 1180.0, 5.0),
        np.arange(1180.0, 1300.0, 10.0),
        np.arange(1300.0, 2000.0, 100.0),
        np.arange(2000.0, 2761.0, 40.0),
    ]
)
_EIGHT_KNOTS = np.array([700.0, 770.0, 830.0, 900.0, 980.0, 1080.0, 1150.0, 1240.0])
# Reflectance is linear in the unknowns, and bends only this close to zero so as to stay above it. A logarithm
# bends everywhere, and makes the trade between emissivity and skin temperature slow to converge.
_BEND = 0.005
# It bends in the same way under a ceiling. The default channels do not see the short waves, and a deep quartz band
# would else carry the reflectance there far beyond that of the measured soils.
_MOST_REFLECTANCE = np.where(KNOTS < 1500, 0.8, 0.4)
# The first unknowns set the level and the slope across the 11 µm window. Their prior is Gaussian and tight, since
# a cloud can pass for them. The others leave those two alone, and give the spectrum its bands.
WINDOW_UNKNOWN_COUNT = 2
# Most land has weak bands, and sand has bands many times as strong in all their details. So the bands' prior has heavy
# tails: beyond about this cost, it grows with their strength and not with its square.
_TAIL_COST = 6.0


@dataclass(frozen=True)
class EmissivityBasis:
    """The prior of a fitted surface, as reflectance (1 − emissivity) at `KNOTS`."""

    mean: Floats
    components: Floats  # (knot, unknown): the change for each unknown, near the mean

    def save(self, folder: Path) -> None:
        """Write the table into `folder`."""
        np.savez_compressed(
            folder / FILE_NAME, mean=self.mean.astype(np.float32), components=self.components.astype(np.float32)
        )

    @classmethod
    def load(cls, folder: Path) -> "EmissivityBasis":
        """Read the table that `save` wrote into `folder`."""
        with np.load(folder / FILE_NAME) as stored:
            return cls(stored["mean"].astype(float), stored["components"].astype(float))

    def emissivity(self, unknowns: Floats) -> Emissivity:
        """Between 0 and 1 for any unknowns."""
        unbent = self.mean + self.components @ _amplitudes(unknowns)
        reflectance = _ramp(unbent) - _ramp(unbent - _MOST_REFLECTANCE)
        return Emissivity(KNOTS, 1 - reflectance)

    def derivative(self, unknowns: Floats) -> Floats:
        """(knot, unknown): of the emissivity."""
        unbent = self.mean + self.components @ _amplitudes(unknowns)
        slope = _ramp_slope(unbent) - _ramp_slope(unbent - _MOST_REFLECTANCE)
        return np.asarray(-slope[:, None] * (self.components @ _amplitudes_derivative(unknowns)))


def _ramp(value: Floats) -> Floats:
    """max(value, 0), with its corner rounded."""
    return np.asarray((value + np.hypot(value, 2 * _BEND)) / 2)


def _ramp_slope(value: Floats) -> Floats:
    return np.asarray((1 + value / np.hypot(value, 2 * _BEND)) / 2)


def _band_unknowns_and_gain(unknowns: Floats) -> tuple[Floats, float]:
    bands = unknowns[WINDOW_UNKNOWN_COUNT:]
    return bands, float(np.sqrt(1 + bands @ bands / _TAIL_COST))


def _amplitudes(unknowns: Floats) -> Floats:
    """Of the components."""
    bands, gain = _band_unknowns_and_gain(unknowns)
    return np.concatenate([unknowns[:WINDOW_UNKNOWN_COUNT], gain * bands])


def _amplitudes_derivative(unknowns: Floats) -> Floats:
    """(component, unknown)."""
    bands, gain = _band_unknowns_and_gain(unknowns)
    of_bands = slice(WINDOW_UNKNOWN_COUNT, None)
    derivative = np.eye(len(unknowns))
    derivative[of_bands, of_bands] *= gain
    derivative[of_bands, of_bands] += np.outer(bands, bands) / (_TAIL_COST * gain)
    return derivative


@cache
def shipped_emissivity_basis() -> EmissivityBasis:
    """The basis that comes with obscalc."""
    return EmissivityBasis.load(DATA)


@dataclass(frozen=True)
class Surface:
    """A footprint's emissivity, and where it comes from."""

    emissivity: Emissivity  # where it is to be fitted, the prior
    origin: Literal["sea", "user", "fitted"]

    @property
    def unknown_count(self) -> int:
        """Zero unless the emissivity is fitted."""
        return shipped_emissivity_basis().components.shape[1] if self.origin == "fitted" else 0

    def at(self, unknowns: Floats) -> Emissivity:
        """The unknowns have a standard normal prior."""
        return shipped_emissivity_basis().emissivity(unknowns) if self.unknown_count else self.emissivity

    def derivative(self, unknowns: Floats, wavenumber: Floats) -> Floats:
        """(unknown, wavenumber)."""
        if not self.unknown_count:
            return np.empty((0, len(wavenumber)))
        return _between_knots(shipped_emissivity_basis().derivative(unknowns), wavenumber).T

    def derivative_at(self, unknowns: Floats, nodes: Nodes) -> Floats:
        """(node, unknown): the same in single precision, for nodes that are used again and again."""
        if not self.unknown_count:
            return np.empty((len(nodes.wavenumber), 0), np.float32)
        return nodes.between(KNOTS) @ shipped_emissivity_basis().derivative(unknowns).astype(np.float32)


def _between_knots(at_knots: Floats, wavenumber: Floats) -> Floats:
    """(wavenumber, column): `np.interp` for all columns with one search, since every iteration needs it."""
    position = np.interp(wavenumber, KNOTS, np.arange(len(KNOTS)))
    below = np.minimum(position.astype(int), len(KNOTS) - 2)
    rise = np.diff(at_knots, axis=0).take(below, axis=0)
    return np.asarray(at_knots.take(below, axis=0) + (position - below)[:, None] * rise)


def choose_surface(
    land_fraction: float, skin_k: float, zenith_deg: float, users: Emissivity | None, ancillary: Ancillary
) -> Surface:
    """Only what is known to be open sea gets the sea's emissivity: not ice, and not an unknown surface."""
    if land_fraction <= MOST_LAND_AT_SEA and not skin_k < COLDEST_SEA_K:
        return Surface(ancillary.sea_emissivity(zenith_deg), "sea")
    if users:
        return Surface(users, "user")
    basis = shipped_emissivity_basis()
    return Surface(basis.emissivity(np.zeros(basis.components.shape[1])), "fitted")


def stored_emissivity(values: Floats) -> Emissivity:
    """A fitted emissivity from an archive, which holds it at `KNOTS` or, in older rows, at eight knots."""
    for knots in (KNOTS, _EIGHT_KNOTS):
        if len(values) == len(knots):
            return Emissivity(knots, np.asarray(values, float))
    raise ValueError(f"A stored emissivity has {len(KNOTS)} or {len(_EIGHT_KNOTS)} values, not {len(values)}.")
