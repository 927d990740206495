"""The retrieval of one scene by optimal estimation."""

from dataclasses import dataclass, replace

import numpy as np

from ..forward.cloud import Cloud
from ..forward.nodes import Paths, Projected
from ..forward.projection import Directions
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import Surface
from ..physics.arrays import Floats
from . import limits
from .basis import Basis, PriorInBasis, ScenePrior, Whitening
from .measurement import Measurement, Observation
from .solver import MOST_ITERATIONS, THERE, Linearisation, Point, Solution, solve
from .state import WETTEST_LOG_HUMIDITY, Prior, air_and_skin

# Far from the solution, only the broadest structures can be trusted to be linear. A first guess is near enough.
_DAMPING_AT_PRIOR, _DAMPING_AT_FIRST_GUESS = 1000.0, 0.0
# The prior's part of the cost is on average the degrees of freedom for signal. RFMIP's profiles reach three times that.
_MOST_PRIOR_COST = 6.0
_BAD_OVER_POOR_FIT = 2.0


@dataclass(frozen=True)
class Setting:
    """What is known of a scene apart from its spectrum."""

    climatology: Atmosphere
    surface: Surface
    zenith_deg: float
    prior: ScenePrior | None = None  # from `Estimator.priors_at`, which is quicker for many scenes than for each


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
    cloud: Cloud | None = None
    good_down_to_hpa: float | None = None  # under cloud, if any level is good


class Estimator:
    """What is the same for every scene: the measurement, its errors, and the prior."""

    def __init__(
        self,
        measurement: Measurement,
        prior: Prior,
        basis: Basis,
        *,
        limited: bool = True,
        poor_fit: float = 4.0,
        fit_ozone: bool = True,
        there: float = THERE,
    ) -> None:
        """`poor_fit` is the χ² for each measurement beyond which a fit is flagged.

        With `fit_ozone`, a basis that has no ozone gets a few unknowns for it, which are fitted and not reported.
        `there` is d² for each unknown under which the last step is taken on trust.
        """
        self.there = there
        self.measurement, self.prior, self.limited, self.poor_fit = measurement, prior, limited, poor_fit
        self._count = basis.vectors.shape[1]  # of the coefficients that are reported
        basis = basis.with_ozone_to_fit(prior.covariance) if fit_ozone else basis
        in_basis = PriorInBasis(prior, basis)
        self.whitening_at = in_basis.whitening_at
        self.priors_at = in_basis.at_each
        wettest = float(np.exp(WETTEST_LOG_HUMIDITY - 1e-9))
        self.directions = Directions.of(basis.temperature, basis.log_humidity, basis.log_ozone, wettest)

    def estimate(self, observation: Observation, setting: Setting, first_guess: Floats | None = None) -> Estimate:
        """A doubtful result from a first guess is tried again from the prior, and the lower cost wins."""
        problem = Problem(self, observation, setting)
        solutions = {}
        if first_guess is not None:
            solutions["eof"] = problem.solve(problem.unknowns_of(first_guess), _DAMPING_AT_FIRST_GUESS)
        if first_guess is None or self._may_be_astray(solutions["eof"]):
            solutions["prior"] = problem.solve(problem.unknowns_of(problem.mean), _DAMPING_AT_PRIOR)
        started_from, solution = min(solutions.items(), key=lambda each: each[1].cost)
        return self.estimate_from(problem, solution, started_from)

    def estimate_from(self, problem: "Problem", solution: Solution, started_from: str) -> Estimate:
        count = self._count
        whitened, scene = solution.covariance[:count, :count], problem.scene_at(solution.unknowns)
        prior, prior_skin_k = air_and_skin(problem.mean, problem.setting.climatology)
        root, inverse_root = problem.whitening.root[:count, :count], problem.whitening.inverse_root[:count, :count]
        return Estimate(
            scene=replace(scene, atmosphere=limits.within_limits(scene.atmosphere)) if self.limited else scene,
            prior=prior,
            prior_skin_k=prior_skin_k,
            covariance=root @ whitened @ root.T,
            averaging_kernel=root @ (np.eye(count) - whitened) @ inverse_root,
            information_bits=float(-np.linalg.slogdet(whitened)[1] / np.log(4)),
            solution=solution,
            channel_count=len(problem.observation.channels),
            quality=self.quality_of(solution),
            started_from=started_from,
        )

    def quality_of(self, solution: Solution) -> str:
        if not solution.converged:
            return "not_converged"
        if solution.chi_square > self.poor_fit:
            return "poor_fit"
        return "false_minimum" if _is_far_from_the_prior(solution) else "good"

    def _may_be_astray(self, solution: Solution) -> bool:
        """Likely air that fits a little poorly shows an error of the spectrum, and any start would lead to it."""
        fits_badly = solution.chi_square > _BAD_OVER_POOR_FIT * self.poor_fit
        return not solution.converged or fits_badly or _is_far_from_the_prior(solution)


