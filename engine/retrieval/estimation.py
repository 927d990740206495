"""The retrieval of one scene."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from ..forward.model import FastModel
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats
from ..physics.vertical import surface_level
from .errors import MeasurementErrors, Weighting
from .solver import Linearisation, Solution, solve
from .state import HUMIDITY, SKIN, TEMPERATURE, Basis, Prior, state_of

FEWEST_CHANNELS = 20
POOR_FIT_CHI_SQUARE = 4.0  # residuals twice their assumed error
_FIRST_DAMPING = 1000.0  # far from the solution, only the broadest structures can be trusted to be linear
_POSSIBLE_K = (120.0, 380.0)
_POSSIBLE_LOG_HUMIDITY = (np.log(1e-9), np.log(0.08))


@dataclass(frozen=True)
class Estimate:
    scene: Scene
    prior: Atmosphere
    covariance: Floats  # in the basis
    averaging_kernel: Floats
    solution: Solution
    channel_count: int

    @property
    def quality(self) -> str:
        if not self.solution.converged:
            return "not_converged"
        return "poor_fit" if self.solution.chi_square > POOR_FIT_CHI_SQUARE else "good"


class Estimator:
    """What is the same for every scene: the model on the channels in use, their errors, and the prior."""

    def __init__(self, model: FastModel, errors: MeasurementErrors, prior: Prior, basis: Basis) -> None:
        self._model, self._errors, self._prior = model.only(errors.channels), errors, prior
        vectors = basis.vectors
        self._root = np.linalg.cholesky(vectors.T @ prior.covariance @ vectors)
        self._inverse_root = solve_triangular(self._root, np.eye(len(self._root)), lower=True)
        self._to_state = vectors @ self._root

    def estimate(self, radiance: Floats, background: Atmosphere, surface: Surface, zenith_deg: float) -> Estimate:
        """`radiance` has all the instrument's channels, NaN where missing. `background` is the climatology."""
        measured = radiance[self._errors.channels - 1]
        known = np.isfinite(measured)
        if known.sum() < FEWEST_CHANNELS:
            raise ArithmeticError(f"fewer than {FEWEST_CHANNELS} usable channels")
        usable = slice(None) if known.all() else known  # a slice copies nothing
        measured, errors, count = measured[usable], self._errors[usable], len(self._root)
        ground = surface_level(background.surface_pressure_hpa)
        background = replace(background, ozone_ppmv=background.ozone_ppmv * np.exp(self._prior.log_ozone_offset))
        mean = state_of(background, background.temperature_k[ground]) if self._prior.mean is None else self._prior.mean
        per_temperature, per_humidity = (self._to_state[part].T.astype(np.float32) for part in (TEMPERATURE, HUMIDITY))
        per_skin = (self._to_state[SKIN] + self._to_state[ground]).astype(np.float32)

        def scene_at(unknowns: Floats) -> Scene:
            state = mean + self._to_state @ unknowns[:count]
            atmosphere = replace(
                background,
                temperature_k=np.clip(state[TEMPERATURE], *_POSSIBLE_K),
                specific_humidity=np.exp(np.clip(state[HUMIDITY], *_POSSIBLE_LOG_HUMIDITY)),
            )
            skin_k = float(np.clip(state[ground] + state[SKIN], *_POSSIBLE_K))
            return Scene(atmosphere, skin_k, surface.at(unknowns[count:]), zenith_deg)

        def linearise(unknowns: Floats) -> Linearisation:
            nodes = self._model.nodes.jacobians(scene_at(unknowns))
            # Where the humidity is held at its limit, the spectrum does not answer to it.
            free = (mean + self._to_state @ unknowns[:count])[HUMIDITY] < _POSSIBLE_LOG_HUMIDITY[1]
            by_state = per_temperature @ nodes.temperature + (per_humidity * free) @ nodes.log_humidity
            by_state += np.outer(per_skin, nodes.skin_temperature)
            by_emissivity = surface.derivative(unknowns[count:], self._model.nodes.wavenumber) * nodes.emissivity
            calculated = self._model.to_channels(nodes.radiance)[usable].astype(float)
            jacobian = self._model.to_channels(np.vstack([by_state, by_emissivity], dtype=np.float32)).T[usable]
            weighting = Weighting(errors, calculated)
            corrected = measured - weighting.bias_radiance
            return Linearisation(
                weighting.whiten(corrected - calculated),
                weighting.whiten(jacobian),
                lambda other: weighting.whiten(corrected - self._model.radiance(scene_at(other))[usable]),
            )

        at_prior = np.zeros(count + surface.unknown_count)
        solution = solve(linearise, at_prior, _FIRST_DAMPING)
        whitened = solution.covariance[:count, :count]
        return Estimate(
            scene=scene_at(solution.unknowns),
            prior=scene_at(at_prior).atmosphere,
            covariance=self._root @ whitened @ self._root.T,
            averaging_kernel=self._root @ (np.eye(count) - whitened) @ self._inverse_root,
            solution=solution,
            channel_count=len(measured),
        )
