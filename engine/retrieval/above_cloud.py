"""Optimal estimation with a cloud among the unknowns, and how far down its profile is good."""

import math
from dataclasses import replace

import numpy as np

from ..forward import cloud as clouds
from ..forward.cloud import Cloud, cloudy_jacobians
from ..forward.nodes import Projected
from ..forward.scene import Scene
from ..physics.arrays import Floats
from ..physics.vertical import LEVELS_HPA, surface_level
from .cloud_screen import HIGHEST_TOP_HPA
from .estimation import Estimate, Estimator, Problem, Setting
from .known_skin import KnownSkin
from .measurement import Observation
from .solver import Linearisation, Point, Solution
from .state import SKIN, TEMPERATURE

_UNKNOWNS = 1 + len(clouds.KNOTS)
# The cloud's prior says next to nothing of its top and its fraction, and lets the fraction slope as thin ice does.
_USUAL_LOG_TOP = np.log(500.0)
_LOG_TOP_SD = 1.0
_USUAL_FRACTION = 0.5
_FRACTION_SD = 1.0
_SPECTRAL_SD = 0.07
_SPECTRAL_OVER_CM = 300.0
_LOWEST_TOP_SHARE = 0.99  # of the surface pressure
# An excess of this much costs as much as one measurement that is off by its error.
_LOG_TOP_SLACK = 0.01
_FRACTION_SLACK = 0.005
_SLACKS = np.repeat([_LOG_TOP_SLACK, _FRACTION_SLACK], 2)

_DAMPING = 30.0
_MOST_ITERATIONS = 20
_LIKELY_OPAQUE = 0.4  # the screen's fraction, which falls short since its clear fit takes up part of the cloud
_NEARLY_OPAQUE = 0.95
# A real cloud has depth and may have another above it, and the levels just above see its top. About 700 m.
_MARGIN_LOG_P = 0.1
_MARGIN_SDS = 2.0
_HIGHEST_USEFUL_HPA = 100.0


def _fraction_root() -> Floats:
    """(knot, unknown): the first unknown is the fraction in the window, and the others its change with wavenumber."""
    correlation = np.exp(-np.abs(clouds.KNOTS[:, None] - clouds.KNOTS) / _SPECTRAL_OVER_CM)
    window = correlation[clouds.WINDOW_KNOT]
    others = np.delete(np.arange(len(window)), clouds.WINDOW_KNOT)
    root = np.zeros((len(window), len(window)))
    root[:, 0] = _FRACTION_SD
    root[others, 1:] = _SPECTRAL_SD * np.linalg.cholesky(
        (correlation - np.outer(window, window))[np.ix_(others, others)]
    )
    return root


_FRACTION_ROOT = _fraction_root()


