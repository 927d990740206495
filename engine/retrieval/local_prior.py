"""A prior that follows the scene: the climatology of its latitude and season, and references that resemble it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..forward.ancillary import Ancillary
from ..forward.roughness import smoother
from ..forward.scene import Atmosphere
from ..forward.seasons import Climatology, air_mass_shares
from ..physics.arrays import Floats
from ..physics.axes import root_of
from ..physics.vertical import LEVEL_COUNT
from .state import OZONE, STATE_SIZE, Prior, state_covariance

# A reference counts in full within half of these, and not at all beyond them.
_REACH = np.array([20.0, 0.25, 1.0, 400.0])  # degrees of latitude, years, land fraction, hPa
_UNKNOWN_LAND_FRACTION = 0.5
# The climatology weighs as much as this many references.
_CLIMATOLOGY_IN_THE_MEAN, _CLIMATOLOGY_IN_THE_SPREAD = 0.25, 2.0
_LEAST_CLIMATOLOGY_SHARE = 0.05  # of the spread, since many references can still be alike
_FINE_SD = (0.2, 0.05, 0.05)  # K, ln q, ln ozone; for shapes that a few hundred sondes do not show
_AIR_MASSES_OF_THE_GLOBE = np.array([0.3, 0.35, 0.2, 0.15])


@dataclass(frozen=True)
class References:
    """A tuning's references, one a row."""

    places: Floats  # as `place_of` gives them
    departures: Floats  # of the state from the climatology of its own place
    measured: Floats  # for each element of the state, the share of the references that measured it

    def as_flat(self) -> dict[str, Floats]:
        """The arrays to store, by name."""
        return {field.name: getattr(self, field.name).ravel() for field in fields(self)}

    @classmethod
    def from_flat(cls, places: Floats, departures: Floats, measured: Floats) -> "References":
        """The inverse of `as_flat`."""
        return cls(places.reshape(-1, len(_REACH)), departures.reshape(-1, STATE_SIZE), measured)

    @classmethod
    def none(cls) -> "References":
        """For the climatology alone."""
        return cls.from_flat(np.empty(0), np.empty(0), np.zeros(STATE_SIZE))

    def resemblance(self, climatology: Atmosphere) -> Floats:
        """Of each to a scene, from 1 for the same kind of place and season, smoothly to 0."""
        return np.asarray(self.resemblances([climatology])[0])

    def resemblances(self, climatologies: Sequence[Atmosphere]) -> Floats:
        """(scene, reference): the same for many scenes."""
        apart = np.abs(self.places.T.copy()[:, None] - _places_of(climatologies).T.copy()[:, :, None])
        apart[1] = np.minimum(apart[1], 1 - apart[1])  # the year is a circle
        apart /= _REACH[:, None, None]
        fading = 2 * np.sqrt(np.sum(apart * apart, axis=0)) - 1
        resemblance = (fading <= 0).astype(float)
        is_fading = (fading > 0) & (fading < 1)
        resemblance[is_fading] = (1 + np.cos(np.pi * fading[is_fading])) / 2
        return np.asarray(resemblance)


def _places_of(climatologies: Sequence[Atmosphere]) -> Floats:
    return np.array([place_of(each) for each in climatologies]).reshape(-1, len(_REACH))


def place_of(climatology: Atmosphere) -> Floats:
    """Latitude, time of year, land fraction and surface pressure."""
    if not isinstance(climatology, Climatology):
        raise TypeError("A local prior needs the climatology of a day. Give `day` to Ancillary.atmosphere.")
    place = climatology.place
    land_fraction = _UNKNOWN_LAND_FRACTION if np.isnan(place.land_fraction) else place.land_fraction
    return np.array([place.latitude_deg, place.time_of_year, land_fraction, climatology.surface_pressure_hpa])


