"""The state: temperature and ln q on the 101 levels, the skin less the air, and ln ozone over its climatology."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..forward.ancillary import Ancillary
from ..forward.nodes import Jacobians
from ..forward.scene import Atmosphere
from ..physics.arrays import Floats, Integers
from ..physics.axes import root_of
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA, surface_level

TEMPERATURE, HUMIDITY, SKIN = slice(0, LEVEL_COUNT), slice(LEVEL_COUNT, 2 * LEVEL_COUNT), 2 * LEVEL_COUNT
OZONE = slice(SKIN + 1, SKIN + 1 + LEVEL_COUNT)
STATE_SIZE: int = OZONE.stop
WETTEST_LOG_HUMIDITY = np.log(0.08)

_POSSIBLE_K = (120.0, 380.0)
_LEAST, _MOST = np.repeat(
    np.transpose([_POSSIBLE_K, (np.log(1e-9), WETTEST_LOG_HUMIDITY), (-np.inf, np.inf), (-5, 3)]),
    [LEVEL_COUNT, LEVEL_COUNT, 1, LEVEL_COUNT],
    axis=1,
)
_SKIN_CONTRAST_SD_K = 6.0  # wide enough for land by day
# A few hundred profiles do not show every shape that air can take, so each level also gets a little freedom.
_FINE_SD = (0.5, 0.1, 0.05)  # K, ln q, ln ozone
_FINE_DEPTH_LOG_P = 0.2


def state_of(atmosphere: Atmosphere, skin_temperature_k: float, climatology: Atmosphere) -> Floats:
    contrast_k = skin_temperature_k - atmosphere.surface_air_k
    ozone = np.log(atmosphere.ozone_ppmv / climatology.ozone_ppmv)
    return np.concatenate([atmosphere.temperature_k, np.log(atmosphere.specific_humidity), [contrast_k], ozone])


def air_and_skin(state: Floats, climatology: Atmosphere) -> tuple[Atmosphere, float]:
    """The inverse of `state_of`, held within what the forward model can take."""
    held = np.minimum(np.maximum(state, _LEAST), _MOST)
    atmosphere = Atmosphere(
        surface_pressure_hpa=climatology.surface_pressure_hpa,
        temperature_k=held[TEMPERATURE],
        specific_humidity=np.exp(held[HUMIDITY]),
        ozone_ppmv=climatology.ozone_ppmv * np.exp(held[OZONE]),
        co2_ppmv=climatology.co2_ppmv,
        n2o_ppmv=climatology.n2o_ppmv,
        ch4_ppmv=climatology.ch4_ppmv,
        co_ppmv=climatology.co_ppmv,
    )
    skin_k = float(state[surface_level(climatology.surface_pressure_hpa)] + state[SKIN])
    return atmosphere, min(max(skin_k, _POSSIBLE_K[0]), _POSSIBLE_K[1])


def state_jacobian(jacobians: Jacobians, surface_pressure_hpa: float) -> Floats:
    """(state, ·)."""
    by_state = np.vstack(
        [jacobians.temperature, jacobians.log_humidity, jacobians.skin_temperature, jacobians.log_ozone]
    )
    by_state[surface_level(surface_pressure_hpa)] += jacobians.skin_temperature
    return by_state


def fine_structure(depth_log_p: float) -> Floats:
    """Correlation between levels."""
    return np.asarray(np.exp(-np.abs(np.log(LEVELS_HPA[:, None] / LEVELS_HPA)) / depth_log_p))


def climatological_covariance(ancillary: Ancillary) -> Floats:
    """Of the state about its zone's annual mean, for the whole globe."""
    return state_covariance(ancillary.covariance, _FINE_SD)


def state_covariance(of_profiles: Floats, fine_sd: Sequence[float]) -> Floats:
    """From a sample's covariance of temperature, ln q and ln ozone, end to end, and the freedom to add to each."""
    profiles = of_profiles + block_diag(*(sd**2 * fine_structure(_FINE_DEPTH_LOG_P) for sd in fine_sd))
    covariance = np.insert(np.insert(profiles, SKIN, 0, axis=0), SKIN, 0, axis=1)
    covariance[SKIN, SKIN] = _SKIN_CONTRAST_SD_K**2
    return covariance


@dataclass(frozen=True)
class Prior:
    """One covariance for every scene. Without a mean of its own, it takes that of each scene's climatology."""

    covariance: Floats
    mean: Floats | None = None

    def mean_at(self, climatology: Atmosphere) -> Floats:
        if self.mean is not None:
            return self.mean
        return state_of(climatology, climatology.surface_air_k, climatology)

    def covariance_in(self, to_coefficients: Floats) -> Callable[[Atmosphere], Floats]:
        """A function from a scene's climatology to the covariance of these coefficients there."""
        covariances_at = self.covariances_in(to_coefficients)
        return lambda climatology: covariances_at([climatology])[0]

    def covariances_in(self, to_coefficients: Floats) -> Callable[[Sequence[Atmosphere]], list[Floats]]:
        """The same for many scenes at once."""
        covariance = to_coefficients @ self.covariance @ to_coefficients.T
        return lambda climatologies: [covariance] * len(climatologies)

    def shares_at(self, climatology: Atmosphere) -> Floats:
        """How much a scene belongs to each kind of air that the prior tells apart. This one tells none apart."""
        return np.empty(0)

    def shares_at_each(self, climatologies: Sequence[Atmosphere]) -> Floats:
        """(scene, kind of air): `shares_at` for many scenes."""
        return np.empty((len(climatologies), 0))

    def means_at_each(self, climatologies: Sequence[Atmosphere]) -> Floats:
        """(scene, state): `mean_at` for many scenes."""
        return np.reshape([Prior.mean_at(self, each) for each in climatologies], (-1, STATE_SIZE))

    def draw_departures(self, climatologies: Sequence[Atmosphere], random: np.random.Generator) -> Floats:
        """(scene, state): random departures from the mean of each scene."""
        return random.standard_normal((len(climatologies), STATE_SIZE)) @ root_of(self.covariance)


def above_ground(surface_pressure_hpa: float) -> Integers:
    """Indices of the levels that a retrieval reports, from the surface up."""
    return np.arange(surface_level(surface_pressure_hpa), -1, -1)


def with_whole_skin(by_state: Floats, surface_pressure_hpa: float) -> Floats:
    """A state, or a matrix with a row for each element, with the skin itself in place of its contrast."""
    result = by_state.copy()
    result[SKIN] += by_state[surface_level(surface_pressure_hpa)]
    return result
