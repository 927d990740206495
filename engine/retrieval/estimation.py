"""The retrieval of one scene by optimal estimation."""

from dataclasses import dataclass, replace

import numpy as np

from ..forward.nodes import Paths
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats
from . import limits
from .basis import Basis
from .measurement import Measurement, Observation
from .solver import Limits, Linearisation, Solution, solve
from .state import HUMIDITY, WETTEST_LOG_HUMIDITY, Prior, air_and_skin, state_jacobian

# Far from the solution, only the broadest structures can be trusted to be linear.
_DAMPING_AT_PRIOR, _DAMPING_AT_FIRST_GUESS = 1000.0, 10.0
# The prior's part of the cost is on average the degrees of freedom for signal. RFMIP's profiles reach three times that.
_MOST_PRIOR_COST = 6.0


@dataclass(frozen=True)
class Setting:
    """What is known of a scene apart from its spectrum."""

    climatology: Atmosphere
    surface: Surface
    zenith_deg: float


@dataclass(frozen=True)
class Estimate:
    scene: Scene
    prior: Atmosphere
    prior_skin_k: float
    covariance: Floats  # in the basis
    averaging_kernel: Floats
    information_bits: float
    solution: Solution
    channel_count: int
    quality: str
    started_from: str


class Estimator:
    """What is the same for every scene: the measurement, its errors, and the prior."""

    def __init__(
        self, measurement: Measurement, prior: Prior, basis: Basis, *, limited: bool = True, poor_fit: float = 4.0
    ) -> None:
        """`poor_fit` is the χ² for each measurement beyond which a fit is flagged."""
        self.measurement, self.prior, self.limited, self._poor_fit = measurement, prior, limited, poor_fit
        self._root = np.linalg.cholesky(basis.to_coefficients @ prior.covariance @ basis.to_coefficients.T)
        self._inverse_root = np.linalg.inv(self._root)
        self.to_state = basis.vectors @ self._root
        self.to_unknowns = self._inverse_root @ basis.to_coefficients

    def estimate(self, observation: Observation, setting: Setting, first_guess: Floats | None = None) -> Estimate:
        """A doubtful result from a first guess is tried again from the prior, and the lower cost wins."""
        problem, count = Problem(self, observation, setting), len(self._root)
        solutions = {}
        if first_guess is not None:
            solutions["eof"] = solve(problem.linearise, problem.unknowns_of(first_guess), _DAMPING_AT_FIRST_GUESS)
        if first_guess is None or self._quality(solutions["eof"]) != "good":
            solutions["prior"] = solve(problem.linearise, problem.unknowns_of(problem.mean), _DAMPING_AT_PRIOR)
        started_from, solution = min(solutions.items(), key=lambda each: each[1].cost)
        whitened, scene = solution.covariance[:count, :count], problem.scene_at(solution.unknowns)
        prior, prior_skin_k = air_and_skin(problem.mean, setting.climatology)
        return Estimate(
            scene=replace(scene, atmosphere=limits.within_limits(scene.atmosphere)) if self.limited else scene,
            prior=prior,
            prior_skin_k=prior_skin_k,
            covariance=self._root @ whitened @ self._root.T,
            averaging_kernel=self._root @ (np.eye(count) - whitened) @ self._inverse_root,
            information_bits=float(-np.linalg.slogdet(whitened)[1] / np.log(4)),
            solution=solution,
            channel_count=len(observation.channels),
            quality=self._quality(solution),
            started_from=started_from,
        )

    def _quality(self, solution: Solution) -> str:
        if not solution.converged:
            return "not_converged"
        if solution.chi_square > self._poor_fit:
            return "poor_fit"
        expected = max(len(solution.unknowns) - np.trace(solution.covariance), 3)
        return "false_minimum" if solution.unknowns @ solution.unknowns > _MOST_PRIOR_COST * expected else "good"


class Problem:
    """One scene's cost. The unknowns are the state's and then the emissivity's, in units of their prior deviation."""

    def __init__(self, estimator: Estimator, observation: Observation, setting: Setting) -> None:
        self._estimator, self._observation, self._setting = estimator, observation, setting
        self.mean = estimator.prior.mean_at(setting.climatology)
        self.to_state = np.pad(estimator.to_state, ((0, 0), (0, setting.surface.unknown_count)))
        self._of_surface = slice(estimator.to_state.shape[1], None)

    def unknowns_of(self, state: Floats) -> Floats:
        return np.pad(self._estimator.to_unknowns @ (state - self.mean), (0, self._setting.surface.unknown_count))

    def scene_at(self, unknowns: Floats) -> Scene:
        air, skin_k = air_and_skin(self.mean + self.to_state @ unknowns, self._setting.climatology)
        return Scene(air, skin_k, self._setting.surface.at(unknowns[self._of_surface]), self._setting.zenith_deg)

    def calculated(self, unknowns: Floats) -> Floats:
        [at_nodes] = self._estimator.measurement.nodes.radiances(Paths.through([self.scene_at(unknowns)]))
        return self._observation.from_nodes(at_nodes).astype(float)

    def calculated_and_jacobian(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The Jacobian is (measurement, unknown)."""
        nodes, scene = self._estimator.measurement.nodes, self.scene_at(unknowns)
        at_nodes = nodes.jacobians(scene)
        # Where the humidity is held at its limit, the spectrum does not answer to it.
        at_nodes.log_humidity[(self.mean + self.to_state @ unknowns)[HUMIDITY] > WETTEST_LOG_HUMIDITY] = 0
        by_unknown = self.to_state.T.astype(np.float32) @ state_jacobian(
            at_nodes, scene.atmosphere.surface_pressure_hpa
        )
        by_emissivity = self._setting.surface.derivative(unknowns[self._of_surface], nodes.wavenumber)
        by_unknown[self._of_surface] = by_emissivity * at_nodes.emissivity
        from_nodes = self._observation.from_nodes
        return from_nodes(at_nodes.radiance).astype(float), from_nodes(by_unknown).T

    def linearise(self, unknowns: Floats) -> Linearisation:
        calculated, jacobian = self.calculated_and_jacobian(unknowns)
        corrected, weighting = self._observation.weigh(calculated)
        return Linearisation(
            weighting.whiten(corrected - calculated),
            weighting.whiten(jacobian),
            lambda other: weighting.whiten(corrected - self.calculated(other)),
            self._limits(unknowns) if self._estimator.limited else None,
        )

    def _limits(self, unknowns: Floats) -> Limits:
        air = self.scene_at(unknowns).atmosphere
        return Limits(
            limits.excesses(air),
            limits.excess_jacobian(air, self.to_state),
            lambda other: limits.excesses(self.scene_at(other).atmosphere),
        )
