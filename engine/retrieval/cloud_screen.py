"""The cloud screen: whether a cloud explains a spectrum better than any clear air that is likely there.

Clear air is fitted to a few channels, with what is known of the surface as one more measurement. Then a grey cloud is
tried at each of many heights, with the air free to adjust (the least residual method of Eyre and Menzel 1989).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...errors import UnusableScene
from ..forward.ancillary import Ancillary
from ..forward.cloud import Cloud
from ..forward.model import FastModel
from ..forward.projection import Directions
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats, Integers
from ..physics.instrument import WAVENUMBERS, channels_within
from ..physics.vertical import LEVELS_HPA, surface_level
from .basis import Basis
from .errors import radiance_per_k, scene_k
from .known_skin import KnownSkin
from .state import SKIN, WETTEST_LOG_HUMIDITY, air_and_skin, climatological_covariance, state_of
from .weighting import inverse_root_of

_SCREENED = channels_within(
    [(696, 980), (1100, 1250)]
)  # the wing of CO2's band, and the windows with their water lines
HIGHEST_TOP_HPA = 90.0
_MOST_CHANNELS = 140
_FEWEST_CHANNELS = 10
_VECTORS = (10, 6, 2)  # of temperature, humidity and ozone
_MOST_STEPS = 6
_SETTLED = 1.0  # the length of a step, squared, in prior deviations

# It runs before any tuning, so it allows for a bias of the instrument or the model: one that changes from channel to
# channel, and one that is smooth.
_ROUGH_BIAS_K = 0.3
_SMOOTH_BIAS_K = 0.3
_SMOOTH_OVER_CM = 80.0
_COLUMN_SHARE = 0.35  # a model column's errors, over the deviation of weather about the climatology
_CONTRAST_SD_K = 6.0


@dataclass(frozen=True)
class Screened:
    evidence: float  # how much the best cloud lowers the cost
    cloud: Cloud  # that one, roughly
    clear_skin_k: float  # of the clear fit
    clear_cost: float


@dataclass(frozen=True)
class _Subset:
    """The channels that the screen takes of those that a spectrum has."""

    channels: Integers
    from_nodes: Floats  # (channel, node)
    bias_covariance_k2: Floats


class CloudScreen:
    def __init__(self, model: FastModel, ancillary: Ancillary) -> None:
        self._model = model.only(_SCREENED)
        self._noise = ancillary.noise_radiance()
        covariance = climatological_covariance(ancillary)
        basis = Basis.of(covariance, _VECTORS)
        self._vectors = basis.vectors
        self._root = np.linalg.cholesky(basis.covariance_of(covariance))
        wettest = float(np.exp(WETTEST_LOG_HUMIDITY - 1e-9))
        self._directions = Directions.of(basis.temperature, basis.log_humidity, basis.log_ozone, wettest)
        self._subset = lru_cache(8)(self._subset_of)

    def screen(
        self,
        radiance: Floats,
        background: Atmosphere,
        surface: Surface,
        zenith_deg: float,
        skin: KnownSkin | None,
        *,
        is_model_column: bool,
    ) -> Screened:
        """`radiance` is on all channels, NaN where missing. The background is a model column or the climatology."""
        subset = self._subset(np.isfinite(radiance[_SCREENED - 1]).tobytes())
        nodes = self._model.nodes
        observed_k = scene_k(subset.channels, radiance[subset.channels - 1])
        noise_k = self._noise[subset.channels - 1] / radiance_per_k(subset.channels, radiance[subset.channels - 1])
        whiten = inverse_root_of(subset.bias_covariance_k2 + np.diag(noise_k**2))

        root = self._root * (_COLUMN_SHARE if is_model_column else 1.0)
        skin_column = self._directions.skin_column
        root[skin_column, skin_column] = _CONTRAST_SD_K
        to_state = self._vectors @ root
        of_air = len(root)
        count = of_air + surface.unknown_count
        mean = state_of(background, background.surface_air_k, background)
        if skin and is_model_column:
            mean[SKIN] = skin.temperature_k - background.surface_air_k
        ground = surface_level(background.surface_pressure_hpa)
        skin_by_unknown = np.append(to_state[SKIN] + to_state[ground], np.zeros(surface.unknown_count))

        unknowns = np.zeros(count)
        levels = np.flatnonzero((LEVELS_HPA > HIGHEST_TOP_HPA) & (background.surface_pressure_hpa - 20 > LEVELS_HPA))
        for _ in range(_MOST_STEPS):
            air, skin_k = air_and_skin(mean + to_state @ unknowns[:of_air], background)
            scene = Scene(air, skin_k, surface.at(unknowns[of_air:]), zenith_deg)
            at_nodes = nodes.projected(scene, self._directions, surface.unknown_count)
            by_emissivity = surface.derivative(unknowns[of_air:], nodes.wavenumber) * at_nodes.emissivity
            at_nodes.by_node[:, of_air:count] = by_emissivity.T
            calculated = (subset.from_nodes @ at_nodes.radiance).astype(float)
            to_whitened = whiten / radiance_per_k(subset.channels, calculated)
            jacobian = to_whitened @ (subset.from_nodes @ at_nodes.by_node[:, :count])
            jacobian[:, :of_air] = jacobian[:, :of_air] @ root
            residual = whiten @ (observed_k - scene_k(subset.channels, calculated))
            if skin:
                jacobian = np.vstack([jacobian, skin_by_unknown / skin.sd_k])
                residual = np.append(residual, (skin.temperature_k - skin_k) / skin.sd_k)
            innovation = residual + jacobian @ unknowns
            curvature = cho_factor(jacobian.T @ jacobian + np.eye(count), check_finite=False)
            fitted = cho_solve(curvature, jacobian.T @ innovation, check_finite=False)
            step = fitted - unknowns
            unknowns = fitted
            if step @ step < _SETTLED:
                break
        contrasts = to_whitened @ (subset.from_nodes @ (nodes.overcast_radiances(scene, levels) - at_nodes.radiance).T)
        if skin:
            contrasts = np.vstack([contrasts, np.zeros(len(levels))])
        left = innovation - jacobian @ fitted
        overlaps = jacobian.T @ contrasts
        pull = left @ contrasts
        stiffness = np.sum(contrasts**2, axis=0) - np.sum(overlaps * cho_solve(curvature, overlaps), axis=0)
        fractions = np.clip(pull / stiffness, 0, 1)
        falls = fractions * (2 * pull - fractions * stiffness)
        best = int(np.argmax(falls))
        self.steps = _ + 1
        return Screened(
            float(falls[best]),
            Cloud.grey(float(LEVELS_HPA[levels[best]]), float(fractions[best])),
            float(skin_k + skin_by_unknown @ step),
            float(left @ left + fitted @ fitted),
        )

    def _subset_of(self, known_bytes: bytes) -> _Subset:
        known = np.flatnonzero(np.frombuffer(known_bytes, bool))
        if len(known) < _FEWEST_CHANNELS:
            raise UnusableScene("too few channels to screen for cloud")
        chosen = known[np.unique(np.linspace(0, len(known) - 1, _MOST_CHANNELS).astype(int))]
        from_nodes = self._model.to_channels(np.eye(len(self._model.nodes.wavenumber)))[:, chosen].T.copy()
        wavenumber = WAVENUMBERS[_SCREENED[chosen] - 1]
        smooth = np.exp(-0.5 * ((wavenumber[:, None] - wavenumber) / _SMOOTH_OVER_CM) ** 2)
        return _Subset(
            _SCREENED[chosen], from_nodes, _SMOOTH_BIAS_K**2 * smooth + _ROUGH_BIAS_K**2 * np.eye(len(chosen))
        )
