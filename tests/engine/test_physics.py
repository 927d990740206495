import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscalc.engine.physics import humidity, planck, vertical
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.sphere import wrap_longitude


def test_planck_integrates_to_stefan_boltzmann():
    wavenumber = np.linspace(0.01, 8000, 20_000)
    flux_w = np.pi * np.trapezoid(planck.planck_radiance(wavenumber, 280.0), wavenumber) / 1000
    assert flux_w == pytest.approx(5.670374419e-8 * 280**4, rel=1e-6)


@given(st.floats(645, 2760), st.floats(150, 350))
def test_brightness_temperature_and_slope_agree_with_planck(wavenumber, temperature_k):
    radiance = planck.planck_radiance(wavenumber, temperature_k + np.array([-1e-3, 0, 1e-3]))
    assert planck.brightness_temperature_k(wavenumber, radiance[1]) == pytest.approx(temperature_k)
    assert planck.planck_slope(wavenumber, temperature_k) == pytest.approx((radiance[2] - radiance[0]) / 2e-3)


def test_saturation_is_hyland_and_wexler():
    assert 100 * humidity.saturation_pressure_hpa(np.array([273.16, 293.15, 233.15])) == pytest.approx(
        [611.657, 2338.80, 19.0497], rel=3e-6
    )


@given(st.floats(160, 305), st.floats(100, 1050))
def test_dew_point_round_trip(dewpoint_k, pressure_hpa):
    specific = humidity.specific_humidity_from_dewpoint(np.array(dewpoint_k), pressure_hpa)
    assert humidity.dewpoint_k(specific, pressure_hpa) == pytest.approx(dewpoint_k, abs=1e-4)


def test_interpolation_is_in_log_pressure_and_never_extrapolates_or_bridges_a_gap():
    pressure_hpa, values = np.array([250, 1000, 1000, 500, 50.0]), np.array([30, 9, 11, np.nan, 40.0])
    found = vertical.interpolate(pressure_hpa, values, np.array([1010, 1000, 500, 100, 50, 40.0]), widest_gap=1.5)
    assert found == pytest.approx([np.nan, 10, 20, np.nan, 40, np.nan], nan_ok=True)


def test_gases_follow_the_date():
    """NOAA's global means for 2020; and CO2 goes on rising by 2 to 3 ppm a year."""
    gases = gases_at(np.datetime64("2020-07-01T15:00"))
    assert (gases.co2_ppmv, gases.n2o_ppmv, gases.ch4_ppmv) == pytest.approx((412.44, 0.333, 1.87872))
    assert 2 < gases_at(np.datetime64("2031-01-01")).co2_ppmv - gases_at(np.datetime64("2030-01-01")).co2_ppmv < 3


def test_longitudes_wrap():
    assert list(wrap_longitude(np.array([180, 360, 339.7, -180, 0.1]))) == [-180, 0, -20.3, -180, 0.1]
