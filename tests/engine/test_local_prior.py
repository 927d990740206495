"""The prior that follows latitude and season, and the errors that come of it."""

from dataclasses import replace

import numpy as np
import pytest

from obscalc import engine
from obscalc.cli.tools import training_sondes
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Scene
from obscalc.engine.forward.surface import Surface
from obscalc.engine.forward.training import seasons, sources
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.instrument import channels_within
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.physics.vertical import LEVELS_HPA
from obscalc.engine.retrieval import regression
from obscalc.engine.retrieval.basis import Basis
from obscalc.engine.retrieval.errors import MeasurementErrors
from obscalc.engine.retrieval.estimation import Estimator, Setting
from obscalc.engine.retrieval.local_prior import LocalPrior, References
from obscalc.engine.retrieval.measurement import Channels
from obscalc.engine.retrieval.state import OZONE, STATE_SIZE, TEMPERATURE, state_of
from obscalc.engine.tuning.prior import ReferenceSample
from obscalc.sql import settings
from support import error_cover, real_sondes

TROPOSPHERE = (LEVELS_HPA > 300) & (LEVELS_HPA < 950)
AT_500_HPA = int(LEVELS_HPA.searchsorted(500))
WHOLE_STATE = np.eye(STATE_SIZE)


def climatology(latitude_deg=40.0, day="2020-01-05", land_fraction=0.0, surface_hpa=1010.0):
    day = np.datetime64(day)
    return shipped_ancillary().atmosphere(latitude_deg, surface_hpa, gases_at(day), day, land_fraction)


def plain_state(air):
    return state_of(air, air.surface_air_k, air)


def sample_of(warmer_k, most=1000):
    """References at sea, at 40° N in January, that are warmer than the climatology at every level."""
    sample = ReferenceSample(most)
    for each_k in warmer_k:
        state = plain_state(climatology())
        state[TEMPERATURE] += each_k
        sample.add(state, np.arange(STATE_SIZE) < OZONE.start, climatology())
    return sample


@pytest.fixture(scope="module")
def warm_prior():
    references = sample_of(np.tile([3.0, 7.0], 100)).references()
    return LocalPrior.of(shipped_ancillary(), References.from_flat(**references.as_flat()))


def warmth_k(prior, air):
    return (prior.mean_at(air) - plain_state(air))[AT_500_HPA]


@pytest.mark.parametrize("where", [{}, {"day": "2023-12-20"}, {"latitude_deg": 47.0}])
def test_references_give_their_mean_where_they_resemble_the_scene(warm_prior, where):
    assert warmth_k(warm_prior, climatology(**where)) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    "where", [{"day": "2020-07-05"}, {"latitude_deg": 62.0}, {"land_fraction": 1.0}, {"surface_hpa": 600.0}]
)
def test_elsewhere_the_prior_is_the_climatology(warm_prior, where):
    air = climatology(**where)
    untuned = LocalPrior.of(shipped_ancillary())
    assert warmth_k(warm_prior, air) == 0
    assert np.allclose(warm_prior.covariance_in(WHOLE_STATE)(air), untuned.covariance_in(WHOLE_STATE)(air))


def test_the_references_fade_with_no_step(warm_prior):
    steps_k = np.diff([warmth_k(warm_prior, climatology(each)) for each in np.arange(40, 65, 0.25)])
    assert steps_k.sum() == pytest.approx(-5, abs=0.05)
    assert np.abs(steps_k).max() < 0.3


def test_smooth_references_narrow_the_broad_spread_and_leave_the_fine(warm_prior):
    layer_mean, wiggle = np.zeros((2, STATE_SIZE))
    layer_mean[TEMPERATURE] = TROPOSPHERE / TROPOSPHERE.sum()
    wiggle[AT_500_HPA - 1 : AT_500_HPA + 2] = 1, -2, 1
    tuned_k, untuned_k = (
        np.sqrt(np.diag(prior.covariance_in(np.array([layer_mean, wiggle]))(climatology())))
        for prior in (warm_prior, LocalPrior.of(shipped_ancillary()))
    )
    assert tuned_k[0] == pytest.approx(2, abs=0.3)  # as planted
    assert untuned_k[0] > 3
    assert tuned_k[1] == pytest.approx(untuned_k[1], rel=0.05)


def test_draws_have_the_covariance_that_the_retrieval_assumes(warm_prior):
    air = climatology(55.0)
    draws = warm_prior.draw_departures([air] * 2000, np.random.default_rng(0))
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(warm_prior.covariance_in(WHOLE_STATE)(air))), rel=0.07)


