"""Calbet's theory, his experiment, and the EOF regression, on simulated matchups."""

import numpy as np
import pytest

from obscalc import engine
from obscalc.engine.retrieval.weighting import DenseWeighting, inverse_root_of
from obscalc.engine.tuning.prediction import ErrorSums, Response
from obscalc.errors import ObscalcError
from obscalc.sql import Archive
from support import simulation
from support.files import profile, put


def test_figure_1_is_least_at_the_true_noise():
    def variance(assumed):
        response = Response.of(DenseWeighting(np.array([[assumed**-0.5]]), np.ones(1)), np.array([[0.8]]), np.eye(1))
        return response.expected_square(lambda gain: gain @ gain.T, np.ones(1)).item()

    assumed = np.arange(1, 101) / 20
    found = np.array([variance(each) for each in assumed])
    assert found == pytest.approx((0.64 / assumed**2 + 1) / (0.64 / assumed + 1) ** 2)  # Eq. 6
    assert (assumed[found.argmin()], found.min()) == (1, pytest.approx(1 / 1.64))


def test_the_predicted_bias_and_covariance_are_equations_1_and_22():
    random = np.random.default_rng(0)
    k, root, noise = (
        random.normal(size=(7, 3)),
        np.tril(random.normal(size=(3, 3))),
        np.cov(random.normal(size=(7, 20))),
    )
    departures, offsets = random.normal(1, 1, (50, 7)), random.normal(2, 1, (50, 3))
    response, sums = Response.of(DenseWeighting(inverse_root_of(noise), np.ones(7)), k, root), ErrorSums(3)
    for departure, offset in zip(departures, offsets, strict=True):
        sums.add(np.ones(3, bool), response.error(departure, offset))
    by_noise, by_prior = k.T @ np.linalg.inv(noise), np.linalg.inv(root @ root.T)
    errors = np.linalg.solve(by_noise @ k + by_prior, by_noise @ departures.T + by_prior @ offsets.T)
    assert sums.bias == pytest.approx(errors.mean(axis=1))
    assert sums.covariance + np.outer(sums.bias, sums.bias) == pytest.approx(errors @ errors.T / 50)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("realistic") / "archive")
    simulation.realistic(archive, 330)
    engine.tune(archive, "nwp", "t", holdout=0.1, covariance="full")
    return archive


@pytest.mark.slow
def test_obs_minus_calc_errors_are_best_and_theory_predicts_each_arm(tuned, run):
    status, out, _ = run("experiment", "--tuning", "t", "--archive", tuned.folder)
    assert (status, "SIMULATED" in out) == (0, True)
    results = tuned.query("FROM experiments WHERE variable IN ('temperature', 'log_humidity')")
    assert set(results["errors"]) == {"full", "components", "diagonal", "constant", "noise"}
    assert (results["rms_excess"] >= -2 * results["rms_excess_se"]).all()
    noise = results[results["errors"] == "noise"]
    assert (noise["rms_excess"] > 2 * noise["rms_excess_se"]).all()
    assert results["predicted_rms"].to_numpy() == pytest.approx(results["rms"].to_numpy(), rel=0.15)
    level = tuned.query("FROM experiment_levels WHERE errors = 'full' AND variable = 'temperature'").iloc[70]
    assert level["covariance"][level["element"] - 1] == pytest.approx(level["sd"] ** 2, rel=1e-5)


def test_an_experiment_needs_held_out_scenes(archive):
    put(archive, profile())
    with pytest.raises(ObscalcError, match="--holdout"):
        engine.experiment(archive, "none")


def temperature_curve(archive, name):
    where = f"regression = '{name}' AND scenes = 'held out' AND variable = 'temperature'"
    return archive.query(f"FROM regression_errors WHERE {where}").set_index("eigenvectors")["rms"].sort_index()


@pytest.mark.slow
def test_the_regression_has_a_plateau_only_with_the_right_noise(tuned, run):
    for name, flags in {
        "right": (),
        "little": ("--noise-factor", 0.05),
        "observed": ("--train-on", "observed"),
    }.items():
        status, out, _ = run("train-eof", "--tuning", "t", "--name", name, *flags, "--archive", tuned.folder)
        assert (status, "chosen" in out) == (0, True)
    right, little, observed = (temperature_curve(tuned, name) for name in ("right", "little", "observed"))
    assert right.loc[60:].max() < 1.05 * right.min() < right[5] / 1.3
    assert little[200] > 1.2 * little.min()
    assert observed.min() < 1.3 * right.min()


@pytest.mark.slow
def test_the_regression_is_worse_without_the_bias_correction(tuned):
    rms_k = {}
    for corrected in (True, False):
        engine.retrieve(tuned, "t", f"eof {corrected}", method="eof", bias_correction=corrected)
        engine.validate(tuned, f"eof {corrected}", "nwp", keep_flagged=True)
        rms_k[corrected] = tuned.query(
            f"SELECT sqrt(avg(difference ^ 2)) FROM differences WHERE test = 'eof {corrected}' "
            "AND variable = 'temperature' AND pressure_hpa >= 100"
        ).iloc[0, 0]
    assert rms_k[True] < 1.1
    assert rms_k[False] > 1.05 * rms_k[True]
