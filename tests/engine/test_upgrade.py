"""The sample archive of format 1, whose tuning and retrieval are of an earlier algorithm and forward model."""

import json

import pytest

from obscalc import engine
from obscalc.errors import ObscalcError
from obscalc.sql import verify
from support.released_archive import unpacked

pytestmark = pytest.mark.slow

NAMES = "SELECT kind || ' ' || name, version_id FROM catalogue.names"
ALERTS = "SELECT kind, test, site, variable, time, cause, is_open FROM alerts ORDER BY ALL"
DAYS = "SELECT DISTINCT day, version_id FROM departure_days"


@pytest.fixture
def old(tmp_path):
    return unpacked(1, tmp_path)[0]


def names_in(archive):
    return dict(archive.query(NAMES).to_numpy())


def test_update_makes_each_outdated_version_anew_and_keeps_the_old(old, run):
    before = names_in(old)
    alerts = old.query(ALERTS)
    days = set(old.query(DAYS)["day"])
    scenes = "SELECT fov_id, spectrum_id, profile_id, held_out FROM tuning_scenes_all WHERE tuning = 't' ORDER BY 1"
    original_scenes = old.query(scenes)
    old_profiles = old.query("SELECT count(*) FROM retrievals").iat[0, 0]

    status, out, err = run("update", "--format", "json")
    after = names_in(old)
    remade = {name for name in before if after[name] != before[name]}
    assert status == 0, err
    assert remade >= {"tuning t", "subspaces s", "regression for r", "retrieval r", "adequacy adequacy"}
    assert remade >= {"experiment t", "validation r against nwp", "validation simulated-l2 against sonde"}
    assert "collocation nwp" in before.keys() - remade
    assert f"tuning 't', {before['tuning t']} as {after['tuning t']}" in err
    assert len(json.loads(out)["upgraded"]) == len(old.query("FROM upgrades"))

    # Three spectra came after the tuning, and it takes none of them.
    assert old.query(scenes).equals(original_scenes)
    kept = old.query("SELECT count(*) FROM retrievals_all WHERE version_id = ?", [before["retrieval r"]])
    assert kept.iat[0, 0] == old_profiles
    assert len(old.query("FROM validation_statistics WHERE test = 'r'"))
    # The whole record is of the new model. A series that went on from the old one would have a step at the upgrade.
    assert after["departures OBS−CALC"] != before["departures OBS−CALC"]
    assert set(old.query(DAYS)["day"]) == days
    assert set(old.query(DAYS)["version_id"]) == {after["departures OBS−CALC"]}
    # The one gap is four years long, so its site has left the network.
    assert old.query(ALERTS).equals(alerts.assign(is_open=alerts["is_open"] & (alerts["kind"] != "gap")))
    assert verify(old).is_sound
    again = engine.update(old)
    assert (again.upgraded, again.ran) == ([], [])


def test_a_cron_line_that_names_an_old_tuning_goes_on(old):
    old_id = names_in(old)["tuning t"]
    (old.folder / "obscalc.toml").write_text(f'[update]\ntuning = "{old_id}"\nretrieval = "r"\n')
    summary = engine.retrieve(old, "t", "r", first_guess="prior")
    new_id = names_in(old)["tuning t"]
    assert summary.upgraded == [f"tuning 't', {old_id} as {new_id}"]
    assert engine.retrieve(old, old_id, "r", first_guess="prior").version == summary.version
    assert "retrieve r" not in engine.update(old).ran


def test_a_version_that_cannot_be_made_anew_is_named_and_the_rest_go_on(old, run, monkeypatch):
    def refuse(*_):
        raise ObscalcError("Too few scenes are left.")

    monkeypatch.setattr("obscalc.engine.jobs.tuning.job.fit_tuning", refuse)
    before = names_in(old)
    status, out, err = run("update")
    assert status == 1
    assert "tuning 't': Too few scenes are left." in err
    assert names_in(old)["retrieval r"] == before["retrieval r"]
    assert names_in(old)["subspaces s"] != before["subspaces s"]
    assert "daily OBS−CALC" in out


def test_an_old_retrieval_gives_no_residual_by_another_model(old):
    with pytest.raises(ObscalcError, match="obscalc update makes it anew"):
        engine.read_residual(old, old.query("SELECT min(profile_id) FROM retrievals").iat[0, 0])
