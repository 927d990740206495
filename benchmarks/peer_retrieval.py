"""One retrieval given to pyOptimalEstimation too, with our forward model and Jacobians: the answers, and the time.

python benchmarks/peer_retrieval.py

Times are the processor's, on one core, without either side's set-up. It exits with 1 if a timed answer disagrees.
The errors are those that an untuned retrieval assumes, or the noise alone, under which ours takes no short cut.
"""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyOptimalEstimation
from threadpoolctl import threadpool_limits

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.surface import Surface
from obscalc.engine.forward.thinning import shipped_thinning
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.retrieval.basis import Basis
from obscalc.engine.retrieval.errors import MeasurementErrors, radiance_per_k
from obscalc.engine.retrieval.estimation import Estimator, Problem, Setting
from obscalc.engine.retrieval.measurement import Channels, quickest
from obscalc.engine.retrieval.solver import NEAR_ENOUGH, THERE
from obscalc.engine.retrieval.state import Prior, climatological_covariance

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.simulation import instrument_noise, matchups

TIMED_SCENES, REPEATS = 6, 5
TOLERANCE = 0.1  # of the stated errors
# Ours starts with this damping, and lowers it tenfold after a good step.
DAMPING_AS_OURS = [1000, 100, 10]
TO_THE_END = {"gammaFactor": [1000, 300, 100, 30, 10, 3], "convergenceFactor": 1e5}


@dataclass
class Clock:
    """Adds up the time in the functions that it wraps."""

    seconds: float = 0.0

    def around(self, function):
        def timed(*arguments, **options):
            start = time.process_time()
            result = function(*arguments, **options)
            self.seconds += time.process_time() - start
            return result

        return timed


class Comparison:
    def __init__(self, channels, kind):
        ancillary = shipped_ancillary()
        noise, prior = ancillary.noise_radiance()[channels - 1], Prior(climatological_covariance(ancillary))
        self.basis = Basis.of(prior.covariance, (30, 30, 0))
        if kind == "noise":
            self.errors = MeasurementErrors.independent(channels, noise, 0, IASI)
            measurement, there = Channels(shipped_model(), self.errors), THERE
        else:
            self.errors = MeasurementErrors.of_the_model(channels, noise, IASI)
            measurement, there = quickest(shipped_model(), shipped_thinning(IASI), self.errors), NEAR_ENOUGH
        self.estimator = Estimator(measurement, prior, self.basis, limited=False, fit_ozone=False, there=there)
        # The peer works on the components' own coefficients, with their covariance as it is.
        covariance = self.basis.to_coefficients @ prior.covariance @ self.basis.to_coefficients.T
        self.prior_covariance = (covariance + covariance.T) / 2
        self.in_model, nodes = Clock(), measurement.nodes
        nodes.projected = self.in_model.around(nodes.projected)

    def ours(self, radiance, setting):
        whole, self.in_model.seconds = Clock(), 0.0
        observation = whole.around(self.estimator.measurement.observe)(radiance, np.zeros(8461))
        observation.from_nodes = self.in_model.around(observation.from_nodes)
        estimate = whole.around(self.estimator.estimate)(observation, setting)
        return estimate, times_ms(whole, self.in_model) | {"iterations": estimate.solution.iterations}

    def peers(self, radiance, setting, options, most_iterations):
        observation, whole, in_model = self.estimator.measurement.observe(radiance, np.zeros(8461)), Clock(), Clock()
        per_k = radiance_per_k(observation.channels, radiance[observation.channels - 1], IASI)
        problem = Problem(self.estimator, observation, setting)
        to_unknowns = problem.whitening.inverse_root
        peer = pyOptimalEstimation.optimalEstimation(
            [f"x{i}" for i in range(len(to_unknowns))],
            np.zeros(len(to_unknowns)),
            self.prior_covariance,
            [f"y{i}" for i in observation.channels],
            radiance[observation.channels - 1],
            self.errors.covariance_of(np.eye(len(per_k)), per_k),
            in_model.around(lambda x: problem.calculated(to_unknowns @ np.asarray(x))),
            userJacobian=in_model.around(
                lambda x, *_: problem.calculated_and_jacobian(to_unknowns @ np.asarray(x))[1] @ to_unknowns
            ),
            verbose=False,
            **options,
        )
        whole.around(peer.doRetrieval)(maxIter=most_iterations)
        return peer, times_ms(whole, in_model) | {"iterations": peer.convI + 1}

    def disagreement(self, ours, peer):
        """The largest differences: of state and covariance in units of the errors, and of the kernel."""
        on_levels = self.basis.vectors[:203]
        covariance, our_covariance = (
            on_levels @ each @ on_levels.T for each in (peer.S_op.to_numpy(), ours.covariance)
        )
        sd, prior_sd = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(self.prior_covariance))
        state = (
            on_levels @ peer.x_op.to_numpy()
            - on_levels @ np.linalg.cholesky(self.prior_covariance) @ ours.solution.unknowns
        )
        kernel = ours.averaging_kernel - np.asarray(peer.A_i[peer.convI])
        return {
            "state": np.abs(state / sd).max(),
            "covariance": np.abs((our_covariance - covariance) / np.outer(sd, sd)).max(),
            "kernel": np.abs(kernel * prior_sd / prior_sd[:, None]).max(),
        }


