"""`obscalc fetch igra`, against a stand-in."""

import hashlib
import zipfile
from datetime import date

import pandas as pd
import pytest

from obscalc.errors import ObscalcError
from obscalc.ingest import fetch, ingest
from obscalc.sql import Archive
from support.services.server import Reply, corrupted, cut_short, zipped

SONDES = "^GET /access/"


def launches(archive):
    return archive.query("SELECT time FROM profiles WHERE kind = 'sonde' ORDER BY time")["time"].astype(str).tolist()


def test_only_the_days_asked_for_go_in_and_are_not_asked_for_again(services, archive, fetch_june):
    services.igra.fail(SONDES, cut_short)
    services.igra.fail(SONDES, lambda reply: corrupted(Reply(reply.body)))
    assert "2 sonde profiles" in fetch_june("igra").out
    assert launches(archive) == ["2023-06-01 10:45:00", "2023-06-02 22:45:00"]
    at_500 = archive.query(
        "FROM profile_levels JOIN profiles USING (profile_id) WHERE pressure_hpa = 500 ORDER BY time"
    )
    assert at_500["temperature_k"].tolist() == pytest.approx([258.75, 258.85])
    served = services.igra.answer(services.igra.asked(SONDES)[0]).body
    assert archive.query("SELECT origin, sha256 FROM downloads WHERE name LIKE 'GMM%'").to_numpy().tolist() == [
        [f"{services.igra.url}/access/data-por/GMM00010393-data.txt.zip", hashlib.sha256(served).hexdigest()]
    ]
    assert [path.name for path in archive.folder.glob("fetched/igra/**/*.txt*")] == ["igra2-station-list.txt"]
    services.igra.log.clear()
    assert (fetch_june("igra").out, services.igra.log) == ("igra: nothing to download.\n", [])


@pytest.mark.parametrize("site", ["06610", "6610", 6610, "SZM00006610", " szm00006610", "0-20000-0-06610"])
def test_a_site_is_known_however_it_is_written_and_a_dry_run_writes_nothing(services, archive, site):
    summary = fetch(archive, sites=site, first_day="2023-06-01", last_day=date(2023, 6, 30), dry_run=True)
    [wanted] = summary.sources["igra"].wanted
    assert wanted.name == "SZM00006610-data.txt.zip"
    assert wanted.size_bytes == len(services.igra.answer(services.igra.log[-1]).body)
    assert (summary.problems, services.igra.asked(SONDES), archive.folder.exists()) == ([], [], False)


def test_sites_may_be_listed_with_commas(services, archive):
    summary = fetch(archive, "igra", sites="10393, 06610", first_day="2023-06-01", dry_run=True)
    assert [each.name[:11] for each in summary.sources["igra"].wanted] == ["GMM00010393", "SZM00006610"]


def test_an_unknown_site_is_one_error_that_leads_to_the_right_one(services, archive):
    summary = fetch(archive, sites="Lindenberg", first_day="2023-06-01", dry_run=True)
    assert summary.problems == ["igra: no site 'Lindenberg' is known. Did you mean 10393 (LINDENBERG)?"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"first_day": "2023-06-02", "last_day": "2023-06-01"}, "is after the last"),
        ({"first_day": "2999-01-01"}, "still to come"),
        ({"first_day": "1/6/2023"}, "is no day"),
        ({"sources": "gruan"}, "is no source"),
        ({"sites": None}, "Give --site"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused_before_anything_is_made(archive, arguments, words):
    with pytest.raises(ObscalcError, match=words):
        fetch(archive, **{"sites": "10393", "first_day": "2023-06-01"} | arguments)
    assert not archive.folder.exists()


@pytest.mark.parametrize(
    ("recent_since", "first_day", "name"),
    [(2023, "2023-06-01", "data-beg2023"), (2020, "2022-12-01", "data-beg2020"), (2023, "2022-12-01", "data")],
)
def test_the_small_file_is_taken_if_it_reaches_back_far_enough(
    services, archive, set_clock, recent_since, first_day, name
):
    set_clock("2023-06-10")
    services.igra.recent_since = recent_since
    summary = fetch(archive, "igra", sites="10393", first_day=first_day, dry_run=True)
    assert [each.name for each in summary.sources["igra"].wanted] == [f"GMM00010393-{name}.txt.zip"]


@pytest.mark.slow
def test_sondes_that_reach_igra_late_are_fetched_later(services, archive, fetch_june, set_clock):
    set_clock("2023-06-05")
    services.igra.launches["GMM00010393"] = ["2023-05-20 10:45"]
    assert "IGRA has no sonde of 10393 from 2023-06-01 to 2023-06-05" in fetch_june("igra").err
    services.igra.launches["GMM00010393"] += ["2023-06-02 04:45"]
    fetch_june("igra")
    services.igra.launches["GMM00010393"] += ["2023-06-02 10:45"]
    fetch_june("igra", "--keep-files")
    assert launches(archive) == ["2023-06-02 04:45:00", "2023-06-02 10:45:00"]
    assert len(list(archive.folder.glob("fetched/igra/GMM*.txt"))) == 1


@pytest.mark.slow
def test_a_page_in_place_of_a_file_never_goes_in(services, archive, fetch_june):
    page = Reply(b"<html>Sign in to the guest network</html>\n")
    services.igra.fail("station-list", page, times=3)
    [error] = fetch_june().errors
    assert ("no whole station list" in error, archive.exists) == (True, False)
    services.igra.fail(SONDES, page, times=3)
    [error] = fetch_june("igra").errors
    assert ("GMM00010393-data.txt.zip: it was no sound zip file" in error, launches(archive)) == (True, [])


@pytest.mark.slow
def test_days_cut_from_a_real_file_are_those_that_ingest_reads_from_it(services, archive, data, tmp_path):
    with zipfile.ZipFile(data / "sondes/igra2/USM00072403-data-beg2016.txt.zip") as packed:
        text = packed.read(packed.namelist()[0])
    text = text[: text.index(b"#USM00072403 2016 01 08")]
    (whole := tmp_path / "whole.txt").write_bytes(text)
    ingest(reference := Archive(tmp_path / "reference"), whole)
    services.igra.fail("station-list", Reply((data / "sondes/igra2/igra2-station-list.txt").read_bytes()))
    services.igra.fail("data-por/USM00072403", Reply(zipped(data=text)), times=2)
    assert fetch(archive, "igra", sites=72403, first_day="2016-01-03", last_day="2016-01-05").problems == []
    query = "SELECT profile_id FROM profiles WHERE time BETWEEN '2016-01-02 22:00' AND '2016-01-05 22:00' ORDER BY 1"
    assert len(launches(archive)) == sum(text.count(b"#USM00072403 2016 01 0%d" % day) for day in (3, 4, 5)) >= 6
    pd.testing.assert_frame_equal(archive.query(query), reference.query(query))
