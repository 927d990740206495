"""The cloud screen: whether a cloud explains a spectrum better than any clear air that is likely there.

Clear air is fitted to a few channels, with what is known of the surface as one more measurement. Then a grey cloud is
tried at each of many heights, with the air free to adjust (the least residual method of Eyre and Menzel 1989).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...errors import UnusableScene
from ..forward.ancillary import Ancillary
from ..forward.cloud import Cloud
from ..forward.model import FastModel, shipped_noise_radiance
from ..forward.projection import Directions
from ..forward.scene import Atmosphere, Scene
from ..physics.arrays import Floats, Integers
from ..physics.vertical import LEVELS_HPA, surface_level
from .basis import Basis, PriorInBasis
from .errors import radiance_per_k, scene_k
from .estimation import Setting
from .known_skin import KnownSkin
from .local_prior import LocalPrior
from .state import SKIN, WETTEST_LOG_HUMIDITY, air_and_skin, state_of
from .weighting import inverse_root_of

_SCREENED_CM = ((696, 980), (1100, 1250))  # the wing of CO2's band, and the windows with their water lines
HIGHEST_TOP_HPA = 90.0
_MOST_CHANNELS = 140
_FEWEST_CHANNELS = 10
_VECTORS = (10, 6, 2)  # of temperature, humidity and ozone
_MOST_STEPS = 6
_SETTLED = 1.0  # the length of a step, squared, in prior deviations

# It runs before any tuning, so it allows for a bias of the instrument or the model: one that changes from channel to
# channel, and one that is smooth.
_ROUGH_BIAS_K = 0.3
_SMOOTH_BIAS_K = 0.5
_SMOOTH_OVER_CM = 80.0
# A model column's errors, over the deviation of weather about the climatology. It is about twice what they usually
# are, so that a poor column does not pass for cloud and escape its own validation.
_COLUMN_SHARE = 0.4
_SKIN_OVER_AIR_SD_K = {"sea": 3.0, "land": 6.0}
_LOWEST_TOP_OVER_GROUND_HPA = 20.0


@dataclass(frozen=True)
class Screened:
    evidence: float  # how much the best cloud lowers the cost
    cloud: Cloud  # that one, roughly
    clear_skin_k: float  # of the clear fit


@dataclass(frozen=True)
class _Subset:
    """The channels that the screen takes of those that a spectrum has."""

    channels: Integers
    from_nodes: Floats  # (channel, node)
    bias_covariance_k2: Floats


@dataclass(frozen=True)
class _ClearFit:
    """Measurements are whitened: the channels, and then what is known of the surface."""

    scene: Scene  # about which it was last linearised
    radiance_at_nodes: Floats
    to_whitened: Floats  # from the channels' radiances
    jacobian: Floats  # (measurement, unknown)
    residual: Floats
    skin_k: float


class CloudScreen:
    def __init__(self, model: FastModel, ancillary: Ancillary) -> None:
        self._instrument = model.instrument
        self._model = model.only(model.instrument.channels_within(_SCREENED_CM))
        self._noise = shipped_noise_radiance(model.instrument)
        prior = LocalPrior.of(ancillary)
        basis = Basis.of(prior.covariance, _VECTORS)
        self._vectors = basis.vectors
        self._whitening_at = PriorInBasis(prior, basis).whitening_at
        self._columns_root = _COLUMN_SHARE * np.linalg.cholesky(basis.covariance_of(prior.covariance))
        wettest = float(np.exp(WETTEST_LOG_HUMIDITY - 1e-9))
        self._directions = Directions.of(basis.temperature, basis.log_humidity, basis.log_ozone, wettest)
        self._subset = lru_cache(8)(self._subset_of)

    def screen(
        self, radiance: Floats, setting: Setting, skin: KnownSkin | None, model_air: Atmosphere | None
    ) -> Screened:
        """`radiance` is on all channels, NaN where missing. It starts from the model's air, else the climatology."""
        subset = self._subset(np.isfinite(radiance[self._model.channels - 1]).tobytes())
        fit = self._fit_clear_air(radiance, subset, setting, skin, model_air)
        lowest_hpa = setting.climatology.surface_pressure_hpa - _LOWEST_TOP_OVER_GROUND_HPA
        levels = np.flatnonzero((LEVELS_HPA > HIGHEST_TOP_HPA) & (lowest_hpa > LEVELS_HPA))
        at_nodes = self._model.nodes.overcast_radiances(fit.scene, levels) - fit.radiance_at_nodes
        contrasts = np.zeros((len(fit.residual), len(levels)))  # a cloud does not change what is known of the surface
        contrasts[: len(subset.channels)] = fit.to_whitened @ (subset.from_nodes @ at_nodes.T)
        fractions, falls = _best_fractions(contrasts, fit.residual, fit.jacobian)
        best = int(np.argmax(falls))
        cloud = Cloud.grey(float(LEVELS_HPA[levels[best]]), float(fractions[best]))
        return Screened(float(falls[best]), cloud, fit.skin_k)

    def _fit_clear_air(
        self, radiance: Floats, subset: _Subset, setting: Setting, skin: KnownSkin | None, model_air: Atmosphere | None
    ) -> _ClearFit:
        """By Gauss-Newton steps. The unknowns are the air's and then the emissivity's, each with the prior N(0, 1)."""
        nodes = self._model.nodes
        surface = setting.surface
        observed = radiance[subset.channels - 1]
        observed_k = scene_k(subset.channels, observed, self._instrument)
        noise_k = self._noise[subset.channels - 1] / radiance_per_k(subset.channels, observed, self._instrument)
        whiten = inverse_root_of(subset.bias_covariance_k2 + np.diag(noise_k**2))

        background = model_air or setting.climatology
        mean = state_of(background, background.surface_air_k, background)
        if skin and model_air:
            mean[SKIN] = skin.temperature_k - background.surface_air_k
        root = (self._columns_root if model_air else self._whitening_at(setting.climatology).root).copy()
        skin_column = self._directions.skin_column
        root[skin_column, skin_column] = _SKIN_OVER_AIR_SD_K["sea" if surface.origin == "sea" else "land"]
        of_air = len(root)
        count = of_air + surface.unknown_count
        to_state = np.zeros((len(mean), count))
        to_state[:, :of_air] = self._vectors @ root
        ground = surface_level(background.surface_pressure_hpa)
        known_jacobian, known_innovation = _what_is_known(skin, mean, to_state, ground)

        unknowns = np.zeros(count)
        for _ in range(_MOST_STEPS):
            air, skin_k = air_and_skin(mean + to_state @ unknowns, background)
            scene = Scene(air, skin_k, surface.at(unknowns[of_air:]), setting.zenith_deg)
            at_nodes = nodes.projected(scene, self._directions, surface.unknown_count)
            by_emissivity = surface.derivative(unknowns[of_air:], nodes.wavenumber) * at_nodes.emissivity
            at_nodes.by_node[:, of_air:count] = by_emissivity.T
            calculated = (subset.from_nodes @ at_nodes.radiance).astype(float)
            to_whitened = whiten / radiance_per_k(subset.channels, calculated, self._instrument)
            of_spectrum = to_whitened @ (subset.from_nodes @ at_nodes.by_node[:, :count])
            of_spectrum[:, :of_air] = of_spectrum[:, :of_air] @ root
            residual = whiten @ (observed_k - scene_k(subset.channels, calculated, self._instrument))
            jacobian = np.vstack([of_spectrum, known_jacobian])
            innovation = np.append(residual + of_spectrum @ unknowns, known_innovation)
            step = np.linalg.solve(jacobian.T @ jacobian + np.eye(count), jacobian.T @ innovation) - unknowns
            if not np.isfinite(step).all():
                raise UnusableScene("no clear air fits it")
            unknowns = unknowns + step
            if step @ step < _SETTLED:
                break
        _, skin_k = air_and_skin(mean + to_state @ unknowns, background)
        return _ClearFit(scene, at_nodes.radiance, to_whitened, jacobian, innovation - jacobian @ unknowns, skin_k)

    def _subset_of(self, known_bytes: bytes) -> _Subset:
        known = np.flatnonzero(np.frombuffer(known_bytes, bool))
        if len(known) < _FEWEST_CHANNELS:
            raise UnusableScene("too few channels to screen for cloud")
        chosen = known[np.unique(np.linspace(0, len(known) - 1, _MOST_CHANNELS).astype(int))]
        from_nodes = self._model.to_channels(np.eye(len(self._model.nodes.wavenumber)))[:, chosen].T.copy()
        wavenumber = self._model.wavenumber[chosen]
        smooth = np.exp(-0.5 * ((wavenumber[:, None] - wavenumber) / _SMOOTH_OVER_CM) ** 2)
        return _Subset(
            self._model.channels[chosen],
            from_nodes,
            _SMOOTH_BIAS_K**2 * smooth + _ROUGH_BIAS_K**2 * np.eye(len(chosen)),
        )


