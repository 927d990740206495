"""The cloud screen: whether a cloud explains a spectrum better than any clear air that is likely there.

Clear air is fitted to a few channels, with what is known of the surface as one more measurement. Then a grey cloud is
tried at each of many heights, with the air free to adjust (the least residual method of Eyre and Menzel 1989).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.cloud import Cloud
from ..forward.model import shipped_noise_radiance
from ..forward.projection import Directions
from ..forward.scene import Atmosphere, Scene
from ..forward.thinning import Thinning
from ..physics.arrays import Floats, Integers
from ..physics.axes import principal_axes
from ..physics.planck import planck_slope
from ..physics.vertical import LEVELS_HPA, surface_level
from .basis import Basis
from .errors import TYPICAL_K, radiance_per_k, scene_k
from .estimation import Setting
from .known_skin import KnownSkin
from .local_prior import LocalPrior
from .state import SKIN, WETTEST_LOG_HUMIDITY, air_and_skin, state_of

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
_LEAST_PATTERN_K = 0.01  # of the smooth bias, summed in squares over the channels
_THINNING_K = _ROUGH_BIAS_K / 10  # so the model can be a coarse one
# A model column's errors, over the deviation of weather about the climatology. It is about twice what they usually
# are, so that a poor column does not pass for cloud and escape its own validation.
_COLUMN_SHARE = 0.4
_SKIN_OVER_AIR_SD_K = {"sea": 3.0, "land": 6.0}
_LOWEST_TOP_OVER_GROUND_HPA = 20.0
_TOPS = np.flatnonzero(LEVELS_HPA > HIGHEST_TOP_HPA)


@dataclass(frozen=True)
class ToScreen:
    radiance: Floats  # on all channels, NaN where missing
    setting: Setting
    skin: KnownSkin | None
    model_air: Atmosphere | None  # the fit starts from this, or else from the climatology

    @property
    def background(self) -> Atmosphere:
        return self.model_air or self.setting.climatology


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
    smooth_bias_k: Floats  # (channel, pattern), with amplitudes of deviation 1


class CloudScreen:
    """What is the same for every footprint."""

    def __init__(self, thinning: Thinning, ancillary: Ancillary) -> None:
        self.instrument = thinning.whole.instrument
        channels = np.intersect1d(self.instrument.channels_within(_SCREENED_CM), thinning.whole.channels)
        typical_per_k = planck_slope(self.instrument.wavenumber_of(channels), TYPICAL_K)
        self.model = thinning.coarser_model(channels, _THINNING_K * typical_per_k)
        prior = LocalPrior.of(ancillary)
        self.basis = Basis.of(prior.covariance, _VECTORS)
        wettest = float(np.exp(WETTEST_LOG_HUMIDITY - 1e-9))
        self.directions = Directions.of(self.basis.temperature, self.basis.log_humidity, self.basis.log_ozone, wettest)
        self._covariances_at = prior.covariances_in(self.basis.to_coefficients)
        self._columns_root = _COLUMN_SHARE * np.linalg.cholesky(self.basis.covariance_of(prior.covariance))
        self._subset = lru_cache(8)(self._subset_of)

    def screen(self, footprints: Sequence[ToScreen]) -> list[Screened | None]:
        """None for one that has too few channels, or that no clear air fits. Each result is its footprint's alone."""
        alike: dict[tuple[bytes, int], list[int]] = defaultdict(list)
        for index, footprint in enumerate(footprints):
            known = np.isfinite(footprint.radiance[self.model.channels - 1])
            if np.count_nonzero(known) >= _FEWEST_CHANNELS:
                alike[known.tobytes(), footprint.setting.surface.unknown_count].append(index)
        found: dict[int, Screened | None] = {}
        for (known_bytes, _), indices in alike.items():
            fits = _ClearFits(self, self._subset(known_bytes), [footprints[index] for index in indices])
            fits.settle()
            found.update(zip(indices, fits.best_clouds(), strict=True))
        return [found.get(index) for index in range(len(footprints))]

    def roots_for(self, footprints: Sequence[ToScreen]) -> Floats:
        """(footprint, coefficient, unknown): of the covariance of the air about its background."""
        roots = np.tile(self._columns_root, (len(footprints), 1, 1))
        without_model = [index for index, each in enumerate(footprints) if each.model_air is None]
        if without_model:
            covariances = self._covariances_at([footprints[index].setting.climatology for index in without_model])
            roots[without_model] = np.linalg.cholesky(covariances)
        skin = self.directions.skin_column
        kinds = ["sea" if each.setting.surface.origin == "sea" else "land" for each in footprints]
        roots[:, skin, skin] = [_SKIN_OVER_AIR_SD_K[kind] for kind in kinds]
        return roots

    def _subset_of(self, known_bytes: bytes) -> _Subset:
        known = np.flatnonzero(np.frombuffer(known_bytes, bool))
        chosen = known[np.unique(np.linspace(0, len(known) - 1, _MOST_CHANNELS).astype(int))]
        from_nodes = self.model.to_channels(np.eye(len(self.model.nodes.wavenumber)))[:, chosen].T.copy()
        wavenumber = self.model.wavenumber[chosen]
        correlation = np.exp(-0.5 * ((wavenumber[:, None] - wavenumber) / _SMOOTH_OVER_CM) ** 2)
        variances_k2, axes = principal_axes(_SMOOTH_BIAS_K**2 * correlation)
        patterns_k = (axes * np.sqrt(variances_k2))[:, variances_k2 > _LEAST_PATTERN_K**2]
        return _Subset(self.model.channels[chosen], from_nodes, patterns_k)


