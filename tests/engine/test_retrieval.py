from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from obscalc import engine
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.surface import choose_surface
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.engine.physics.planck import brightness_temperature_k, planck_radiance, planck_slope
from obscalc.engine.physics.vertical import LEVELS_HPA, surface_level
from obscalc.engine.retrieval.errors import MeasurementErrors, Weighting
from obscalc.engine.retrieval.solver import Linearisation, solve
from obscalc.errors import ObscalcError
from support import antarctic
from support.files import profile_of, put, sea_scene, spectra, spectra_of


def test_a_linear_problem_has_rodgers_solution_and_covariance():
    random = np.random.default_rng(0)
    k, y = random.normal(size=(30, 5)), random.normal(size=30) * 5
    solution = solve(lambda x: Linearisation(y - k @ x, k, lambda other: y - k @ other), np.zeros(5), damping=100)
    gain = k.T @ np.linalg.inv(k @ k.T + np.eye(30))
    assert solution.converged
    assert solution.unknowns == pytest.approx(gain @ y)
    assert solution.covariance == pytest.approx(np.eye(5) - gain @ k)


def test_a_non_linear_problem_ends_where_scipy_does():
    k = np.random.default_rng(1).normal(size=(30, 4))

    def residual(x):
        return 20 * (np.exp(k @ np.full(4, 0.8)) - np.exp(k @ x))

    solution = solve(lambda x: Linearisation(residual(x), 20 * np.exp(k @ x)[:, None] * k, residual), np.zeros(4))
    expected = least_squares(lambda x: np.r_[residual(x), x], np.zeros(4)).x
    assert solution.converged
    assert np.abs((solution.unknowns - expected) / np.sqrt(np.diag(solution.covariance))).max() < 0.05


def test_whitening_inverts_the_banded_noise_plus_the_excess():
    channels = np.array([100, 101, 102, 104, 300, 301])
    noise, excess_k, wavenumber = np.linspace(0.2, 0.4, 6), np.full(6, 0.1), WAVENUMBERS[channels - 1]
    apart = np.abs(channels[:, None] - channels)
    covariance = np.where(apart, 0.93 * 0.5 ** (apart**2 / 2), 1) * np.outer(noise, noise)
    covariance += np.diag((excess_k * planck_slope(wavenumber, 250.0)) ** 2)
    whitened = Weighting(
        MeasurementErrors(channels, np.zeros(6), noise, excess_k), planck_radiance(wavenumber, 250.0)
    ).whiten(np.eye(6))
    assert whitened.T @ whitened == pytest.approx(np.linalg.inv(covariance), abs=1e-8)


def test_the_fitted_emissivity_stays_under_one_and_has_the_right_derivative():
    surface = choose_surface(1.0, 290.0, 0.0, None, shipped_ancillary())
    unknowns, wavenumber = np.linspace(-3, 1, 8), np.linspace(650, 1400, 50)
    steps = [
        surface.at(unknowns + h).at(wavenumber) - surface.at(unknowns - h).at(wavenumber) for h in 1e-5 * np.eye(8)
    ]
    assert surface.derivative(unknowns, wavenumber) == pytest.approx(np.array(steps) / 2e-5, abs=1e-8)
    assert surface.at(np.full(8, -10.0)).value.max() < 1


@pytest.mark.parametrize(
    ("land_fraction", "skin_k", "origin"), [(0, 280, "sea"), (0, 255, "fitted"), (np.nan, 280, "fitted")]
)
def test_ice_and_unknown_surfaces_are_not_taken_for_sea(land_fraction, skin_k, origin):
    assert choose_surface(land_fraction, skin_k, 0.0, None, shipped_ancillary()).origin == origin


def only_retrieval(archive, where="true"):
    return engine.read_retrieval(
        archive, archive.query(f"FROM profiles WHERE kind = 'retrieval' AND {where}")["profile_id"].item()
    )


def test_the_stored_kernel_says_how_the_retrieval_answers_to_the_truth(archive):
    scene = sea_scene()
    ground = surface_level(1013.0)
    scene = replace(scene, skin_temperature_k=scene.atmosphere.temperature_k[ground])
    bump_k = 0.5 * np.exp(-0.5 * (np.log(LEVELS_HPA / 400) / 0.1) ** 2)
    warmer = replace(scene, atmosphere=replace(scene.atmosphere, temperature_k=scene.atmosphere.temperature_k + bump_k))
    put(archive, spectra_of(warmer), profile_of(scene))
    engine.retrieve(archive, None, "r")
    stored = only_retrieval(archive)
    count = len(stored.pressure_hpa)
    expected_k = stored.averaging_kernel[:count, :count] @ bump_k[ground::-1]
    assert 0.2 < expected_k.max() < 0.5
    error_k = np.abs(stored.temperature_k - stored.prior_temperature_k - expected_k)
    assert error_k[stored.pressure_hpa > 10].max() < 0.02
    assert error_k.max() < 0.1  # higher up, structure finer than the basis leaks in


