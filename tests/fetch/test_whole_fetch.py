"""All the sources together: from an empty folder to a report, from cron, and through kills."""

import json
import socket
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from obscalc.ingest import fetch
from obscalc.sql import verify
from support import iasi_files
from support.services import climate_data_store as cds
from support.services.data_store import DOWNLOAD
from support.services.server import Reply, hanging

JUNE = {"sites": "10393", "first_day": "2023-06-01", "last_day": "2023-06-30"}


def holdings(archive):
    counts = (
        "count(spectrum_id) FROM footprints",
        "count(*) FROM profiles_all WHERE kind = 'nwp'",
        "count(*) FROM downloads",
    )
    return [archive.query(f"SELECT {count}").iloc[0, 0] for count in counts]


@pytest.mark.slow
def test_from_an_empty_folder_to_a_report(services, archive, run, fetch_june, tmp_path):
    said = fetch_june()
    assert [line.partition(":")[0] for line in said.out.splitlines()] == ["igra", "iasi-l1c", "era5"]
    assert fetch_june("iasi-l2").errors == []
    for command in (["update"], ["report", tmp_path / "report.html"], ["verify"]):
        assert run(*command)[0] == 0
    assert "iasi-l2" in (tmp_path / "report.html").read_text("utf-8")
    matched = archive.query(
        "SELECT kind, count(DISTINCT m.fov_id) FROM matchups m JOIN profiles USING (profile_id) "
        "JOIN footprints f ON f.fov_id = m.fov_id WHERE spectrum_id IS NOT NULL GROUP BY 1"
    )
    assert dict(matched.to_numpy()) == {"sonde": 120, "nwp": 120}  # 60 pixels near each of two launches
    bias_k = archive.query(
        "SELECT test, bias FROM validation_statistics WHERE variable = 'temperature' AND pressure_hpa = 500 "
        "AND site = '10393'"
    ).set_index("test")["bias"]
    sonde_k = 258.8
    assert bias_k["era5-pl"] == pytest.approx(cds.temperature_k(500) - sonde_k, abs=0.01)
    assert bias_k["iasi-l2"] == pytest.approx(np.mean(250 + iasi_files.PIXEL[:7] / 100) - sonde_k, abs=0.02)


def test_a_dead_network_is_one_line_for_each_service(services, launched, fetch_june, monkeypatch):
    with socket.socket() as deaf:  # ours, and never listening
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        for name in ("OBSCALC_IGRA_URL", "OBSCALC_EUMETSAT_URL", "CDSAPI_URL"):
            monkeypatch.setenv(name, url)
        said = fetch_june()
    assert [error.split(": ")[1] for error in said.errors] == ["igra", "iasi-l1c", "era5"]
    assert all("cannot be reached, or breaks off (connection refused)" in error for error in said.errors)
    assert (said.out, services.pauses_s) == ("", [2, 10, 30, 60] * 3)


def test_with_no_sondes_a_failure_of_igra_ends_it(services, archive, fetch_june):
    services.igra.fail("", Reply(b"<h1>Down for\nmaintenance</h1>", 503), times=99)
    assert fetch_june().errors == [
        "error: igra: NOAA's IGRA is out of order (503: Down for maintenance.) Run this again later."
    ]


def test_without_the_extra_it_says_what_to_install(services, launched, fetch_june, monkeypatch):
    for name in ("eumdac.config", "eumdac.datastore", "ecmwf.datastores"):
        monkeypatch.setitem(sys.modules, name, None)
    assert [error.endswith("obscalc[fetch]") for error in fetch_june("iasi-l1c", "era5").errors] == [True, True]


def test_a_second_fetch_waits_for_the_first(launched):
    (launched.folder / "fetched").mkdir()
    waiting, done = threading.Event(), []
    second = threading.Thread(
        target=lambda: done.append(fetch(launched, "era5", announce=lambda line: waiting.set(), **JUNE))
    )
    with FileLock(launched.folder / "fetched/.lock"):
        second.start()
        assert waiting.wait(60) and not done
    second.join()
    assert len(done) == 1


@pytest.mark.slow
def test_progress_counts_files_and_megabytes_up_to_their_totals(services, launched):
    reports = []
    fetch(launched, "era5", progress=lambda *report: reports.append(report), **JUNE)
    assert [report[1:] for report in reports if report[0] == "era5, files"] == [(0, 2), (1, 2), (2, 2)]
    megabytes = [report[1:] for report in reports if report[0] == "era5, MB"]
    assert (megabytes[0], megabytes[-1]) == ((0, 1), (1, 1))