def times_ms(whole, in_model):
    return {"whole": 1000 * whole.seconds, "solver": 1000 * (whole.seconds - in_model.seconds)}


def simulated(seed):
    """A noisy spectrum, and what else is known of its scene."""
    random = np.random.default_rng(seed)
    scenes = matchups(1, random)
    [truth], [place] = scenes.truths, scenes.places.itertuples()
    climatology = shipped_ancillary().atmosphere(
        place.latitude, truth.atmosphere.surface_pressure_hpa, gases_at(place.time.to_datetime64())
    )
    radiance = shipped_model().radiance(truth) + instrument_noise(1, random)[0]
    return radiance, Setting(climatology, Surface(truth.emissivity, "sea"), truth.zenith_deg)


def answers():
    both = Comparison(np.r_[1:1300:9, 1800:5000:21], "noise")
    found = pd.DataFrame(
        both.disagreement(both.ours(*scene)[0], both.peers(*scene, TO_THE_END, 40)[0])
        for scene in map(simulated, range(20))
    )
    print("Over 20 simulated scenes:", found.agg(["median", "max"]), "Within 0.05:", (found < 0.05).sum(), sep="\n")


def speed(count, kind):
    """Gives whether the answers agree."""
    usable = np.r_[1:1300, 1800:5000]
    both = Comparison(usable[np.arange(count) * len(usable) // count], kind)
    as_ours = {"gammaFactor": DAMPING_AS_OURS, "convergenceFactor": 1 / both.estimator.there}  # it stops at the same d²
    our_times, peer_times, worst = [], [], 0.0
    for scene in map(simulated, range(TIMED_SCENES)):
        ours, _ = both.ours(*scene)  # the first call loads the compiled code
        peer, taken = both.peers(*scene, as_ours, 12)
        if not peer.converged:  # it cannot refuse a step, so it can go round in a circle
            continue
        peer_times.append(taken)
        our_times += [both.ours(*scene)[1] for _ in range(REPEATS)]
        worst = max(worst, *both.disagreement(ours, peer).values())
    if not peer_times:
        sys.exit(f"With {count:,} channels, pyOptimalEstimation converged on no scene.")
    we, they = (pd.DataFrame(each).mean() for each in (our_times, peer_times))
    print(f"\n{count:,} channels, from the prior, under the errors `{kind}`.")
    print(f"Means over the {len(peer_times)} of {TIMED_SCENES} scenes on which the peer converges:")
    print(f"{'':<18}{'obscalc':>12}{'peer':>13}")
    for name, key in (("Whole retrieval", "whole"), ("Solver alone", "solver")):
        print(f"{name:<18}{we[key]:9.1f} ms{they[key]:10.1f} ms{they[key] / we[key]:8.0f} times")
    print(f"{'Iterations':<18}{we['iterations']:9.1f}{they['iterations']:13.1f}")
    print(f"The answers {'agree' if worst < TOLERANCE else 'DISAGREE'}: the largest difference is {worst:.3f} errors.")
    return worst < TOLERANCE


if __name__ == "__main__":
    with threadpool_limits(1):
        answers()
        agreed = [speed(210, "model"), speed(210, "noise"), speed(1000, "noise")]
    sys.exit(not all(agreed))
