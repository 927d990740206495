import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscalc import engine
from obscalc.engine.collocation.search import Points, find_pairs
from support.brute_force import distances_and_lags
from support.files import NIGHT, profile, put, spectra


def around(random, count, latitude, longitude):
    """Within a few degrees of a place, and a few hours of New Year's midnight."""
    seconds = random.integers(-5 * 60, 5 * 60, count) * 60
    latitudes = np.clip(latitude + random.uniform(-2, 2, count), -90, 90)
    longitudes = longitude + random.uniform(-2, 2, count) * (90 if abs(latitude) == 90 else 1)
    return Points(np.datetime64("2021-01-01T00:00:00") + seconds, latitudes, (longitudes + 180) % 360 - 180)


@given(
    st.integers(0, 10**6),
    st.sampled_from([(90, 0), (-90, 0), (0, 180), (60, -180), (45, 0)]),
    st.floats(20, 500),
    st.integers(0, 300),
    st.sampled_from([(300, 80), (2000, 20)]),  # few against many, which a table of cells sifts first
)
def test_the_pairs_are_those_of_brute_force(seed, place, radius_km, window_min, counts):
    random = np.random.default_rng(seed)
    first, second = (around(random, count, *place) for count in counts)
    distance_km, lag = distances_and_lags(first, second)
    inside = (distance_km <= radius_km) & (np.abs(lag) <= window_min)
    pairs = find_pairs(first, second, radius_km, window_min)
    assert np.array_equal([pairs.first, pairs.second], np.nonzero(inside))
    assert pairs.distance_km == pytest.approx(distance_km[inside], abs=1e-6)
    assert np.array_equal(pairs.lag_minutes, lag[inside])
    nearest = find_pairs(first, second, radius_km, window_min, nearest=True)
    assert nearest.distance_km == pytest.approx(
        np.where(inside, distance_km, np.inf).min(axis=1)[inside.any(axis=1)], abs=1e-3
    )


def matchups(archive):
    return archive.query("SELECT round(distance_km, 1), lag_minutes FROM matchups ORDER BY ALL").to_numpy().tolist()


def test_sondes_get_every_footprint_or_each_overpass_its_nearest(archive):
    later = NIGHT + pd.Timedelta(minutes=100)
    put(archive, profile(), spectra(latitude=[10.6, 11.0, 12.0]), spectra(latitude=[10.3, 10.8], time=later))
    engine.collocate(archive)
    assert matchups(archive) == [[11.1, 0], [22.2, 100], [33.4, 100], [55.6, 0]]
    engine.collocate(archive, nearest=True)
    assert matchups(archive) == [[11.1, 0], [22.2, 100]]
    assert len(archive.query("FROM matchups_all")) == 6


def test_flags_override_the_settings(archive):
    put(archive, profile(), spectra(latitude=[10.6, 11.0]))
    (archive.folder / "obscalc.toml").write_text("[collocation.sonde]\nradius_km = 20")
    assert [engine.collocate(archive, radius_km=radius)[0].matchups for radius in (None, 60)] == [1, 2]


def test_a_nearer_column_that_arrives_late_takes_over_and_a_repeat_adds_nothing(archive):
    put(archive, spectra(), profile(kind="nwp", latitude=11.0))
    engine.collocate(archive)
    put(archive, profile(kind="nwp", latitude=10.6))
    engine.collocate(archive)
    assert matchups(archive) == [[11.1, 0]]
    files = archive.query("FROM catalogue.files")
    engine.collocate(archive)
    assert archive.query("FROM catalogue.files").equals(files)