def test_a_long_record_is_sampled_from_end_to_end():
    kept_k = sample_of(np.linspace(0, 10, 1000), most=100).references().departures[:, AT_500_HPA]
    assert len(kept_k) == 100
    assert kept_k.mean() == pytest.approx(5, abs=0.9)  # three standard errors


def test_a_regressions_errors_are_those_of_the_scenes_kind_of_air():
    random = np.random.default_rng(0)
    shares = np.repeat(np.eye(2), 2000, axis=0)
    errors = random.standard_normal((4000, 1)) * (shares @ [[1.0], [3.0]])
    circumstances = np.array([regression.circumstances_of(climatology(), 0.0, each) for each in np.eye(2)])
    covariances = regression.error_covariances(errors, shares @ circumstances)
    variances = [regression.error_covariance_at(covariances, each).item() for each in ([1, 0], [0.5, 0.5], [0, 1])]
    assert variances == pytest.approx([1, 5, 9], rel=0.1)


def test_ozone_that_is_not_reported_does_not_pass_for_temperature():
    ancillary, air = shipped_ancillary(), climatology(50.0, "2020-04-01")
    channels = channels_within(settings.Tuning().wavenumbers)
    errors = MeasurementErrors.independent(channels, ancillary.noise_radiance()[channels - 1], 0, IASI)
    prior, sea = LocalPrior.of(ancillary), ancillary.sea_emissivity(20)
    leak_k = {}
    for fit_ozone in (False, True):
        basis = Basis.of(prior.covariance, (30, 30, 0))
        estimator = Estimator(Channels(shipped_model(), errors), prior, basis, fit_ozone=fit_ozone)
        found_k = []
        for factor in (0.85, 1.15):
            truth = Scene(replace(air, ozone_ppmv=factor * air.ozone_ppmv), air.surface_air_k, sea, 20)
            observation = estimator.measurement.observe(shipped_model().radiance(truth), np.zeros(8461))
            estimate = estimator.estimate(observation, Setting(air, Surface(sea, "sea"), 20))
            found_k.append(estimate.scene.atmosphere.temperature_k[TROPOSPHERE])
        assert estimate.averaging_kernel.shape == (61, 61)
        leak_k[fit_ozone] = np.sqrt(np.mean((found_k[1] - found_k[0]) ** 2))
    assert leak_k[True] < 0.05
    assert leak_k[False] > 0.15


@pytest.mark.slow
def test_the_shipped_seasons_are_fitted_without_the_test_sites(data):
    sondes = training_sondes(data).query("site not in ('72403', '27199', '94120')")
    fitted, shipped = seasons.fit_seasons(sources.read_dated_profiles(data), sondes), shipped_ancillary().seasons
    assert np.allclose(shipped.harmonics, fitted.harmonics, atol=1e-3)
    assert np.allclose(shipped.covariances, fitted.covariances, atol=1e-3)
    assert np.allclose(shipped.roughness, fitted.roughness, atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("site", real_sondes.SITES)
def test_the_seasonal_mean_is_nearer_real_sondes_than_the_annual(data, site):
    annual_k, seasonal_k = [], []
    for ascent in real_sondes.ascents(data, site, 60):
        day, true_k = ascent.time.to_datetime64(), ascent.atmosphere().temperature_k
        for misses_k, given_day in ((annual_k, None), (seasonal_k, day)):
            air = shipped_ancillary().atmosphere(ascent.latitude, 1000.0, gases_at(day), given_day)
            misses_k.append((air.temperature_k - true_k)[TROPOSPHERE])
    assert np.linalg.norm(seasonal_k) < np.linalg.norm(annual_k)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["oe", "eof"])
def test_stated_errors_cover_at_three_real_sites(archive, data, method):
    """The aims are 92 % within two standard deviations and at most 80 % within one. The bounds are wider by two
    standard errors of these samples: 60 ascents at Sterling and Kirov, and 16 at Darwin."""
    ascents = [each for site in real_sondes.SITES for each in real_sondes.ascents(data, site, 60)]
    error_cover.put_scenes(archive, ascents)
    engine.retrieve(archive, "none", "r", method=method)
    cover = error_cover.cover(archive, "r", ascents)
    assert cover["good"].min() >= 0.9
    assert cover["two"].min() >= 0.88
    assert cover["one"].drop("Darwin").max() <= 0.84
    assert cover["one"]["Darwin"].max() <= 0.88
