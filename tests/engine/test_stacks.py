"""Each part of a validation that takes many profiles at once, beside its plain twin."""

from dataclasses import replace

import numpy as np
import pytest

from obscalc.engine.physics import humidity
from obscalc.engine.physics.vertical import LEVELS_HPA, STANDARD_LEVELS_HPA
from obscalc.engine.validation.comparison import Columns, Flight, flights_at
from obscalc.engine.validation.differences import Levels, at_pressures
from obscalc.engine.validation.kernel_stacks import KernelStack
from obscalc.engine.validation.layers import SLICES_HPA, layer_means, standard_pressure_hpa
from obscalc.engine.validation.smoothing import Kernel, state_of
from obscalc.engine.validation.stacks import all_at_pressures, all_states

WANTED_HPA = np.r_[Columns(STANDARD_LEVELS_HPA).sampled_hpa, 1050, 5, 0.01, 0.001]
GRID_HPA = LEVELS_HPA[96::-1]


def air_on(pressure_hpa, random):
    temperature_k = random.uniform(220, 290, len(pressure_hpa))
    specific = np.exp(random.uniform(-12, -5, len(pressure_hpa)))
    relative_pct = humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa)
    return Levels(pressure_hpa, temperature_k, temperature_k - 5, relative_pct, specific, np.nan)


@pytest.fixture(scope="module")
def profiles():
    """Whole ones on fine, coarse and standard levels, some with layers cut out; and each kind of odd one."""
    random, found = np.random.default_rng(0), []
    for grid_hpa in (GRID_HPA, STANDARD_LEVELS_HPA, np.geomspace(1013, 8, 300), np.geomspace(990, 30, 14)):
        for _ in range(25):
            start = random.integers(len(grid_hpa))
            cut = np.arange(start, min(start + random.integers(len(grid_hpa) // 6 + 2), len(grid_hpa)))
            whole = air_on(np.delete(grid_hpa, cut), random)
            hole = np.where(random.random(len(whole.pressure_hpa)) < 0.2, np.nan, 1)
            odd = [
                replace(whole, temperature_k=whole.temperature_k * hole),
                replace(whole, dewpoint_k=whole.dewpoint_k * hole),
                replace(whole, specific_humidity=whole.specific_humidity * np.nan_to_num(hole)),
                replace(whole, pressure_hpa=random.permutation(whole.pressure_hpa)),
                replace(whole, surface_pressure_hpa=800.0),
                replace(whole, humidity_top_hpa=300.0),
                replace(whole, is_sonde=True),
            ]
            found += [whole, *odd]
    return [*found, air_on(np.array([500.0]), random), air_on(np.array([500.0, 400.0]), random)]


def test_many_profiles_are_sampled_as_each_is_alone(profiles):
    plain = [at_pressures(each, WANTED_HPA) for each in profiles]
    np.testing.assert_allclose(all_at_pressures(profiles, WANTED_HPA), plain, rtol=1e-13)


def test_many_states_are_as_each_is_alone(profiles):
    listed = profiles + profiles[::7]
    wanted_hpa = GRID_HPA * np.random.default_rng(1).uniform(0.9, 1.1, (len(listed), 1))
    plain = list(map(state_of, listed, wanted_hpa))
    np.testing.assert_allclose(all_states(listed, wanted_hpa), plain, rtol=1e-13)


def test_a_stack_of_kernels_smooths_as_each_does_alone(profiles):
    random, references = np.random.default_rng(2), profiles[::5]
    scenes, count, size = len(references), 2 * len(GRID_HPA), 12
    tests = [air_on(GRID_HPA, random) for _ in references]
    tests[1].temperature_k[:4] = np.nan
    prior = np.array([state_of(air_on(GRID_HPA, random), GRID_HPA) for _ in references])
    others = random.normal(size=(scenes, 5))
    in_basis = random.normal(size=(scenes, size, size))
    to_levels, from_levels = random.normal(0, 0.01, (count + 5, size)), random.normal(0, 0.01, (size, count + 5))
    stack = KernelStack(np.tile(GRID_HPA, (scenes, 1)), prior, others, in_basis, to_levels, from_levels)
    plain = []
    for row, matrix in enumerate((to_levels @ in_basis @ from_levels)[:, :count]):
        kernel = Kernel(GRID_HPA, prior[row], matrix[:, :count], matrix[:, count:] @ others[row])
        plain.append(at_pressures(kernel.smoothed(references[row], tests[row]), WANTED_HPA))
    np.testing.assert_allclose(stack.smoothed(references, tests).at_pressures(WANTED_HPA), plain, rtol=1e-10)


def test_many_flights_are_as_each_is_alone():
    none, rising = np.empty(0), np.linspace(1, 2, len(GRID_HPA))
    flights = [
        Flight(GRID_HPA, none, none, none, none, none),
        Flight(GRID_HPA, rising, rising, none, none, none),
        Flight(GRID_HPA, none, none, rising, none, none),
        Flight(GRID_HPA, none, none, none, rising, none),
        Flight(GRID_HPA, none, none, none, none, rising),
    ]
    latitude_deg, longitude_deg = np.arange(5.0), np.arange(10.0, 15.0)
    plain = [each.at(WANTED_HPA, *place) for each, *place in zip(flights, latitude_deg, longitude_deg, strict=True)]
    stacked = flights_at(flights, WANTED_HPA, latitude_deg, longitude_deg, with_uncertainty=True)
    np.testing.assert_allclose(stacked, plain, rtol=1e-14)


def test_the_mean_pressure_of_a_layer_by_mass_is_halfway_between_its_bounds():
    known = np.arange(len(SLICES_HPA)) >= 15  # the ground is at 750 m
    [means_hpa] = layer_means([SLICES_HPA], known, [1, 2])
    bounds_hpa = [standard_pressure_hpa(np.maximum(np.arange(0, 31, depth_km), 0.75)) for depth_km in (1, 2)]
    halfway_hpa = np.concatenate([(each[1:] + each[:-1]) / 2 for each in bounds_hpa])
    halfway_hpa[0] = np.nan  # less than half of the lowest kilometre is air
    np.testing.assert_allclose(means_hpa, halfway_hpa, rtol=1e-12)
