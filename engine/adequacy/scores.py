"""OBS−CALC of one reference, mapped to profile space and set against the retrieval's error (Eqs. 4 and 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import UnusableScene
from ..forward.completion import Completed
from ..forward.model import FastModel
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA
from ..retrieval.basis import Basis, PriorInBasis
from ..retrieval.errors import MeasurementErrors, radiance_per_k
from ..retrieval.measurement import FEWEST_CHANNELS
from ..retrieval.state import HUMIDITY, TEMPERATURE, Prior, state_jacobian
from ..retrieval.weighting import BandedWeighting, DenseWeighting
from ..validation.layers import standard_pressure_hpa
from .filling import Filling

RUNNING_CM = 125.0  # the poster's 500 channels
_MOST_STEPS = 30
_SETTLED = 2.0  # a fall of the cost that is not worth another step
_NEARLY_SETTLED = 50.0  # a fit that stalls with more than this to gain gives no verdict
_SHORTEST_SHARE = 1 / 16
# The part of the state, the depth of a layer in km, and the height of the last one's top.
VARIABLES = {"temperature": (TEMPERATURE, 1, 16), "water_vapour": (HUMIDITY, 2, 12)}


@dataclass(frozen=True)
class Judged:
    """On all 101 levels, in K or ln q."""

    departure: Floats  # Δx of Eq. 6: what the spectrum would add to the reference
    deviation: Floats  # the same from the running RMS
    retrieval_sd: Floats
    measured: Booleans
    score: float  # NaN if the reference fills no layer


@dataclass(frozen=True)
class Assessment:
    variables: dict[str, Judged]
    channels: Integers
    running_rms: Floats  # in radiance
    per_k: Floats


@dataclass(frozen=True)
class _Linearised:
    """A retrieval's first step. The unknowns are the filling's, the state's and the emissivity's, in that order."""

    filled: Floats  # the filling's unknowns so far
    departure: Floats  # OBS−CALC
    per_k: Floats
    weighting: BandedWeighting | DenseWeighting
    whitened: Floats  # (channel, unknown)
    covariance: Floats
    step: Floats
    cost: float  # that is left if all but the filling take their step
    promised_cost: float  # if it does too


def running_rms(wavenumber: Floats, departure: Floats) -> Floats:
    """Over the channels that lie within a stretch of `RUNNING_CM` about each."""
    order = np.argsort(wavenumber, kind="stable")
    first, end = np.searchsorted(wavenumber[order], wavenumber + RUNNING_CM * np.array([[-0.5], [0.5]]))
    sums = np.append(0, np.cumsum(departure[order] ** 2))
    return np.asarray(np.sqrt((sums[end] - sums[first]) / (end - first)))


class Judge:
    def __init__(self, model: FastModel, errors: MeasurementErrors, prior: Prior, basis: Basis) -> None:
        self._model = model.only(errors.channels)
        self._errors = errors
        self._basis = basis
        self._whitening_at = PriorInBasis(prior, basis).whitening_at

    def assess(
        self, radiance: Floats, scene: Scene, reference: Completed, surface: Surface, climatology: Atmosphere
    ) -> Assessment:
        """`radiance` is free of bias. The skin and the emissivity take their share of OBS−CALC, as in a retrieval."""
        known = np.isfinite(radiance[self._model.channels - 1])
        if known.sum() < FEWEST_CHANNELS:
            raise UnusableScene(f"fewer than {FEWEST_CHANNELS} usable channels")
        channels = self._model.channels[known]
        filling = Filling.of(reference)
        to_state = self._whitening_at(climatology).to_state
        on_measured = to_state * ~filling.is_filled[:, None]
        linear = _with_filling_fitted(
            partial(self._linearised, radiance, known, scene, surface, on_measured, filling), filling
        )
        of_state = slice(len(linear.filled), len(linear.filled) + to_state.shape[1])
        running = running_rms(self._model.wavenumber[known], linear.departure)
        # The gain is the covariance times Kᵀ S⁻¹. Only the product of that with itself goes through the channels.
        weighted = linear.weighting.whiten_transposed(linear.whitened)
        weighted *= running[:, None]
        spread = linear.covariance[of_state] @ (weighted.T @ weighted) @ linear.covariance[:, of_state]
        covariance = linear.covariance[of_state, of_state]
        variables = {}
        for (name, (part, depth_km, top_km)), has in zip(
            VARIABLES.items(), (reference.has_temperature, reference.has_humidity), strict=True
        ):
            to_levels = to_state[part]
            measured = has & (scene.atmosphere.surface_pressure_hpa > LEVELS_HPA)
            error = to_levels @ covariance @ to_levels.T + self._basis.unresolved_covariance[part, part]
            departure = to_levels @ linear.step[of_state]
            variables[name] = Judged(
                departure,
                np.sqrt(np.sum(to_levels @ spread * to_levels, axis=1)),
                np.sqrt(np.diag(error)),
                measured,
                _score(departure, error, _layers(measured, depth_km, top_km)),
            )
        return Assessment(variables, channels, running, linear.per_k)

    def _linearised(
        self,
        radiance: Floats,
        known: Booleans,
        scene: Scene,
        surface: Surface,
        to_state: Floats,
        filling: Filling,
        filled: Floats,
    ) -> _Linearised:
        model = self._model
        errors = self._errors if known.all() else self._errors[known]
        nodes = model.nodes.jacobians(filling.applied(scene, filled))
        by_state = state_jacobian(nodes, scene.atmosphere.surface_pressure_hpa)
        by_emissivity = surface.derivative(np.zeros(surface.unknown_count), model.nodes.wavenumber) * nodes.emissivity
        by_unknown = np.vstack([np.hstack([filling.to_state, to_state]).T.astype(np.float32) @ by_state, by_emissivity])
        calculated = model.to_channels(nodes.radiance)[known].astype(float)
        departure = radiance[errors.channels - 1] - calculated
        per_k = radiance_per_k(errors.channels, calculated, model.instrument)
        weighting = errors.weighting(per_k)
        by_channel = model.to_channels(by_unknown).T
        whitened = weighting.whiten(by_channel if known.all() else by_channel[known])
        misfit = weighting.whiten(departure[:, None])[:, 0]
        curvature = whitened.T @ whitened + np.eye(len(by_unknown))
        slope = whitened.T @ misfit
        slope[: len(filled)] -= filled
        covariance = np.linalg.inv(curvature)
        step = covariance @ slope
        others = slice(len(filled), None)
        before = misfit @ misfit + filled @ filled
        cost = before - slope[others] @ np.linalg.solve(curvature[others, others], slope[others])
        cost_after_step = before - slope @ step
        return _Linearised(
            filled, departure, per_k, weighting, whitened, covariance, step, float(cost), float(cost_after_step)
        )


def _with_filling_fitted(linearised_at: Callable[[Floats], _Linearised], filling: Filling) -> _Linearised:
    """By Gauss and Newton, since the filling can be far from the air. The measured levels stay as they are."""
    best = linearised_at(np.zeros(filling.to_state.shape[1]))
    share = 1.0
    for _ in range(_MOST_STEPS):
        if best.cost - best.promised_cost < _SETTLED or share < _SHORTEST_SHARE:
            break
        tried = linearised_at(best.filled + share * filling.shortened(best.step[: len(best.filled)]))
        if tried.cost < best.cost:
            best = tried
            share = min(2 * share, 1.0)
        else:
            share /= 2
    if best.cost - best.promised_cost > _NEARLY_SETTLED:
        raise UnusableScene("the air that the reference did not measure could not be fitted")
    return best


def _layers(measured: Booleans, depth_km: int, top_km: int) -> Floats:
    """(layer, level): the weights of a mean by mass, for each layer of which half the levels were measured."""
    edges_hpa = standard_pressure_hpa(np.arange(0.0, top_km + 1, depth_km))[:, None]
    inside = (edges_hpa[:-1] >= LEVELS_HPA) & (edges_hpa[1:] < LEVELS_HPA)
    mass = (inside * measured * np.gradient(LEVELS_HPA))[2 * (inside & measured).sum(axis=1) >= inside.sum(axis=1)]
    return np.asarray(mass.reshape(-1, LEVEL_COUNT) / mass.sum(axis=1, keepdims=True))


def _score(departure: Floats, error_covariance: Floats, layers: Floats) -> float:
    """The worst layer's departure over its retrieval error."""
    ratios = layers @ departure / np.sqrt(np.sum(layers @ error_covariance * layers, axis=1))
    return float(np.abs(ratios).max()) if len(ratios) else np.nan
