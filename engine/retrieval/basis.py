"""The vectors in which a state is retrieved: the prior's leading principal components, or the levels themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from ..forward.scene import Atmosphere
from ..physics.arrays import Floats, Integers
from ..physics.axes import principal_axes
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA, surface_level
from .state import HUMIDITY, OZONE, SKIN, STATE_SIZE, TEMPERATURE, Prior, above_ground, with_whole_skin
from .weighting import inverse_of_lower, lower_root_in_place

UNREPORTED_OZONE_VECTORS = 6


def _fading(from_hpa: float, to_hpa: float, least: float) -> Floats:
    return np.asarray(least ** np.interp(np.log(LEVELS_HPA), np.log([to_hpa, from_hpa]), [1, 0]))


# The air that a sounder hardly sees varies most, and would use up the components.
_WEIGHTS = np.r_[_fading(100, 0.1, 0.15), _fading(200, 30, 0.1), 1, _fading(10, 0.3, 0.1)]


@dataclass(frozen=True)
class Basis:
    """Coefficients are in the order temperature, ln q, skin, ozone."""

    temperature: Floats  # (level, vector), orthonormal once weighted
    log_humidity: Floats
    log_ozone: Floats  # no vectors if ozone is not retrieved
    weights: Floats  # by element of the state
    unresolved_covariance: Floats  # the part of the prior that the vectors cannot express

    @classmethod
    def of(cls, covariance: Floats, counts: Sequence[int]) -> "Basis":
        """`counts` are for temperature, humidity and ozone. As many as there are levels gives the levels."""
        vectors = []
        to_unresolved = np.zeros((STATE_SIZE, STATE_SIZE))
        for part, count in zip((TEMPERATURE, HUMIDITY, OZONE), counts, strict=True):
            weights = _WEIGHTS[part, None]
            _, axes = principal_axes(weights * covariance[part, part] * weights.T)
            axes = (np.eye(LEVEL_COUNT) if count == LEVEL_COUNT else axes) / weights
            vectors.append(axes[:, :count])
            to_unresolved[part, part] = axes[:, count:] @ (axes[:, count:] * weights**2).T
        # Temperature and ln q vary together in fine layers too, which lessens the error of relative humidity.
        return cls(vectors[0], vectors[1], vectors[2], _WEIGHTS, to_unresolved @ covariance @ to_unresolved.T)

    @cached_property
    def vectors(self) -> Floats:
        """(state, coefficient)."""
        return np.asarray(block_diag(self.temperature, self.log_humidity, [1.0], self.log_ozone))

    @cached_property
    def to_coefficients(self) -> Floats:
        """(coefficient, state)."""
        return np.asarray(self.vectors.T * self.weights**2)

    @property
    def has_ozone(self) -> bool:
        return bool(self.log_ozone.shape[1])

    def with_ozone_to_fit(self, covariance: Floats) -> "Basis":
        """Itself if it has ozone, and otherwise with ozone's few leading vectors after its own.

        Ozone absorbs among the CO2 lines at 700 to 800 cm⁻¹. If it is held fixed, its changes pass for temperature.
        """
        if self.has_ozone:
            return self
        return replace(self, log_ozone=Basis.of(covariance, (0, 0, UNREPORTED_OZONE_VECTORS)).log_ozone)

    def covariance_of(self, of_state: Floats) -> Floats:
        """Of the coefficients."""
        return self.to_coefficients @ of_state @ self.to_coefficients.T

    def by_variable(self, by_coefficient: Floats) -> list[float]:
        """Sums for temperature, humidity, skin and ozone."""
        skin = self.temperature.shape[1] + self.log_humidity.shape[1]
        edges = 0, self.temperature.shape[1], skin, skin + 1, len(by_coefficient)
        return [float(by_coefficient[first:last].sum()) for first, last in pairwise(edges)]

    def covariance_on_levels(self, covariance: Floats, surface_pressure_hpa: float) -> Floats:
        """In the order of `reported`."""
        whole = self.vectors @ covariance @ self.vectors.T + self.unresolved_covariance
        return covariance_as_reported(whole, surface_pressure_hpa, self.has_ozone)

    def level_errors(self, covariance: Floats, surface_pressure_hpa: float) -> tuple[Floats, Floats]:
        """Of `covariance_on_levels`, only the diagonal, and that between temperature and ln q at each level."""
        level = surface_level(surface_pressure_hpa)
        if level not in self._reported_by_surface_level:
            rows = reported(surface_pressure_hpa, self.has_ozone)
            unresolved = covariance_as_reported(self.unresolved_covariance, surface_pressure_hpa, self.has_ozone)
            self._reported_by_surface_level[level] = (
                with_whole_skin(self.vectors, surface_pressure_hpa)[rows],
                np.diag(unresolved).copy(),
                np.diagonal(unresolved, level + 1)[: level + 1].copy(),
            )
        vectors, variances, together = self._reported_by_surface_level[level]
        spread = vectors @ covariance
        of_temperature, of_humidity = spread[: level + 1], vectors[level + 1 : 2 * (level + 1)]
        return variances + np.vecdot(spread, vectors), together + np.vecdot(of_temperature, of_humidity)

    @cached_property
    def _reported_by_surface_level(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        return {}

    def kernel_on_levels(self, kernel: Floats, surface_pressure_hpa: float) -> Floats:
        """In the same order. It takes structure finer than the vectors to be unseen."""
        to_levels, from_levels = self.to_and_from_levels(surface_pressure_hpa)
        return np.asarray(to_levels @ kernel @ from_levels)

    def to_and_from_levels(self, surface_pressure_hpa: float) -> tuple[Floats, Floats]:
        """The matrices between coefficients and the state in the order of `reported`."""
        if (level := surface_level(surface_pressure_hpa)) not in self._by_surface_level:
            rows = reported(surface_pressure_hpa, self.has_ozone)
            vectors, weights = with_whole_skin(self.vectors, surface_pressure_hpa)[rows], self.weights[rows]
            self._by_surface_level[level] = vectors, np.linalg.pinv(weights[:, None] * vectors, rtol=1e-4) * weights
        return self._by_surface_level[level]

    @cached_property
    def _by_surface_level(self) -> dict[int, tuple[Floats, Floats]]:
        return {}


@dataclass(frozen=True)
class Whitening:
    """Between a basis's coefficients and unknowns that have the prior N(0, I).

    The root is lower triangular, so leading coefficients depend on leading unknowns alone.
    """

    basis: Basis
    root: Floats  # (coefficient, unknown)
    inverse_root: Floats
    to_state: Floats  # (state, unknown)

    def unknowns_of(self, departure: Floats) -> Floats:
        """Of a state less the prior's mean."""
        return self.inverse_root @ (self.basis.to_coefficients @ departure)