def _what_is_known(skin: KnownSkin | None, mean: Floats, to_state: Floats, ground: int) -> tuple[Floats, Floats]:
    """As whitened measurements: their Jacobian, and how far they lie from the prior's mean."""
    rows = []
    innovations = []
    if skin:
        rows.append((to_state[SKIN] + to_state[ground]) / skin.sd_k)
        innovations.append((skin.temperature_k - mean[SKIN] - mean[ground]) / skin.sd_k)
    if skin and np.isfinite(skin.air_k):
        rows.append(to_state[ground] / skin.air_sd_k)
        innovations.append((skin.air_k - mean[ground]) / skin.air_sd_k)
    return np.reshape(rows, (len(rows), to_state.shape[1])), np.array(innovations)


def _best_fractions(contrasts: Floats, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """For each column of overcast minus clear: the best fraction from 0 to 1, and how much it lowers the cost."""
    overlaps = jacobian.T @ contrasts
    taken_up_by_air = np.linalg.solve(jacobian.T @ jacobian + np.eye(len(overlaps)), overlaps)
    curvature = np.sum(contrasts**2, axis=0) - np.sum(overlaps * taken_up_by_air, axis=0)
    downhill = residual @ contrasts
    fractions = np.clip(downhill / curvature, 0, 1)
    return fractions, fractions * (2 * downhill - fractions * curvature)