class _ClearFits:
    """Of footprints that have the same channels and unknowns. Every array has the footprints on its first axis.

    The unknowns are the air's, the emissivity's and the smooth bias's, each with the prior N(0, 1). The measurements
    are the channels and then the skin and the air at the ground, each in units of its error.
    """

    def __init__(self, screen: CloudScreen, subset: _Subset, footprints: Sequence[ToScreen]) -> None:
        self._screen = screen
        self._subset = subset
        self._footprints = footprints
        channels = subset.channels
        observed = np.array([each.radiance[channels - 1] for each in footprints])
        self._observed_k = scene_k(channels, observed, screen.instrument)
        noise = shipped_noise_radiance(screen.instrument)[channels - 1]
        self._sd_k = np.hypot(noise / radiance_per_k(channels, observed, screen.instrument), _ROUGH_BIAS_K)
        self._means = np.array(list(map(_background_state, footprints)))
        self._roots = screen.roots_for(footprints)

        self._of_air = slice(self._roots.shape[1])
        self._of_surface = slice(self._of_air.stop, self._of_air.stop + footprints[0].setting.surface.unknown_count)
        self._of_bias = slice(self._of_surface.stop, self._of_surface.stop + subset.smooth_bias_k.shape[1])
        self._spectrum = slice(len(channels))
        self._unknowns = np.zeros((len(footprints), self._of_bias.stop))
        self._jacobian = np.zeros((len(footprints), len(channels) + 2, self._of_bias.stop))
        self._innovation = np.zeros(self._jacobian.shape[:2])
        self._jacobian[:, self._spectrum, self._of_bias] = subset.smooth_bias_k / self._sd_k[:, :, None]
        for index, footprint in enumerate(footprints):
            rows, self._innovation[index, -2:] = _what_is_known(footprint, self._means[index], screen.basis.vectors)
            self._jacobian[index, -2:, self._of_air] = rows @ self._roots[index]

        # Where each was last linearised.
        self._scenes: dict[int, Scene] = {}
        self._radiance_at_nodes = np.zeros((len(footprints), subset.from_nodes.shape[1]), np.float32)
        self._sd_radiance = np.ones_like(self._sd_k)

    def settle(self) -> None:
        """By Gauss-Newton steps."""
        moving = np.arange(len(self._footprints))
        for _ in range(_MOST_STEPS):
            self._linearise(moving)
            jacobian = self._jacobian[moving]
            downhill = np.vecmat(self._innovation[moving], jacobian)
            unknowns = np.linalg.solve(_curvature(jacobian), downhill[:, :, None])[:, :, 0]
            step = (unknowns - self._unknowns[moving])[:, : self._of_bias.start]
            self._unknowns[moving] = unknowns
            moving = moving[np.isfinite(step).all(axis=1) & (np.vecdot(step, step) >= _SETTLED)]
            if not len(moving):
                break

    def best_clouds(self) -> list[Screened | None]:
        """Of a grey cloud at each level, with the air free to adjust."""
        contrasts = np.zeros((*self._innovation.shape, len(_TOPS)))  # cloud does not change what is known of the ground
        at_nodes = np.zeros((len(contrasts), self._radiance_at_nodes.shape[1], len(_TOPS)), np.float32)
        for index, scene in self._scenes.items():
            tops = _TOPS[LEVELS_HPA[_TOPS] < scene.atmosphere.surface_pressure_hpa - _LOWEST_TOP_OVER_GROUND_HPA]
            overcast = self._screen.model.nodes.overcast_radiances(scene, tops)
            at_nodes[index, :, : len(tops)] = (overcast - self._radiance_at_nodes[index]).T
        contrasts[:, self._spectrum] = (self._subset.from_nodes @ at_nodes) / self._sd_radiance[:, :, None]
        residual = self._innovation - np.matvec(self._jacobian, self._unknowns)
        fractions, falls = _best_fractions(contrasts, residual, self._jacobian)
        states = self._states(np.arange(len(falls)))
        found: list[Screened | None] = []
        for index, best in enumerate(np.argmax(falls, axis=1)):
            _, skin_k = air_and_skin(states[index], self._footprints[index].background)
            cloud = Cloud.grey(float(LEVELS_HPA[_TOPS[best]]), float(fractions[index, best]))
            is_fitted = np.isfinite(self._unknowns[index]).all()
            found.append(Screened(float(falls[index, best]), cloud, skin_k) if is_fitted else None)
        return found

    def _states(self, which: Integers) -> Floats:
        coefficients = np.matvec(self._roots[which], self._unknowns[which, self._of_air])
        return np.asarray(self._means[which] + np.matvec(self._screen.basis.vectors, coefficients))

    def _linearise(self, which: Integers) -> None:
        channels, from_nodes, instrument = self._subset.channels, self._subset.from_nodes, self._screen.instrument
        by_node = np.array(list(map(self._run_model, which, self._states(which))))
        calculated = np.matvec(from_nodes, self._radiance_at_nodes[which]).astype(float)
        sd_k = self._sd_k[which]
        sd_radiance = self._sd_radiance[which] = sd_k * radiance_per_k(channels, calculated, instrument)
        jacobian = (from_nodes @ by_node) / sd_radiance[:, :, None]
        jacobian[:, :, self._of_air] = jacobian[:, :, self._of_air] @ self._roots[which]
        residual = (self._observed_k[which] - scene_k(channels, calculated, instrument)) / sd_k
        of_scene = slice(self._of_bias.start)
        self._jacobian[which, self._spectrum, of_scene] = jacobian
        self._innovation[which, self._spectrum] = residual + np.matvec(jacobian, self._unknowns[which, of_scene])

    def _run_model(self, index: int, state: Floats) -> Floats:
        """Keeps the scene and its radiance, and gives the derivatives (node, coefficient and emissivity's unknown)."""
        footprint, nodes = self._footprints[index], self._screen.model.nodes
        surface, of_surface = footprint.setting.surface, self._unknowns[index, self._of_surface]
        air, skin_k = air_and_skin(state, footprint.background)
        self._scenes[index] = Scene(air, skin_k, surface.at(of_surface), footprint.setting.zenith_deg)
        at_nodes = nodes.projected(self._scenes[index], self._screen.directions, surface.unknown_count)
        self._radiance_at_nodes[index] = at_nodes.radiance
        at_nodes.by_node[:, self._of_surface] = surface.derivative_at(of_surface, nodes) * at_nodes.emissivity[:, None]
        return at_nodes.by_node[:, : self._of_surface.stop]


