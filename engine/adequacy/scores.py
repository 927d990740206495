"""OBS−CALC of one reference, mapped to profile space and set against the retrieval's error (Eqs. 4 and 6)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...errors import UnusableScene
from ..forward.completion import Completed
from ..forward.model import FastModel
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instrument import CHANNEL_COUNT
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA
from ..retrieval.basis import Basis, PriorInBasis
from ..retrieval.errors import MeasurementErrors, radiance_per_k
from ..retrieval.measurement import FEWEST_CHANNELS
from ..retrieval.state import HUMIDITY, TEMPERATURE, Prior, state_jacobian
from ..validation.layers import standard_pressure_hpa

RUNNING_CHANNELS = 500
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


def running_rms(channels: Integers, departure: Floats) -> Floats:
    """Over those of the 500 channels around each that are given."""
    on_all = np.zeros((2, CHANNEL_COUNT))
    on_all[:, channels - 1] = departure**2, np.ones(len(channels))
    squares, counts = uniform_filter1d(on_all, RUNNING_CHANNELS, mode="constant")[:, channels - 1]
    return np.asarray(np.sqrt(np.maximum(squares, 0) / counts))


class Judge:
    def __init__(self, model: FastModel, errors: MeasurementErrors, prior: Prior, basis: Basis) -> None:
        self._model, self._errors, self._basis = model.only(errors.channels), errors, basis
        self._whitening_at = PriorInBasis(prior, basis).whitening_at

    def assess(
        self, radiance: Floats, scene: Scene, reference: Completed, surface: Surface, climatology: Atmosphere
    ) -> Assessment:
        """`radiance` is free of bias. The skin and the emissivity take their share of OBS−CALC, as in a retrieval."""
        to_state = self._whitening_at(climatology).to_state
        model, surface_hpa = self._model, scene.atmosphere.surface_pressure_hpa
        if (known := np.isfinite(radiance[model.channels - 1])).sum() < FEWEST_CHANNELS:
            raise UnusableScene(f"fewer than {FEWEST_CHANNELS} usable channels")
        errors, nodes = self._errors if known.all() else self._errors[known], model.nodes.jacobians(scene)
        by_emissivity = surface.derivative(np.zeros(surface.unknown_count), model.nodes.wavenumber) * nodes.emissivity
        by_unknown = np.vstack([to_state.T @ state_jacobian(nodes, surface_hpa), by_emissivity])
        calculated = model.to_channels(nodes.radiance)[known].astype(float)
        departure, per_k = radiance[errors.channels - 1] - calculated, radiance_per_k(errors.channels, calculated)
        weighting, count = errors.weighting(per_k), to_state.shape[1]
        whitened = weighting.whiten(model.to_channels(by_unknown)[:, known].T)
        identity = np.eye(len(by_unknown))
        covariance = np.linalg.solve(whitened.T @ whitened + identity, identity[:, :count]).T
        gain = weighting.whiten_transposed(whitened @ covariance.T).T
        running = running_rms(errors.channels, departure)
        change, spread = gain @ departure, gain * running**2 @ gain.T
        variables = {}
        for (name, (part, depth_km, top_km)), has in zip(
            VARIABLES.items(), (reference.has_temperature, reference.has_humidity), strict=True
        ):
            to_levels, measured = to_state[part], has & (surface_hpa > LEVELS_HPA)
            error = to_levels @ covariance[:, :count] @ to_levels.T + self._basis.unresolved_covariance[part, part]
            variables[name] = Judged(
                to_levels @ change,
                np.sqrt(np.sum(to_levels @ spread * to_levels, axis=1)),
                np.sqrt(np.diag(error)),
                measured,
                _score(to_levels @ change, error, _layers(measured, depth_km, top_km)),
            )
        return Assessment(variables, errors.channels, running, per_k)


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
