"""`obscalc fetch iasi-l1c`: eumdac against a stand-in."""

import hashlib
import logging
import shutil
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from obscalc.engine.physics.sphere import arc_km, unit_vectors
from obscalc.ingest import fetch, ingest
from obscalc.ingest.fetch import network
from obscalc.ingest.fetch.ground_track import ground_track
from support.files import profile, put
from support.services import data_store, metop
from support.services.data_store import DOWNLOAD, HEADER, SEARCH
from support.services.igra import STATIONS
from support.services.server import Reply, as_json, corrupted, cut_short, hanging

LINDENBERG, PAYERNE, FUNAFUTI = (station[:2] for station in STATIONS.values())
JUNE = {"first_day": "2023-06-01", "last_day": "2023-06-30"}
[ORBIT] = [each for each in metop.orbits() if each.start < pd.Timestamp("2023-06-01 09:05") < each.end]


def sonde(site, place, time):
    return profile(site=site, latitude=place[0], longitude=place[1], time=pd.Timestamp(time))


def spectra_count(archive):
    return archive.query("SELECT count(spectrum_id) FROM footprints").iloc[0, 0]


def wanted_names(archive, site="10393"):
    summary = fetch(archive, "iasi-l1c", sites=site, dry_run=True, **JUNE)
    assert summary.problems == []
    return [each.name for each in summary.sources["iasi-l1c"].wanted]


def test_an_orbit_is_read_near_the_site_recorded_deleted_and_not_fetched_again(services, launched, fetch_june, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "eumdac")
    services.eumetsat.fail(DOWNLOAD, cut_short)
    said = fetch_june("iasi-l1c")
    assert said.err.index("downloading 1 file, about") < said.err.index("iasi-l1c, MB")
    assert spectra_count(launched) == 60
    name, file = ORBIT.name("1C"), services.eumetsat.file_of(ORBIT, "1C")
    assert [each.headers["Range"] for each in services.eumetsat.asked(DOWNLOAD)] == [None, f"bytes={len(file) // 2}-"]
    [row] = launched.query("FROM downloads JOIN source_files USING (path) WHERE format = 'EPS native'").itertuples()
    assert (row.name, row.sha256) == (name, hashlib.sha256(file).hexdigest())
    assert row.origin.startswith(services.eumetsat.url) and row.origin.endswith(f"IASIL1C-ALL/products/{name}")
    assert list(launched.folder.glob("fetched/**/IASI*")) == []
    assert fetch_june("iasi-l1c").out == "iasi-l1c: nothing to download.\n"
    stored = launched.query("FROM downloads, source_files, runs").to_csv()
    for secret in (data_store.KEY, data_store.SECRET, data_store.TOKEN):
        assert secret not in caplog.text + said.out + said.err + stored


@pytest.mark.parametrize("orbit", metop.orbits()[::10], ids=lambda orbit: f"{orbit.start:%d-%H}")
@pytest.mark.parametrize("later_min", [0, 3, 30])
def test_the_track_from_a_header_is_that_of_sgp4(orbit, later_min):
    orbit = metop.Orbit(orbit.start + pd.Timedelta(minutes=later_min))
    times, latitude, longitude = orbit.track
    chord = np.linalg.norm(ground_track(orbit.header()).nadir_at(times) - unit_vectors(latitude, longitude), axis=1)
    assert arc_km(chord).max() < 250  # half of what the choice of orbits allows for


@pytest.mark.parametrize(
    "changes",
    [
        {"STATE_VECTOR_TIME": "x" * 17 + "Z"},
        {"STATE_VECTOR_TIME": "20230601000000000Z"},
        {"SUBSAT_LATITUDE_END": 0},
        {"Z_VELOCITY": -7_000_000},
        # Taken for a node, this would put both ends at their right latitude, and on the wrong side of the pole.
        metop.state_vector(ORBIT.start - pd.Timedelta(seconds=1700)),
    ],
)
def test_a_header_that_does_not_hang_together_gives_no_track(changes):
    assert ground_track(ORBIT.header(**changes)) is None


@pytest.mark.parametrize(
    ("site", "place"), [("10393", LINDENBERG), pytest.param("91643", FUNAFUTI, marks=pytest.mark.slow)]
)
def test_only_orbits_that_pass_within_the_window_are_wanted(services, archive, site, place):
    times = pd.to_datetime(["2023-06-01 12:20", "2023-06-02 05:45", "2023-06-02 22:45"])
    put(archive, pd.concat([sonde(site, place, time) for time in times]))
    window = pd.Timedelta(hours=3)
    passes = {orbit: orbit.overpass(*place, radius_km=100) for orbit in metop.orbits()}
    in_time = [orbit for orbit, at in passes.items() if at is not None and (abs(times - at) <= window).any()]
    services.eumetsat.others_first = 230
    assert in_time and wanted_names(archive, site) == [orbit.name("1C") for orbit in in_time]
    assert {each.query["si"] for each in services.eumetsat.asked(SEARCH)} == {"0", "100", "200"}
    assert len(services.eumetsat.asked(HEADER)) > len(in_time)  # the catalogue alone would have given more
    assert services.eumetsat.downloaded() == []


