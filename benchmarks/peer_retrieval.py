"""One retrieval given to pyOptimalEstimation too, with our forward model and Jacobians.

python benchmarks/peer_retrieval.py
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyOptimalEstimation

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.surface import Surface
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.retrieval.basis import Basis
from obscalc.engine.retrieval.errors import MeasurementErrors
from obscalc.engine.retrieval.estimation import Estimator, Problem, Setting
from obscalc.engine.retrieval.measurement import Channels
from obscalc.engine.retrieval.state import Prior, climatological_covariance

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.simulation import instrument_noise, matchups


def disagreement(seed):
    """The largest differences: of state and covariance in units of the errors, and of the kernel."""
    random, ancillary = np.random.default_rng(seed), shipped_ancillary()
    scenes = matchups(1, random)
    [truth], [place] = scenes.truths, scenes.places.itertuples()
    radiance, channels = shipped_model().radiance(truth) + instrument_noise(1, random)[0], np.r_[1:1300:9, 1800:5000:21]
    noise, prior = ancillary.noise_radiance()[channels - 1], Prior(climatological_covariance(ancillary))
    basis = Basis.of(prior.covariance, (30, 30, 0))
    estimator = Estimator(
        Channels(shipped_model(), MeasurementErrors.independent(channels, noise, 0)), prior, basis, limited=False
    )
    climatology = ancillary.atmosphere(
        place.latitude, truth.atmosphere.surface_pressure_hpa, gases_at(place.time.to_datetime64())
    )
    observation, setting = (
        estimator.measurement.observe(radiance, np.zeros(8461)),
        Setting(climatology, Surface(truth.emissivity, "sea"), truth.zenith_deg),
    )
    ours, problem = estimator.estimate(observation, setting), Problem(estimator, observation, setting)

    # The peer works on the components' own coefficients, with their covariance as it is.
    to_unknowns, x_names, y_names = (
        estimator.to_unknowns @ basis.vectors,
        [f"x{i}" for i in range(61)],
        [f"y{i}" for i in channels],
    )
    prior_covariance = basis.to_coefficients @ prior.covariance @ basis.to_coefficients.T
    peer = pyOptimalEstimation.optimalEstimation(
        x_names,
        np.zeros(61),
        (prior_covariance + prior_covariance.T) / 2,
        y_names,
        radiance[channels - 1],
        np.diag(noise**2),
        lambda x: problem.calculated(to_unknowns @ np.asarray(x)),
        userJacobian=lambda x, *_: problem.calculated_and_jacobian(to_unknowns @ np.asarray(x))[1] @ to_unknowns,
        gammaFactor=[1000, 300, 100, 30, 10, 3],
        convergenceFactor=1e5,
        verbose=False,
    )
    assert peer.doRetrieval(maxIter=40)
    on_levels = basis.vectors[:203]
    covariance, our_covariance = (on_levels @ each @ on_levels.T for each in (peer.S_op.to_numpy(), ours.covariance))
    sd = np.sqrt(np.diag(covariance))
    state = on_levels @ peer.x_op.to_numpy() - estimator.to_state[:203] @ ours.solution.unknowns
    prior_sd = np.sqrt(np.diag(prior_covariance))
    return {
        "state": np.abs(state / sd).max(),
        "covariance": np.abs((our_covariance - covariance) / np.outer(sd, sd)).max(),
        "kernel": np.abs(
            (ours.averaging_kernel - np.asarray(peer.A_i[peer.convI])) * prior_sd / prior_sd[:, None]
        ).max(),
    }


if __name__ == "__main__":
    found = pd.DataFrame(map(disagreement, range(20)))
    print("Over 20 simulated scenes:", found.agg(["median", "max"]), "Within 0.05:", (found < 0.05).sum(), sep="\n")