@pytest.mark.slow
def test_after_a_kill_in_a_download_the_orbit_goes_on_from_where_it_was(services, launched, fetch_june):
    services.eumetsat.fail(DOWNLOAD, hanging)
    code = f"""
from obscalc.ingest import fetch
def tell(task, done, total):
    if task == "iasi-l1c, MB" and done:
        print(flush=True)
fetch({str(launched.folder)!r}, "iasi-l1c", progress=tell, **{JUNE})
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        process.kill()
    assert holdings(launched) == [0, 0, 0]
    [part] = launched.folder.glob("fetched/iasi-l1c/.unfinished/*")
    size_bytes = part.stat().st_size
    assert (fetch_june("iasi-l1c").errors, holdings(launched)) == ([], [60, 0, 1])
    assert services.eumetsat.asked(DOWNLOAD)[-1].headers["Range"] == f"bytes={size_bytes}-"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["iasi-l1c", "era5"])
@pytest.mark.parametrize("moment", ["before ingest", "after ingest", "after the record"])
def test_after_a_kill_between_the_steps_nothing_is_lost_or_fetched_twice(
    services, launched, fetch_june, source, moment
):
    code = f"""
import os
from obscalc.ingest.fetch import inbox
from obscalc.ingest import fetch
record = inbox.Inbox.record
if {moment!r} == "before ingest":
    inbox.ingest = lambda *given, **options: os._exit(9)
inbox.Inbox.record = lambda *given: ({moment!r} == "after the record" and record(*given), os._exit(9))
fetch({str(launched.folder)!r}, {source!r}, **{JUNE})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert fetch_june(source).errors == []
    assert holdings(launched) == ([0, 1, 2] if source == "era5" else [60, 0, 1])
    assert len(services.cds.asked(cds.RESULT) + services.eumetsat.downloaded()) == holdings(launched)[2]
    assert list(launched.folder.glob("fetched/*/.unfinished/*")) + list(launched.folder.glob("**/*.zip")) == []
    assert verify(launched).is_sound


@pytest.mark.slow
def test_update_fetches_the_new_days_and_later_the_final_era5(services, archive, run, set_clock):
    archive.folder.mkdir()
    (archive.folder / "obscalc.toml").write_text(
        "collocation.sonde.window_min = 20\n"
        '[update]\nfetch = ["igra", "iasi-l1c", "era5"]\nfetch_sites = ["10393"]\nmonitor = false\n'
    )
    services.igra.launches["GMM00010393"] = ["2023-06-01 09:05"]
    services.cds.preliminary_from = pd.Timestamp("2023-04-01")

    def update_on(day):
        set_clock(day)
        status, out, err = run("update", "--format", "json")
        assert (status, json.loads(out)["not_fetched"]) == (0, []), err
        found = archive.query(
            "FROM profile_levels JOIN profiles USING (profile_id) WHERE kind = 'nwp' AND pressure_hpa = 500"
        )["temperature_k"]
        return len(services.cds.submitted), set((found - cds.temperature_k(500)).round(2))

    assert update_on("2023-06-03") == (0, set())
    assert holdings(archive)[0] == 60
    assert update_on("2023-06-08") == (2, {cds.PRELIMINARY_WARMER_K})
    assert update_on("2023-08-31") == (2, {cds.PRELIMINARY_WARMER_K})
    assert update_on("2023-09-01") == (4, {cds.PRELIMINARY_WARMER_K})  # it is due, and late
    services.cds.preliminary_from = pd.Timestamp("2023-07-01")
    assert update_on("2023-09-02") == (4, {cds.PRELIMINARY_WARMER_K})
    assert update_on("2023-09-09") == (6, {0})
    assert update_on("2023-09-20") == (6, {0})
    assert len(services.eumetsat.downloaded()) == 1


@pytest.mark.slow
def test_update_runs_its_stages_though_a_service_fails(services, launched, run, set_clock):
    (launched.folder / "obscalc.toml").write_text('update.fetch = ["era5"]')
    services.cds.has_licence = False
    set_clock("2023-06-20")
    status, out, _ = run("update", "--format", "json")
    said = json.loads(out)
    assert (status, len(said["not_fetched"]), "collocate sonde" in said["ran"]) == (1, 1, True)