class CloudyProblem(Problem):
    """The last unknowns are the cloud's: its top, and then its fractions. A known skin is one more measurement."""

    def __init__(
        self, estimator: Estimator, observation: Observation, setting: Setting, skin: KnownSkin | None
    ) -> None:
        super().__init__(estimator, observation, setting, _UNKNOWNS)
        self._skin = skin
        self.top_index = self._count - _UNKNOWNS
        self._of_fractions = slice(self.top_index + 1, self._count)
        surface_hpa = setting.climatology.surface_pressure_hpa
        self._log_top_range = math.log(HIGHEST_TOP_HPA), math.log(_LOWEST_TOP_SHARE * surface_hpa)
        self._skin_by_unknown = self.to_state[SKIN] + self.to_state[surface_level(surface_hpa)]
        self._fraction_by_unknown = observation.nodes.between(clouds.KNOTS) @ _FRACTION_ROOT

    def start_at(self, state: Floats, cloud: Cloud) -> Floats:
        unknowns = self.unknowns_of(state)
        unknowns[self.top_index] = (np.log(cloud.top_hpa) - _USUAL_LOG_TOP) / _LOG_TOP_SD
        unknowns[self.top_index + 1] = (cloud.fraction - _USUAL_FRACTION) / _FRACTION_SD
        return unknowns

    def cloud_at(self, unknowns: Floats) -> Cloud:
        highest, lowest = self._log_top_range
        top_hpa = math.exp(min(max(_USUAL_LOG_TOP + _LOG_TOP_SD * unknowns[self.top_index], highest), lowest))
        return Cloud(top_hpa, _USUAL_FRACTION + _FRACTION_ROOT @ unknowns[self._of_fractions])

    def _point_in(self, scene: Scene, unknowns: Floats) -> Point:
        of_air = super()._point_in(scene, unknowns)
        excess, slopes = self._cloud_excesses(unknowns)
        of_skin = np.zeros(self._count + 1)  # its row of [K r]
        if self._skin:
            residual_k = self._skin.temperature_k - scene.skin_temperature_k
            of_skin = np.append(self._skin_by_unknown, residual_k) / self._skin.sd_k

        def linearise() -> Linearisation:
            here = of_air.linearise()
            return Linearisation(here.products + np.outer(of_skin, of_skin), np.vstack([here.slopes, slopes]))

        return Point(of_air.misfit + of_skin[-1] ** 2, of_air.count, np.append(of_air.excess, excess), linearise)

    def _cloud_excesses(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """How far the top is past either end of its range, and the fraction past 0 and 1; and their derivatives."""
        log_top = _USUAL_LOG_TOP + _LOG_TOP_SD * unknowns[self.top_index]
        fraction = _USUAL_FRACTION + _FRACTION_SD * unknowns[self.top_index + 1]
        highest, lowest = self._log_top_range
        excess = np.array([highest - log_top, log_top - lowest, -fraction, fraction - 1]) / _SLACKS
        slopes = np.zeros((4, self._count))
        slopes[:2, self.top_index] = -_LOG_TOP_SD, _LOG_TOP_SD
        slopes[2:, self.top_index + 1] = -_FRACTION_SD, _FRACTION_SD
        return excess, slopes / _SLACKS[:, None]

    def _at_nodes(self, unknowns: Floats, scene: Scene) -> Projected:
        nodes = self.observation.nodes
        surface = self.setting.surface
        spare_columns = surface.unknown_count + _UNKNOWNS + 1
        found = cloudy_jacobians(nodes, scene, self.cloud_at(unknowns), self._estimator.directions, spare_columns)
        by_emissivity = surface.derivative_at(unknowns[self._of_surface], nodes)
        found.by_node[:, self._of_surface] = by_emissivity * found.emissivity[:, None]
        found.by_node[:, self.top_index] = _LOG_TOP_SD * found.log_top
        found.by_node[:, self._of_fractions] = self._fraction_by_unknown * found.fraction[:, None]
        return Projected(found.radiance, found.by_node, found.emissivity)


def estimate_above_cloud(
    estimator: Estimator,
    observation: Observation,
    setting: Setting,
    skin: KnownSkin | None,
    screened: Cloud | None,
    window_k: float,
) -> Estimate:
    """From the prior, with the screen's cloud or an opaque one as warm as the window. If that fails, with the other."""
    problem = CloudyProblem(estimator, observation, setting, skin)
    opaque = _opaque_cloud(problem, window_k)
    starts = [opaque]
    if screened:
        starts = [opaque, screened] if screened.fraction > _LIKELY_OPAQUE else [screened, opaque]
    solutions = []
    for cloud in starts:
        solutions.append(problem.solve(problem.start_at(problem.mean, cloud), _DAMPING, _MOST_ITERATIONS))
        if _is_sound(estimator, solutions[-1]):
            break
    solution = min(solutions, key=lambda each: (not _is_sound(estimator, each), each.cost))
    cloud = problem.cloud_at(solution.unknowns)
    good_down_to_hpa = None
    if _is_sound(estimator, solution):
        log_top_sd = _LOG_TOP_SD * np.sqrt(solution.covariance[problem.top_index, problem.top_index])
        lowest_hpa = float(cloud.top_hpa * np.exp(-_MARGIN_LOG_P - _MARGIN_SDS * log_top_sd))
        good_down_to_hpa = lowest_hpa if lowest_hpa >= _HIGHEST_USEFUL_HPA else None
    estimate = estimator.estimate_from(problem, solution, "prior")
    return replace(estimate, quality="cloudy", cloud=cloud, good_down_to_hpa=good_down_to_hpa)


def _opaque_cloud(problem: CloudyProblem, window_k: float) -> Cloud:
    """At the lowest level of the prior that is as cold as the window, or else at its coldest."""
    surface_hpa = problem.setting.climatology.surface_pressure_hpa
    levels = np.flatnonzero((LEVELS_HPA > HIGHEST_TOP_HPA) & (_NEARLY_OPAQUE * surface_hpa > LEVELS_HPA))
    temperature_k = problem.mean[TEMPERATURE][levels]
    cold_enough = np.flatnonzero(temperature_k <= np.fmax(window_k, temperature_k.min()))
    return Cloud.grey(float(LEVELS_HPA[levels[cold_enough[-1]]]), _NEARLY_OPAQUE)


def _is_sound(estimator: Estimator, solution: Solution) -> bool:
    """As for a clear scene. A cloud may be of any kind, so its own part of the prior's cost does not count."""
    apart = replace(
        solution, unknowns=solution.unknowns[:-_UNKNOWNS], covariance=solution.covariance[:-_UNKNOWNS, :-_UNKNOWNS]
    )
    return estimator.quality_of(apart) == "good"