@dataclass(frozen=True)
class ScenePrior:
    mean: Floats  # of the state
    covariance: Floats  # of the basis's coefficients
    basis: Basis

    def whitening(self) -> Whitening:
        root = lower_root_in_place(np.array(self.covariance, order="F"))
        return Whitening(self.basis, root, inverse_of_lower(root), self.basis.vectors @ root)


class PriorInBasis:
    """A prior's covariance, brought to a basis once for all scenes."""

    def __init__(self, prior: Prior, basis: Basis) -> None:
        self._prior = prior
        self._basis = basis
        self._covariances_at = prior.covariances_in(basis.to_coefficients)

    def at_each(self, climatologies: Sequence[Atmosphere]) -> list[ScenePrior]:
        """For the scenes that have these climatologies."""
        both = zip(self._prior.means_at_each(climatologies), self._covariances_at(climatologies), strict=True)
        return [ScenePrior(mean, covariance, self._basis) for mean, covariance in both]

    def whitening_at(self, climatology: Atmosphere) -> Whitening:
        """For the scene that has this climatology."""
        return self.at_each([climatology])[0].whitening()


def reported(surface_pressure_hpa: float, ozone: bool) -> Integers:
    """Indices of temperature and ln q from the surface up, the skin, and ozone likewise."""
    levels = above_ground(surface_pressure_hpa)
    return np.asarray(np.r_[levels, HUMIDITY.start + levels, SKIN, OZONE.start + levels[: len(levels) * ozone]])


def covariance_as_reported(covariance: Floats, surface_pressure_hpa: float, ozone: bool) -> Floats:
    rows = reported(surface_pressure_hpa, ozone)
    return with_whole_skin(with_whole_skin(covariance, surface_pressure_hpa)[rows].T, surface_pressure_hpa)[rows]