def _background_state(footprint: ToScreen) -> Floats:
    background = footprint.background
    skin_k = footprint.skin.temperature_k if footprint.skin and footprint.model_air else background.surface_air_k
    return state_of(background, skin_k, background)


def _what_is_known(footprint: ToScreen, mean: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Of the skin and of the air at the ground: derivatives by coefficient, and how far each lies from the mean.

    Both are in units of its error, and zero for what is not known.
    """
    skin, ground = footprint.skin, surface_level(footprint.background.surface_pressure_hpa)
    rows, innovations = np.zeros((2, vectors.shape[1])), np.zeros(2)
    if skin:
        rows[0] = (vectors[SKIN] + vectors[ground]) / skin.sd_k
        innovations[0] = (skin.temperature_k - mean[SKIN] - mean[ground]) / skin.sd_k
    if skin and np.isfinite(skin.air_k):
        rows[1] = vectors[ground] / skin.air_sd_k
        innovations[1] = (skin.air_k - mean[ground]) / skin.air_sd_k
    return rows, innovations


def _curvature(jacobian: Floats) -> Floats:
    return np.asarray(jacobian.mT @ jacobian + np.eye(jacobian.shape[-1]))


def _best_fractions(contrasts: Floats, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """For each column of overcast minus clear: the best fraction from 0 to 1, and how much it lowers the cost.

    A column of zeros, which is a top under the ground, lowers nothing.
    """
    overlaps = jacobian.mT @ contrasts
    taken_up_by_air = np.linalg.inv(_curvature(jacobian)) @ overlaps
    curvature = np.sum(contrasts * contrasts, axis=1) - np.sum(overlaps * taken_up_by_air, axis=1)
    downhill = np.vecmat(residual, contrasts)
    fractions = np.clip(downhill / np.where(curvature > 0, curvature, np.inf), 0, 1)
    return fractions, fractions * (2 * downhill - fractions * curvature)