def test_the_stored_errors_are_the_real_errors(archive):
    """Truths drawn from the prior, and noise from the instrument's: errors over their deviations have variance 1."""
    random, base, ancillary = np.random.default_rng(0), sea_scene(), shipped_ancillary()
    ground, count = surface_level(1013.0), 30
    lags = np.abs(np.arange(-4, 5))
    spectrum_of_noise = np.abs(np.fft.rfft(np.where(lags, 0.93 * 0.5 ** (lags**2 / 2), 1), 8461))
    truths, radiances = [], []
    for draw in random.multivariate_normal(np.zeros(202), ancillary.covariance[:202, :202], count):
        air = replace(base.atmosphere, temperature_k=base.atmosphere.temperature_k + draw[:101])
        air = replace(air, specific_humidity=np.minimum(air.specific_humidity * np.exp(draw[101:]), 0.04))
        noise = np.fft.irfft(np.fft.rfft(random.normal(size=8461)) * np.sqrt(spectrum_of_noise), 8461)
        truths.append(air.temperature_k[ground::-1])
        scene = replace(
            base, atmosphere=air, skin_temperature_k=max(air.temperature_k[ground] + random.normal(0, 3), 278)
        )
        radiances.append(shipped_model().radiance(scene) + noise * ancillary.noise_radiance())
    put(
        archive,
        profile_of(base),
        spectra_of(base, latitude=[10.5] * count, longitude=np.linspace(-20.5, -20, count)).assign(radiance=radiances),
    )
    assert engine.retrieve(archive, None, "r").quality["good"] >= 0.9 * count  # some draws are far from any real air
    levels = archive.query(
        "FROM retrievals JOIN profiles USING (profile_id) JOIN profile_levels USING (profile_id) "
        "JOIN retrieval_levels USING (profile_id, pressure_hpa) ORDER BY longitude, pressure_hpa DESC"
    )
    normalised = (levels["temperature_k"] - np.concatenate(truths)) / levels["temperature_sd_k"]
    assert normalised[levels["quality"] == "good"].std() == pytest.approx(1, abs=0.15)
    assert archive.query("FROM retrievals")["chi_square"].median() == pytest.approx(1, abs=0.05)
    stored = only_retrieval(archive, "longitude = -20")
    assert np.sqrt(np.diag(stored.covariance))[: ground + 1] == pytest.approx(
        levels["temperature_sd_k"][-ground - 1 :].to_numpy(), rel=1e-3
    )


def test_scenes_that_fail_or_fit_badly_are_flagged_and_the_rest_go_on(archive):
    scene = sea_scene()
    clean_k = brightness_temperature_k(WAVENUMBERS, shipped_model().radiance(scene))
    jagged = planck_radiance(WAVENUMBERS, clean_k + np.random.default_rng(0).normal(0, 2, 8461))
    table = spectra_of(scene, latitude=[1.0, 2.0, 3.0, 4.0], cloud_fraction=[0, 0.5, 0, 0])
    table["radiance"] = [*table["radiance"][:2], jagged, np.zeros(8461)]
    put(archive, table, spectra(latitude=[5.0]))
    engine.retrieve(archive, "none", "r")
    outcome = archive.query("FROM retrievals JOIN footprints USING (fov_id) ORDER BY latitude")
    assert list(outcome["quality"][[0, 1, 2, 4]]) == ["good", "cloudy", "poor_fit", "failed"]
    assert outcome["quality"][3] != "good"
    assert outcome["failure"][4] == "fewer than 20 usable channels"


def test_surface_pressure_comes_from_the_best_source_and_only_changed_scenes_are_redone(archive):
    scene = sea_scene()
    put(archive, spectra_of(scene, latitude=[10.5, 40.0]))
    surface = (
        "SELECT surface_pressure_from, surface_pressure_hpa FROM retrievals NATURAL JOIN profiles ORDER BY latitude"
    )
    assert [engine.retrieve(archive, None, "r").new for _ in range(2)] == [2, 0]
    for kind, surface_hpa in (("sonde", 1005), ("product", 1008), ("nwp", 1011)):
        put(archive, profile_of(sea_scene(surface_hpa), kind=kind))
        assert engine.retrieve(archive, None, "r").new == 1
        assert archive.query(surface).to_numpy().tolist() == [[kind, surface_hpa], ["fallback", 1013.25]]


def test_an_unknown_tuning_is_named(archive):
    put(archive, spectra())
    with pytest.raises(ObscalcError, match="no tuning named 'x'"):
        engine.retrieve(archive, "x", "r")


def test_tuning_helps_on_the_real_antarctic_spectra(archive, data):
    antarctic.prepare(archive, data)
    assert archive.query("SELECT count(*), count(DISTINCT profile_id) FROM matchups").to_numpy().tolist() == [[99, 21]]
    rms_k = antarctic.held_out_rms_k(archive, seed=0)
    assert rms_k["tuned"] < min(rms_k["untuned"], rms_k["mean training profile"])