def test_an_orbit_whose_header_cannot_be_had_is_wanted_all_the_same(services, launched):
    services.eumetsat.fail(HEADER, Reply(status=404))
    assert wanted_names(launched) == [ORBIT.name("1C")]


def test_of_an_orbit_that_was_processed_twice_the_later_is_wanted(services, launched):
    services.eumetsat.orbits = [replace(ORBIT, processed="20240101000000"), ORBIT]
    assert wanted_names(launched) == [services.eumetsat.orbits[0].name("1C")]


def test_no_orbits_is_a_note_and_no_error(services, launched, fetch_june):
    services.eumetsat.orbits = []
    said = fetch_june("iasi-l1c")
    assert (said.errors, "the Data Store has no orbit" in said.err) == ([], True)


def test_with_no_account_it_says_what_to_do_and_a_dry_run_still_searches(services, launched, fetch_june):
    services.eumetsat_credentials.unlink()
    [error] = fetch_june("iasi-l1c").errors
    assert ("Register at" in error, "eumdac set-credentials" in error, services.eumetsat.log) == (True, True, [])
    assert ORBIT.name("1C") in fetch_june("iasi-l1c", "--dry-run").out


@pytest.mark.parametrize(
    ("text", "words"),
    [(f"{data_store.KEY},WrongSecret", "does not accept your key"), ("WrongSecret", "does not hold a key and a")],
)
def test_wrong_credentials_are_not_repeated(services, launched, fetch_june, text, words):
    services.eumetsat_credentials.write_text(text)
    said = fetch_june("iasi-l1c")
    assert (len(said.errors), words in said.err, "WrongSecret" in said.err) == (1, True, False)


def test_a_token_that_the_store_ends_early_is_renewed(services, launched):
    def expire(reply):
        services.eumetsat.valid_tokens.clear()
        return reply

    services.eumetsat.fail(SEARCH, expire)
    assert wanted_names(launched) == [ORBIT.name("1C")]
    assert [each.headers["Authorization"][-1] for each in services.eumetsat.asked(HEADER)] == ["1", "2"]


def test_a_token_whose_time_is_up_is_renewed_unasked(services, launched, monkeypatch):
    def pass_two_hours(reply):
        services.eumetsat.valid_tokens.clear()
        monkeypatch.setattr("eumdac.token.time", SimpleNamespace(time=lambda: time.time() + 7200))
        return reply

    services.eumetsat.fail(SEARCH, pass_two_hours)
    assert wanted_names(launched) == [ORBIT.name("1C")]
    assert [each.headers["Authorization"][-1] for each in services.eumetsat.asked(HEADER)] == ["2"]


def test_a_token_that_the_store_repeats_in_an_error_is_blanked(services, launched, fetch_june):
    services.eumetsat.fail(SEARCH, as_json({"title": f"Bad request\nfrom {data_store.TOKEN}1"}, 400))
    assert fetch_june("iasi-l1c").errors == [
        "error: iasi-l1c: EUMETSAT's Data Store answered 400: Bad request from ***."
    ]


def test_rate_limits_are_waited_out(services, launched, fetch_june):
    until_ms = (time.time() + 1800) * 1000
    services.eumetsat.fail(SEARCH, as_json({"message": {"reason": "Maximum number of requests exceeded"}}, 429))
    services.eumetsat.fail(SEARCH, as_json({"message": {"reason": "Traffic", "retryAfter": until_ms}}, 429))
    services.eumetsat.fail(SEARCH, Reply(b"Slow down", 429, {"Retry-After": 45}))
    said = fetch_june("iasi-l1c", "--dry-run")
    assert (ORBIT.name("1C") in said.out, "EUMETSAT limits your downloads" in said.err) == (True, True)
    assert services.pauses_s == [1, pytest.approx(1800, abs=600), 45]


def test_a_missing_licence_stops_at_once(services, launched, fetch_june):
    services.eumetsat.has_licence = False
    [error] = fetch_june("iasi-l1c").errors
    assert ("Accept the licence" in error, services.pauses_s) == (True, [])