def _is_far_from_the_prior(solution: Solution) -> bool:
    expected = max(len(solution.unknowns) - np.trace(solution.covariance), 3)
    return bool(solution.unknowns @ solution.unknowns > _MOST_PRIOR_COST * expected)


class Problem:
    """One scene's cost. The unknowns are the state's and then the emissivity's, in units of their prior deviation."""

    def __init__(
        self, estimator: Estimator, observation: Observation, setting: Setting, more_unknowns: int = 0
    ) -> None:
        self._estimator, self.observation, self.setting = estimator, observation, setting
        prior = setting.prior or estimator.priors_at([setting.climatology])[0]
        self.mean = prior.mean
        self.whitening: Whitening = prior.whitening()
        known = len(self.whitening.root)
        self._count = known + setting.surface.unknown_count + more_unknowns
        self._of_surface = slice(known, self._count - more_unknowns)
        self.to_state = np.zeros((len(self.mean), self._count))
        self.to_state[:, :known] = self.whitening.to_state
        self._last_radiance: Floats = np.empty(0)  # at the nodes, where it was last linearised

    def unknowns_of(self, state: Floats) -> Floats:
        return np.append(self.whitening.unknowns_of(state - self.mean), np.zeros(self._count - self._of_surface.start))

    def solve(self, start: Floats, damping: float, most_iterations: int = MOST_ITERATIONS) -> Solution:
        """Its cost and χ² are those of all the channels, also where the solver sees only combinations of them."""
        observation = self.observation
        solution = solve(self.point_at, start, damping, most_iterations, self._estimator.there)
        if observation.fitted_count == len(observation.channels):
            return solution
        beyond = observation.misfit_beyond_the_fit(self._last_radiance)
        chi_square = (solution.chi_square * observation.fitted_count + beyond) / len(observation.channels)
        return replace(solution, cost=solution.cost + beyond, chi_square=chi_square)

    def scene_at(self, unknowns: Floats) -> Scene:
        air, skin_k = air_and_skin(self.mean + self.to_state @ unknowns, self.setting.climatology)
        return Scene(air, skin_k, self.setting.surface.at(unknowns[self._of_surface]), self.setting.zenith_deg)

    def calculated(self, unknowns: Floats) -> Floats:
        [at_nodes] = self.observation.nodes.radiances(Paths.through([self.scene_at(unknowns)]))
        return self.observation.from_nodes(at_nodes).astype(float)

    def calculated_and_jacobian(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The Jacobian is (measurement, unknown)."""
        at_nodes, from_nodes = self._at_nodes(unknowns, self.scene_at(unknowns)), self.observation.from_nodes
        by_coefficient = from_nodes(at_nodes.by_node[:, : self._count].T).T
        return from_nodes(at_nodes.radiance).astype(float), self._by_unknown(by_coefficient)

    def _by_unknown(self, by_coefficient: Floats) -> Floats:
        """A copy, with the first columns changed from the basis's coefficients to the unknowns."""
        known = len(self.whitening.root)
        result = by_coefficient.astype(float, order="C")
        result[:, :known] = result[:, :known] @ self.whitening.root
        return result

    def point_at(self, unknowns: Floats) -> Point:
        return self._point_in(self.scene_at(unknowns), unknowns)

    def _point_in(self, scene: Scene, unknowns: Floats) -> Point:
        limited = self._estimator.limited
        at_nodes = self._at_nodes(unknowns, scene)
        fit = self.observation.fit(at_nodes, self._count)
        excess, slopes = (
            limits.excesses(scene.atmosphere, self.to_state) if limited else (np.empty(0), self.to_state[:0])
        )

        def linearise() -> Linearisation:
            self._last_radiance = at_nodes.radiance
            return Linearisation(self._by_unknown(self._by_unknown(fit.products()).T), slopes)

        return Point(fit.misfit, self.observation.fitted_count, excess, linearise)

    def _at_nodes(self, unknowns: Floats, scene: Scene) -> Projected:
        """The columns are the basis's coefficients, the emissivity's unknowns, and one to spare."""
        nodes, surface = self.observation.nodes, self.setting.surface
        at_nodes = nodes.projected(scene, self._estimator.directions, surface.unknown_count + 1)
        if surface.unknown_count:
            by_emissivity = surface.derivative_at(unknowns[self._of_surface], nodes)
            at_nodes.by_node[:, self._of_surface] = by_emissivity * at_nodes.emissivity[:, None]
        return at_nodes
