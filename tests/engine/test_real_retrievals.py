"""Retrievals from RFMIP's profiles and from real spectra."""

import pytest

from obscalc import engine
from support import antarctic, rfmip


@pytest.mark.slow
def test_simulated_rfmip_scenes_meet_the_goals(archive, data):
    truths = rfmip.put_scenes(archive, data)
    engine.retrieve(archive, "none", "r")
    scores = rfmip.scores(archive, "r", truths)
    assert scores["temperature_k"] <= 1
    assert scores["water_pct"] <= 20
    assert scores["good"] >= 0.98


@pytest.mark.slow
def test_each_kind_of_method_runs_on_the_real_antarctic_spectra(archive, data):
    methods = ["tuned", "eof", "eof on observations", "projection model"]
    antarctic.prepare(archive, data)
    temperature_k = antarctic.held_out_scores(archive, 0, methods)["temperature"]
    outcome = archive.query("SELECT source, count(profile_id) AS n FROM retrievals GROUP BY ALL")
    assert dict(outcome.to_numpy()) == dict.fromkeys([*methods, "untuned"], 120)
    assert temperature_k["tuned"] < temperature_k["untuned"]
    assert temperature_k.max() < 4