@pytest.mark.parametrize("gives_checksums", [True, False])
def test_a_damaged_orbit_never_goes_in(services, launched, fetch_june, gives_checksums):
    services.eumetsat.gives_checksums = gives_checksums
    services.eumetsat.fail(DOWNLOAD, corrupted, times=3)
    before = launched.last_commit()
    [error] = fetch_june("iasi-l1c").errors
    assert ORBIT.name("1C") in error and ("failed its checksum" if gives_checksums else "no sound zip") in error
    assert (launched.last_commit(), list(launched.folder.glob("fetched/**/IASI*"))) == (before, [])


def test_orbits_that_would_not_fit_on_the_disk_are_not_begun(services, launched, fetch_june, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    [error] = fetch_june("iasi-l1c").errors
    assert ("1.0 kB are free" in error, services.eumetsat.downloaded()) == (True, [])


def test_a_site_that_the_settings_would_not_keep_is_refused(services, launched, fetch_june):
    (launched.folder / "obscalc.toml").write_text("ingest.sites = [[46.81, 6.94]]")
    [error] = fetch_june("iasi-l1c").errors
    assert "ingest.sites leaves out 10393" in error


@pytest.mark.slow
def test_a_connection_that_falls_silent_is_taken_up_again(services, launched, fetch_june, monkeypatch):
    def impatiently(reply):
        monkeypatch.setattr(network, "TIMEOUT_S", 2.0)
        return reply

    services.eumetsat.fail(HEADER, impatiently)
    services.eumetsat.fail(DOWNLOAD, hanging)
    assert (fetch_june("iasi-l1c").errors, spectra_count(launched)) == ([], 60)


@pytest.mark.slow
@pytest.mark.parametrize("part", [b"wrong", bytes(2_000_000)], ids=["short", "too long"])
def test_a_part_that_is_not_of_the_file_is_dropped(services, launched, fetch_june, part):
    (folder := launched.folder / "fetched/iasi-l1c/.unfinished").mkdir(parents=True)
    (folder / f"{ORBIT.name('1C')}.zip").write_bytes(part)
    assert (fetch_june("iasi-l1c").errors, spectra_count(launched)) == ([], 60)


@pytest.mark.slow
@pytest.mark.parametrize("keep_files", [False, True])
def test_an_orbit_is_read_again_for_a_new_site(services, launched, keep_files):
    fetch(launched, "iasi-l1c", keep_files=keep_files, **JUNE)
    put(launched, sonde("06610", PAYERNE, "2023-06-01 09:05"))
    assert wanted_names(launched, "10393") == []
    assert fetch(launched, "iasi-l1c", **JUNE).problems == []
    assert (spectra_count(launched), len(services.eumetsat.downloaded())) == (120, 1 if keep_files else 2)
    assert len(list(launched.folder.glob("fetched/iasi-l1c/*.zip"))) == keep_files
    assert wanted_names(launched, "06610") == []


@pytest.mark.slow
def test_an_orbit_that_the_user_ingested_is_not_wanted(services, launched, tmp_path):
    (path := tmp_path / "mine.zip").write_bytes(services.eumetsat.file_of(ORBIT, "1C"))
    ingest(launched, path, keep="near-sites")
    assert wanted_names(launched) == []


@pytest.mark.slow
def test_an_orbit_that_ingest_refuses_is_left_on_disk_and_not_fetched_again(services, launched, fetch_june):
    services.eumetsat.file_of = lambda orbit, level: data_store.packed(
        orbit.name(level), orbit.header(INSTRUMENT_ID="X")
    )
    [error] = fetch_june("iasi-l1c").errors
    [path] = launched.folder.glob("fetched/iasi-l1c/*.zip")
    assert (str(path) in error, "not from IASI" in error) == (True, True)
    assert "was refused before" in fetch_june("iasi-l1c").err
    path.unlink()
    assert (len(services.eumetsat.downloaded()), wanted_names(launched)) == (1, [ORBIT.name("1C")])


@pytest.mark.slow
def test_an_orbit_that_is_only_partly_read_is_left_on_disk(services, launched, fetch_june):
    services.eumetsat.file_of = lambda orbit, level: data_store.packed(orbit.name(level), orbit.native(level)[:-1000])
    [error] = fetch_june("iasi-l1c").errors
    [path] = launched.folder.glob("fetched/iasi-l1c/*.zip")
    assert (str(path) in error, spectra_count(launched), wanted_names(launched)) == (True, 60, [])


@pytest.mark.slow
def test_it_gives_up_when_orbit_after_orbit_fails(services, launched, fetch_june):
    (launched.folder / "obscalc.toml").write_text("collocation.sonde.window_min = 3000")
    services.eumetsat.fail(DOWNLOAD, corrupted, times=99)
    assert "stopped, since 5 orbits in a row" in fetch_june("iasi-l1c").errors[-1]
    assert len(set(services.eumetsat.downloaded())) == 5 < len(wanted_names(launched))
