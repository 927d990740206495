"""Each compiled short cut of the retrieval, beside its plain NumPy twin."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import least_squares

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.layers import layers_of, secants
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.nodes import Paths
from obscalc.engine.forward.products import add_product, padded
from obscalc.engine.forward.projection import Directions
from obscalc.engine.forward.table import table_input
from obscalc.engine.physics.humidity import relative_humidity_pct
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.physics.planck import brightness_temperature_k, planck_radiance, planck_slope
from obscalc.engine.physics.spectra import warmest_window_k
from obscalc.engine.physics.vertical import levels_down_to, surface_level
from obscalc.engine.retrieval import limits
from obscalc.engine.retrieval.basis import Basis
from obscalc.engine.retrieval.errors import MeasurementErrors, PlanckTerms, bias_radiance, radiance_per_k, scene_k
from obscalc.engine.retrieval.measurement import Channels, Filter, Filtered, Observation
from obscalc.engine.retrieval.quadratic import Quadratic
from obscalc.engine.retrieval.roots import negated_root, whiten_in_place
from obscalc.engine.retrieval.state import HUMIDITY, TEMPERATURE, climatological_covariance, state_jacobian
from support.files import sea_scene
from support.jacobians import SCENES
from support.simulation import instrument_noise

PRIOR = climatological_covariance(shipped_ancillary())
NO_BIAS_K = np.zeros(8461)


def directions_of(basis, wettest=1.0):
    return Directions.of(basis.temperature, basis.log_humidity, basis.log_ozone, wettest)


def warmer(scene, by_k):
    air = replace(scene.atmosphere, temperature_k=scene.atmosphere.temperature_k + by_k)
    return replace(scene, atmosphere=air, skin_temperature_k=scene.skin_temperature_k + by_k)


def errors_on(channels, pattern_count):
    """The largest patterns look like the air's own signal, as a reference's errors do. Those cancel the most."""
    random, model = np.random.default_rng(0), shipped_model()
    jacobians = model.jacobians(sea_scene())
    by_level = np.vstack([jacobians.temperature, jacobians.log_humidity])[:, channels - 1]
    like_air_k = (random.normal(size=(pattern_count, 202)) @ by_level).T
    like_air_k /= radiance_per_k(channels, jacobians.radiance[channels - 1], IASI)[:, None]
    shared_k = like_air_k * 2 * 0.6 ** np.arange(pattern_count) + random.normal(0, 0.005, like_air_k.shape)
    own_k = np.maximum(random.normal(0, 0.1, len(channels)), 0)
    return MeasurementErrors(channels, shipped_ancillary().noise_radiance()[channels - 1], own_k, shared_k, IASI)


def spectrum():
    return shipped_model().radiance(sea_scene()) + instrument_noise(1, np.random.default_rng(1))[0]


def assert_fits_as_its_twin(measurement, radiance):
    """Along a path on which the weights are first kept, and then made anew."""
    basis = Basis.of(PRIOR, (30, 30, 15))
    root = block_diag(np.linalg.cholesky(basis.to_coefficients @ PRIOR @ basis.to_coefficients.T), 1)
    observation, count = measurement.observe(radiance, NO_BIAS_K), len(root) - 1
    for by_k in (3, 2.8, 0.1):
        at_nodes = measurement.nodes.projected(warmer(sea_scene(), by_k), directions_of(basis), 1)
        plain, quick = Observation.fit(observation, at_nodes, count), observation.fit(at_nodes, count)
        assert quick.misfit == pytest.approx(plain.misfit, rel=1e-4)
        expected, found = (root.T @ fit.products() @ root + np.eye(count + 1) for fit in (plain, quick))
        in_errors = np.linalg.inv(np.linalg.cholesky(expected))
        assert in_errors @ found @ in_errors.T == pytest.approx(np.eye(count + 1), abs=1e-3)


@pytest.mark.parametrize(("given", "total"), [("f4", "f4"), ("f4", "f8"), ("f8", "f8")])
def test_a_product_of_padded_matrices_is_numpys(given, total):
    random = np.random.default_rng(0)
    left, right, start = random.normal(size=(37, 10)), random.normal(size=(37, 21)), random.normal(size=(12, 32))
    found = start.astype(total)
    add_product(padded(left, 4, given), padded(right, 16, given), found)
    assert found == pytest.approx(start + np.pad(left.T @ right, ((0, 2), (0, 11))), abs=1e-5)
    with pytest.raises(IndexError):
        add_product(left.astype(given), right.astype(given), found)


def test_the_compiled_root_whitens_as_lapacks_does():
    random = np.random.default_rng(0)
    covariance, columns = np.cov(random.normal(size=(24, 40))), random.normal(size=(24, 8))
    expected = solve_triangular(np.linalg.cholesky(covariance), columns, lower=True)
    whiten_in_place(negated_root(covariance), columns)
    assert columns == pytest.approx(expected)


@pytest.mark.parametrize("counts", [(30, 30, 0), (7, 17, 5), (101, 101, 101)])
@pytest.mark.parametrize("scene", SCENES)
def test_projecting_in_the_kernel_is_projecting_after_it(scene, counts):
    scene, basis, nodes = SCENES[scene], Basis.of(PRIOR, counts), shipped_model().nodes
    on_levels, found = nodes.jacobians(scene), nodes.projected(scene, directions_of(basis, 0.003), 9)
    on_levels.log_humidity[scene.atmosphere.specific_humidity > 0.003] = 0
    expected = state_jacobian(on_levels, scene.atmosphere.surface_pressure_hpa).T @ basis.vectors
    count = expected.shape[1]
    assert (np.abs(found.by_node[:, :count] - expected) <= 1e-5 * np.abs(expected).max(axis=0)).all()
    assert found.by_node.shape[1] >= count + 9 and not found.by_node[:, count:].any()
    assert found.radiance == pytest.approx(on_levels.radiance) and found.emissivity == pytest.approx(
        on_levels.emissivity
    )


@pytest.mark.parametrize("pattern_count", [0, 3, 40])
@pytest.mark.parametrize("gaps", [False, True])
def test_weighing_at_the_nodes_is_weighing_the_channels(pattern_count, gaps):
    radiance = spectrum()
    if gaps:  # blocks with no channel, and with fewer than the noise's bandwidth
        radiance[np.r_[390:808, 810:1300, 2000:3000:3]] = np.nan
    assert_fits_as_its_twin(Channels(shipped_model(), errors_on(np.arange(1, 4000), pattern_count)), radiance)


@pytest.mark.parametrize("filters_model", [True, False])
def test_weighing_a_filter_band_by_band_is_weighing_it_whole(filters_model):
    random, channels = np.random.default_rng(0), np.arange(1, 2501)
    stands_for = np.r_[20:1000:45, 1030:2500:40]
    bands = block_diag(np.ones((22, 1000)), np.ones((37, 1500)))
    matrix = bands * (random.normal(0, 1e-4, bands.shape) + (stands_for[:, None] == channels))
    added = 0.0 if filters_model else np.cov(random.normal(0, 0.1, (59, 80)))
    offset = (spectrum()[stands_for - 1] - matrix @ spectrum()[:2500]) * (not filters_model)
    through = Filter(channels, matrix, offset, stands_for, filters_model, added)
    measurement = Filtered(shipped_model(), errors_on(channels, 21), through)
    assert len(measurement.layout.bands) == 2
    assert_fits_as_its_twin(measurement, spectrum())


def test_a_fit_is_the_same_on_any_thread_after_any_other():
    measurement, radiance = Channels(shipped_model(), errors_on(np.arange(1, 3000), 20)), spectrum()
    directions = directions_of(Basis.of(PRIOR, (30, 30, 0)))

    def products(by_k):
        at_nodes = measurement.nodes.projected(warmer(sea_scene(), by_k), directions, 1)
        return measurement.observe(radiance, NO_BIAS_K).fit(at_nodes, 61).products()

    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(products, range(9)))[::-1], [products(k) for k in range(8, -1, -1)])


def test_conversions_between_kelvin_and_radiance_are_plancks():
    channels, radiance = np.array([1, 2000, 5000, 8461]), np.array([50.0, 30.0, -1.0, 0.2])
    wavenumber = WAVENUMBERS[channels - 1]
    expected_k = np.nan_to_num(brightness_temperature_k(wavenumber, radiance), nan=150)
    assert scene_k(channels, radiance, IASI) == pytest.approx(expected_k, rel=1e-12)
    assert radiance_per_k(channels, radiance, IASI) == pytest.approx(planck_slope(wavenumber, expected_k), rel=1e-12)
    added = planck_radiance(wavenumber, expected_k + 0.3) - planck_radiance(wavenumber, expected_k)
    assert bias_radiance(channels, radiance, np.full(4, 0.3), IASI) == pytest.approx(added, rel=1e-9)
    corrected, per_k = PlanckTerms(channels, IASI).corrected_and_per_k(radiance, np.full(4, -0.3))
    assert corrected == pytest.approx(radiance + added, rel=1e-9)
    assert per_k == pytest.approx(planck_slope(wavenumber, expected_k), rel=1e-9)


@pytest.mark.parametrize("kept", [1, 2, 11, 641])
def test_the_warmest_window_is_the_90th_percentile_of_the_channels_that_it_has(kept):
    radiance = spectrum()
    window = np.flatnonzero((WAVENUMBERS >= 820) & (WAVENUMBERS <= 980))
    radiance[window[kept::2]], radiance[window[kept + 1 :: 2]] = np.nan, -1
    expected_k = np.percentile(brightness_temperature_k(WAVENUMBERS, radiance)[window[:kept]], 90)
    assert warmest_window_k(radiance, IASI) == pytest.approx(expected_k, rel=1e-12)


@pytest.mark.parametrize("scene", [*SCENES.values(), warmer(sea_scene(), -70)])
def test_a_scene_is_packed_as_the_plain_model_sees_it(scene):
    paths, layers = Paths.through([scene]), layers_of(scene.atmosphere)
    given, rows = table_input(layers), paths.layers[0, : paths.level_counts[0] - 1]
    up, down = secants(scene)
    expected = {
        "top_k": scene.atmosphere.temperature_k[: len(up)],
        "coordinate": given.coordinate,
        "coordinate_per_k": given.coordinate_per_k,
        "secant_up": up,
        "secant_down": down,
        "amount": given.amount,
        "water_per_humidity": given.amount_per_humidity[:, :3],
        "dry_per_humidity": given.amount_per_humidity[:, -1] / given.amount[:, -1],
        "amount_per_ozone": given.amount[:, -1] / 1e6,
    }
    for name in rows.dtype.names:
        assert rows[name] == pytest.approx(expected[name], rel=1e-6, abs=0), name


def test_the_excesses_are_of_relative_humidity_and_potential_temperature_and_so_are_their_slopes():
    air, to_state = sea_scene(850.0).atmosphere, np.random.default_rng(0).normal(size=(len(PRIOR), 3))
    count = surface_level(air.surface_pressure_hpa) + 1
    pressure_hpa = levels_down_to(air.surface_pressure_hpa)[:count]

    def plain(unknowns):
        temperature_k = (air.temperature_k + to_state[TEMPERATURE] @ unknowns)[:count]
        specific = (air.specific_humidity * np.exp(to_state[HUMIDITY] @ unknowns))[:count]
        exner = pressure_hpa ** (2 / 7)
        saturation = np.log(relative_humidity_pct(specific, temperature_k, pressure_hpa) / 100)
        return np.r_[saturation / 0.01, np.diff(temperature_k / exner) * exner[:-1] / 0.05]

    excess, slopes = limits.excesses(air, to_state)
    assert excess == pytest.approx(plain(np.zeros(3)))
    assert pytest.approx(np.array([plain(h) - plain(-h) for h in 1e-5 * np.eye(3)]) / 2e-5, abs=1e-3) == slopes.T


@pytest.mark.parametrize("damping", [0, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_step_is_scipys_minimum(seed, damping):
    random = np.random.default_rng(seed)
    k, y, slopes, excess = (random.normal(size=shape) for shape in ((30, 13), 30, (20, 13), 20))

    def residuals(x, damping=damping):
        return np.r_[y - k @ x, np.sqrt(damping) * x, np.maximum(excess + 10 * slopes @ x, 0)]

    step, promised = Quadratic(k.T @ k, k.T @ y, excess, 10 * slopes).step(damping)
    assert step == pytest.approx(least_squares(residuals, np.zeros(13), xtol=1e-14, ftol=1e-14).x, abs=1e-5)
    assert promised == pytest.approx(np.sum(residuals(0 * step, 0) ** 2 - residuals(step, 0) ** 2))


def test_a_cost_with_no_minimum_gives_no_step():
    with pytest.raises(np.linalg.LinAlgError):
        Quadratic(-np.eye(2), np.ones(2), np.empty(0), np.empty((0, 2))).step(0)
