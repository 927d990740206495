"""Retrievals from RFMIP's profiles and from real spectra."""

import pytest

from obscalc import engine
from obscalc.ingest import ingest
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


def test_the_real_pacific_spectra_are_retrieved_near_ecmwf_with_no_tuning(archive, data):
    ingest(archive, [data / "iasi/matchups" / name for name in ("pacific_spectra.parquet", "pacific_ecmwf.csv")])
    assert engine.retrieve(archive, None, "r", first_guess="prior").quality == {"good": 2}
    engine.validate(archive, "r", "nwp")
    rms_k = archive.query(
        "SELECT sqrt(avg(difference ^ 2)) FROM differences WHERE variable = 'temperature' AND pressure_hpa >= 200 "
        "GROUP BY fov_id"
    )
    assert (rms_k.to_numpy() < 2).all()
    assert engine.retrieve(archive, None, "r", first_guess="prior", errors="noise").quality == {"poor_fit": 2}