@dataclass(frozen=True, kw_only=True)
class LocalPrior(Prior):
    """Its `covariance` is that of all its scenes together, from which a basis is made. It has no single `mean`.

    References give only the broad structure of the spread. The fine structure is always the climatology's, since model
    columns and other retrievals lack it.
    """

    by_air_mass: Floats  # (air mass, state, state)
    references: References

    @classmethod
    def of(cls, ancillary: Ancillary, references: References | None = None) -> "LocalPrior":
        """With no references it is the climatology of each scene's latitude and season."""
        by_air_mass = np.array([state_covariance(each, _FINE_SD) for each in ancillary.seasons.covariances])
        # The sondes' ozone is borrowed from other profiles, so its ties to their temperature and humidity are not real.
        by_air_mass[:, OZONE, : OZONE.start] = 0
        by_air_mass[:, : OZONE.start, OZONE] = 0
        covariance = np.tensordot(_AIR_MASSES_OF_THE_GLOBE, by_air_mass, 1)
        return cls(covariance, by_air_mass=by_air_mass, references=references or References.none())

    def mean_at(self, climatology: Atmosphere) -> Floats:
        """The climatology, moved by the mean departure of the references that resemble the scene."""
        return np.asarray(self.means_at_each([climatology])[0])

    def means_at_each(self, climatologies: Sequence[Atmosphere]) -> Floats:
        """(scene, state): `mean_at` for many scenes."""
        weights, share = self._weights(climatologies, _CLIMATOLOGY_IN_THE_MEAN)
        moved = np.vecmat(share[:, None] * weights, self.references.departures)
        return np.asarray(super().means_at_each(climatologies) + moved)

    def covariances_in(self, to_coefficients: Floats) -> Callable[[Sequence[Atmosphere]], list[Floats]]:
        """A function from scenes' climatologies to the covariance of these coefficients in each."""
        parts = to_coefficients @ self._parts @ to_coefficients.T
        departures = self._broad_departures @ to_coefficients.T

        def covariances_at(climatologies: Sequence[Atmosphere]) -> list[Floats]:
            return [
                (of_parts @ parts.reshape(len(parts), -1)).reshape(parts.shape[1:]) + rows.T @ rows
                for of_parts, rows in self._mixtures(climatologies, departures)
            ]

        return covariances_at

    def draw_departures(self, climatologies: Sequence[Atmosphere], random: np.random.Generator) -> Floats:
        """(scene, state): random departures from the mean of each scene."""
        draws = np.array([random.standard_normal((len(climatologies), STATE_SIZE)) @ root_of(p) for p in self._parts])
        departures = []
        for index, (of_parts, rows) in enumerate(self._mixtures(climatologies, self._broad_departures)):
            departures.append(np.sqrt(of_parts) @ draws[:, index] + random.standard_normal(len(rows)) @ rows)
        return np.array(departures)

    def shares_at(self, climatology: Atmosphere) -> Floats:
        """How much a scene belongs to each air mass and, if there are any, to the references. They sum to 1."""
        return np.asarray(self.shares_at_each([climatology])[0])

    def shares_at_each(self, climatologies: Sequence[Atmosphere]) -> Floats:
        """(scene, kind of air): `shares_at` for many scenes."""
        air_masses = air_mass_shares(*_places_of(climatologies).T[:2])
        if not len(self.references.places):
            return air_masses
        _, share = self._weights(climatologies, _CLIMATOLOGY_IN_THE_SPREAD)
        return np.column_stack([(1 - share[:, None]) * air_masses, share])

    def _weights(self, climatologies: Sequence[Atmosphere], climatology_count: float) -> tuple[Floats, Floats]:
        """By scene: the references' weights, which sum to 1 if any counts, and their share against the climatology."""
        resemblance = self.references.resemblances(climatologies)
        count = resemblance.sum(axis=1)
        # A thousand references that are barely like the scene must not pass for a few that are.
        share = resemblance.max(axis=1, initial=0) * count / (count + climatology_count)
        return resemblance / np.where(count, count, 1)[:, None], share

    def _mixtures(self, climatologies: Sequence[Atmosphere], departures: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each scene's covariance, as weights of `_parts` and rows whose products with themselves are added."""
        all_weights, shares = self._weights(climatologies, _CLIMATOLOGY_IN_THE_SPREAD)
        shares = np.minimum(shares, 1 - _LEAST_CLIMATOLOGY_SHARE)
        air_masses = air_mass_shares(*_places_of(climatologies).T[:2])
        of_parts = np.hstack([(1 - shares[:, None]) * air_masses, shares[:, None] * air_masses])
        for weights, share, own_parts in zip(all_weights, shares, of_parts, strict=True):
            counted = np.flatnonzero(weights)
            own_weights, own_departures = weights[counted], departures[counted]
            rows = np.sqrt(share * own_weights)[:, None] * (own_departures - own_weights @ own_departures)
            yield own_parts, rows

    @cached_property
    def _parts(self) -> Floats:
        """Each air mass whole, and then what references leave of each: fine structure, and what they did not reach."""
        broad, fine = _broad_and_fine_filters()
        unmeasured = np.sqrt(1 - self.references.measured)[:, None] * broad
        left = fine @ self.by_air_mass @ fine.T + unmeasured @ self.by_air_mass @ unmeasured.T
        return np.concatenate([self.by_air_mass, left])

    @cached_property
    def _broad_departures(self) -> Floats:
        broad, _ = _broad_and_fine_filters()
        return np.asarray(self.references.departures @ broad.T)


def _broad_and_fine_filters() -> tuple[Floats, Floats]:
    """Two matrices on the state whose squares sum to the identity, so that between them they keep the variance."""
    broad = root_of(smoother(LEVEL_COUNT))
    fine = root_of(np.eye(LEVEL_COUNT) - smoother(LEVEL_COUNT))
    return block_diag(broad, broad, np.ones((1, 1)), broad), block_diag(fine, fine, np.zeros((1, 1)), fine)
