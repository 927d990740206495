"""The definitions of the sounders, and their forward models against line-by-line, SARTA and real spectra."""

import pickle

import numpy as np
import pandas as pd
import pytest

from obscalc.engine.forward.ancillary import DATA, shipped_ancillary
from obscalc.engine.forward.model import FastModel, shipped_model, shipped_noise_radiance
from obscalc.engine.forward.training import build, scenes, sources
from obscalc.engine.forward.training.linebyline import LineShape, channel_response, fine_grid, line_by_line
from obscalc.engine.monitoring.counterparts import counterparts
from obscalc.engine.physics.instruments import AIRS, CRIS, CRIS_FSR, IASI, INSTRUMENTS, instrument_named
from obscalc.engine.physics.planck import brightness_temperature_k, planck_slope
from obscalc.engine.retrieval.errors import draw_noise
from obscalc.errors import ObscalcError
from support import sounders


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_airs_has_the_channels_of_its_published_table(data):
    lines = (data / "sounders/L2.I.channel_properties.anc").read_text().splitlines()
    table = np.array([line.split()[:13] for line in lines if line.strip() and line[0] != "!"])
    centres, noise_k, widths = table[:, [1, 4, 5]].astype(float).T
    usable = table[:, 12] == "0"
    assert AIRS.wavenumbers == pytest.approx(centres, abs=0.0015)  # the table rounds to 0.001
    assert np.array_equal(AIRS.is_usable, usable)
    shipped_k = shipped_noise_radiance(AIRS) / planck_slope(centres, 250.0)
    assert shipped_k[usable] == pytest.approx(noise_k[usable], rel=1e-4)
    shape = AIRS.read_response(data).shape
    assert [shape(channel, widths[channel - 1] / 2) for channel in AIRS.channels] == pytest.approx(
        [0.5] * 2378, abs=0.02
    )


def test_cris_has_the_grid_of_a_real_file_without_its_guard_channels(data):
    real = pd.read_csv(data / "sounders/cris_atlantic_spectrum.csv")["wavenumber"].to_numpy()
    bands = np.split(real, np.flatnonzero(np.diff(real) > 1) + 1)
    assert np.array_equal(CRIS_FSR.wavenumbers, np.concatenate([band[2:-2] for band in bands]))
    assert (CRIS.channel_count, CRIS.wavenumbers[400]) == (1305, 900.0)


@pytest.mark.parametrize("path_share", [0.0, 0.3, 0.6, 0.8, 1.3])
@pytest.mark.parametrize(
    ("instrument", "channel", "longest_cm"), [(CRIS, 300, 0.8), (CRIS, 1200, 0.2), (CRIS_FSR, 1800, 0.8)]
)
def test_the_response_of_cris_is_hammings_window_on_the_interferogram(instrument, channel, longest_cm, path_share):
    shape, channels = LineShape.read(None, instrument), np.array([channel])
    offset = fine_grid(channels, shape) - instrument.wavenumbers[channel - 1]
    response = channel_response(channels, fine_grid(channels, shape), shape)
    passed = response @ np.cos(2 * np.pi * path_share * longest_cm * offset)
    assert passed == pytest.approx([(0.54 + 0.46 * np.cos(np.pi * path_share)) * (path_share < 1)], abs=5e-4)


def test_apodising_takes_neighbours_of_one_band_only():
    raw = np.zeros(CRIS.channel_count)
    raw[[99, 712]] = 1
    raw[199] = np.nan
    apodised = CRIS.apodised(raw)
    assert apodised[98:101] == pytest.approx([0.23, 0.54, 0.23])
    assert apodised[[711, 714]] == pytest.approx([0.23, 0])
    assert list(np.flatnonzero(np.isnan(apodised)) + 1) == [1, 199, 200, 201, 713, 714, 1146, 1147, 1305]


def test_the_noise_of_cris_is_correlated_as_apodised_white_noise_is():
    random = np.random.default_rng(0)
    white = CRIS.apodised(random.normal(size=(200, CRIS.channel_count)))[:, 1:700]
    drawn = draw_noise(CRIS.channels[1:700], np.ones(699), 200, random, CRIS)
    for lag in (1, 2, 3):
        expected, found = (np.mean(each[:, lag:] * each[:, :-lag]) / each.var() for each in (white, drawn))
        assert found == pytest.approx(expected, abs=0.015)
    assert CRIS.noise_correlation(np.array([713]), np.array([714])) == 0


def test_names_are_read_in_any_case_and_a_worker_gets_the_same_object():
    assert [instrument_named(name) for name in ("AIRS", "CrIS-NSR", "cris_fsr")] == [AIRS, CRIS, CRIS_FSR]
    assert pickle.loads(pickle.dumps(CRIS)) is CRIS
    with pytest.raises(ObscalcError, match="Choose from iasi, airs, cris, cris-fsr"):
        instrument_named("hiras")


@pytest.mark.parametrize("instrument", INSTRUMENTS.values(), ids=INSTRUMENTS)
def test_each_model_has_every_channel_in_8_mb(instrument):
    assert np.array_equal(shipped_model(instrument).channels, instrument.channels)
    assert (DATA / instrument.model_file).stat().st_size <= 8e6


@pytest.mark.slow
@pytest.mark.parametrize(("instrument", "first"), [(AIRS, 200), (AIRS, 1700), (CRIS, 900), (CRIS_FSR, 1100)])
def test_each_model_follows_the_line_by_line_code_on_air_that_it_never_saw(data, instrument, first):
    channels = np.arange(first, first + 8)
    unseen = scenes.checking_scenes(sources.read_profiles(data, test_set=True), shipped_ancillary())[5::50]
    exact = line_by_line(sources.read_spectroscopy(data), LineShape.read(data, instrument), channels, unseen)
    model = shipped_model(instrument).only(channels)
    fast_k, exact_k = (brightness_temperature_k(model.wavenumber, each) for each in (model.radiances(unseen), exact))
    assert rms(fast_k - exact_k) < 0.05


def test_the_real_airs_case_agrees_with_sarta_and_the_observation(data):
    spectrum = sounders.real_airs(data).query("wavenumber < 1620")
    assert rms(spectrum["black_k"] - spectrum["sarta_bt_k"]) < 0.5
    assert rms(spectrum["observed_bt_k"] - spectrum["calculated_k"]) < rms(
        spectrum["observed_bt_k"] - spectrum["sarta_bt_k"]
    )


def test_the_real_cris_spectrum_agrees_only_once_it_is_apodised(data):
    spectrum = sounders.real_cris(data).query("wavenumber < 1750")
    assert rms(spectrum["observed_bt_k"] - spectrum["calculated_k"]) < 0.6
    assert rms(spectrum["raw_k"] - spectrum["calculated_k"]) > 2


def test_a_window_channel_has_counterparts_and_one_between_bands_has_none():
    assert CRIS.wavenumber_of(counterparts(1021, IASI, CRIS)[:1]) == pytest.approx([900], abs=1)
    assert not len(counterparts(2021, IASI, CRIS))  # 1150 cm⁻¹


def test_spectrum_takes_the_instrument(run, data):
    status, table, _ = run(
        "spectrum", data / "sounders/airs_atlantic_ecmwf.csv", "--zenith", 20, "--skin", 281, "--instrument", "airs"
    )
    lines = table.splitlines()
    assert (status, len(lines)) == (0, 1 + 2378)
    assert float(lines[759].split(",")[1]) == pytest.approx(900.310, abs=0.001)


@pytest.mark.slow
def test_training_one_instrument_writes_its_model_alone(run, data, tmp_path, monkeypatch):
    channels = np.arange(755, 763)
    monkeypatch.setitem(vars(AIRS), "blocks", [channels])
    monkeypatch.setattr(build, "SCENE_COUNT", 200)
    monkeypatch.setattr(build.thinning, "SCENE_COUNT", 200)
    trained = []
    save = FastModel.save
    monkeypatch.setattr(FastModel, "save", lambda model, *more: trained.append(model) or save(model, *more))
    assert run("train-model", data, "--instrument", "airs", "--output", tmp_path / "tables")[0] == 0
    assert {each.name for each in (tmp_path / "tables").iterdir()} == {
        "fast_model_airs.npz",
        "thinned_fast_model_airs.npz",
    }
    unseen = scenes.checking_scenes(sources.read_profiles(data, test_set=True), shipped_ancillary())[::10]
    assert trained[0].radiances(unseen) == pytest.approx(shipped_model(AIRS).only(channels).radiances(unseen), rel=3e-3)
