"""Made-up launches whose reports have the wrong position, and ships, which do move."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy import nan

from obscalc import engine
from obscalc.ingest import ingest
from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import ReadOptions
from obscalc.ingest.sondes import positions
from obscalc.ingest.sondes.positions import AT_ORIGIN, FAR_FROM_STATION, MOVED, SWAPPED, WRONG_HEMISPHERE, WRONG_SIGN
from support import sonde_files as sonde
from support.files import NIGHT, bufr_message, profile, put, saved, spectra

STERLING = [38.98, -77.49]
LISTED = [38.9767, -77.4864]
MIRRORED = [38.98, 77.49]
LAJES = "POM00008508  38.7300  -27.0700   52.0    LAJES                          1960 2022  50000\n"
LAUNCH = pd.Timestamp("2016-02-29 23:02")


def verdicts(site, places, listed=None, hours_apart=24):
    hours = hours_apart * np.arange(len(places), dtype=float)
    found = positions.of_site(site, hours, np.array(places, float), listed and np.array(listed))
    return list(found.marks), found.places


@pytest.mark.parametrize("listed", [LISTED, None])
@pytest.mark.parametrize(
    ("reported", "mark", "taken"),
    [
        ([0, 0], AT_ORIGIN, [nan, nan]),
        (MIRRORED, WRONG_SIGN, STERLING),
        ([-38.98, -77.49], WRONG_SIGN, STERLING),
        ([-77.49, 38.98], SWAPPED, STERLING),
        ([3.898, -77.49], FAR_FROM_STATION, [nan, nan]),
        ([38.85, -77.03], None, [38.85, -77.03]),  # the other side of the town
    ],
)
def test_one_report_among_sound_ones(reported, mark, taken, listed):
    marks, places = verdicts("72403", [STERLING, STERLING, reported, STERLING], listed)
    assert marks == [None, None, mark, None]
    np.testing.assert_array_equal(places, [STERLING, STERLING, taken, STERLING])


def test_a_wmo_number_alone_can_show_a_lost_sign():
    assert verdicts("72403", [MIRRORED])[0] == [WRONG_HEMISPHERE]
    assert verdicts("94120", [[12.42, 130.89]])[0] == [WRONG_HEMISPHERE]
    assert verdicts("72403", [MIRRORED, MIRRORED, MIRRORED, STERLING])[0] == [WRONG_SIGN] * 3 + [None]


def test_a_sign_is_lost_near_greenwich_too():
    assert verdicts("03354", [[53.0, 1.25]], [53.0, -1.25])[0] == [WRONG_SIGN]
    assert verdicts("03882", [[50.9, 0.05]], [50.9, -0.05])[0] == [None]


def test_a_station_that_has_moved_is_believed_after_three_days():
    elsewhere = [41.0, -75.0]
    assert verdicts("72403", [STERLING, elsewhere, elsewhere], LISTED)[0] == [None] + [FAR_FROM_STATION] * 2
    marks, places = verdicts("72403", [STERLING, *[elsewhere] * 3], LISTED)
    assert (marks, places[1:].tolist()) == ([None] + [MOVED] * 3, [elsewhere] * 3)


VOYAGES = {
    "across the equator": [[latitude, -25] for latitude in range(12, -13, -4)],
    "across Greenwich": [[-60, longitude] for longitude in (-9, -3, 3, 9)],
    "across the date line": [[10, longitude] for longitude in (172, 176, 180, -176, -172)],
    "out of port": [[53.6, 8.5]] * 5 + [[55, 4], [58, 0], [61, -4]],
    "to its mirror image": [[-3, 80]] * 4 + [[0.1, 80], [3, 80]],
    "a buoy on the equator at Greenwich": [[0.5, -3], [0.01, 0.02], [-0.5, 3]],
}


@pytest.mark.parametrize("site", ["DBLK", "99001"])
@pytest.mark.parametrize("voyage", VOYAGES)
def test_ships_move(voyage, site):
    marks, places = verdicts(site, VOYAGES[voyage])
    assert not any(marks) and places.tolist() == VOYAGES[voyage]


def test_no_random_voyage_is_doubted():
    random = np.random.default_rng(0)
    for _ in range(200):
        count = random.integers(2, 30)
        steps = random.uniform(-4, 4, (count, 2)) * (random.random((count, 1)) < random.random())
        places = (random.uniform(-8, 8, 2) + steps.cumsum(axis=0)).round(2)
        assert not any(verdicts("DBLK", places)[0]), places


def test_a_ships_course_shows_a_lost_sign():
    marks, places = verdicts("DBLK", [[45, -40], [46, -36], [47, 32], [48, -28]])
    assert (marks, places[2].tolist()) == ([None, None, WRONG_SIGN, None], [47, -32])


def temp(latitude, longitude):
    keys = {"blockNumber": 72, "stationNumber": 403, "latitude": latitude, "longitude": longitude}
    keys |= {name: getattr(LAUNCH, name) for name in ("year", "month", "day", "hour", "minute", "second")}
    keys |= {"pressure": sonde.HPA * 100, "airTemperature": sonde.CELSIUS + 273.15}
    return bufr_message([309052], {"ExtendedDelayed": [len(sonde.HPA)], "Delayed": [0]}, keys, dataCategory=2)


def launch(latitude, longitude, site="72403", time=LAUNCH):
    return profile(site=site, time=time, latitude=latitude, longitude=longitude)


REPORTS = {
    "BUFR": temp,
    "IGRA": lambda north, east: sonde.igra().replace(" 389767  -774864", f"{north * 1e4:7.0f} {east * 1e4:8.0f}"),
    "listing": lambda north, east: sonde.wyoming_listing(latitude=f"{north:.2f}").replace("-77.49", f"{east:.2f}"),
    "page": lambda north, east: sonde.wyoming_present_page(latitude=f"{north:.2f}").replace("-77.490", f"{east:.2f}"),
    "table": lambda north, east: launch(north, east).to_csv(),
}


@pytest.mark.parametrize("form", REPORTS)
@pytest.mark.parametrize(
    ("reported", "mark", "taken"), [([0.0, 0.0], AT_ORIGIN, LISTED), (MIRRORED, WRONG_SIGN, STERLING)]
)
def test_in_each_format_the_sonde_and_its_station_stay_at_home(archive, tmp_path, form, reported, mark, taken):
    summary = ingest(archive, saved(tmp_path, report=REPORTS[form](*reported), stations=sonde.STATION_LIST))
    [found] = archive.query("FROM profiles").itertuples()
    site = archive.query("SELECT latitude, longitude FROM sites WHERE site = '72403'")
    assert [found.latitude, found.longitude] == list(site.iloc[0]) == pytest.approx(taken)
    assert mark in found.marks and [f"'{mark}', such as 72403" in each for each in summary.warnings] == [True]


def test_a_file_with_no_site_is_put_back_on_the_station_that_it_mirrors(archive, tmp_path):
    ingest(archive, saved(tmp_path, csv=sonde.wyoming_csv(place="77.4900,38.9800"), stations=sonde.STATION_LIST))
    assert archive.query("SELECT site, latitude, longitude FROM profiles").to_numpy().tolist() == [["72403", *STERLING]]


def matched_places(archive):
    engine.collocate(archive)
    return archive.query("SELECT latitude, longitude FROM matchups JOIN footprints USING (fov_id)").to_numpy().tolist()


def test_matchups_follow_the_verdict_when_a_station_list_comes_later(archive, tmp_path):
    put(archive, launch(38.73, 27.07, "08508", NIGHT), spectra(latitude=38.7, longitude=[27.0, -27.0]))
    assert matched_places(archive) == [[38.7, 27]]
    ingest(archive, saved(tmp_path, stations=LAJES))
    assert matched_places(archive) == [[38.7, -27]]


def test_a_derived_sonde_follows_its_parent(archive, tmp_path):
    put(archive, launch(38.73, 27.07, "08508", pd.Timestamp("2009-06-01 12:00")).assign(sonde_type="RS92"))
    engine.derive(archive, "vomel")
    ingest(archive, saved(tmp_path, stations=LAJES))
    engine.derive(archive, "vomel")
    derived = archive.query("FROM stored.usable_profiles('sonde+vomel') WHERE source = 'sonde+vomel'")
    assert list(derived["longitude"]) == pytest.approx([-27.07])


@pytest.mark.parametrize("site", ["DBLK", None])
def test_a_ship_at_the_origin_matches_nothing_there_nor_where_it_last_was(archive, site):
    earlier = launch(45.0, -30.0, site, NIGHT - pd.Timedelta(days=9))
    put(archive, earlier, launch(0.0, 0.0, site, NIGHT), spectra(latitude=[0.1, 45], longitude=[0.1, -30]))
    assert matched_places(archive) == []


def test_the_track_of_a_misplaced_balloon_is_not_given(archive):
    drift = np.linspace(0, 0.4, 5)
    days = pd.date_range(LAUNCH, periods=2)
    put(archive, launch(38.98, -77.49 + drift, time=days[0]), launch(38.98, 77.49 - drift, time=days[1]))
    tracks = "SELECT count(balloon_longitude) AS n FROM profiles JOIN profile_levels USING (profile_id)"
    assert list(archive.query(f"{tracks} GROUP BY time ORDER BY time")["n"]) == [5, 0]


def test_levels_before_the_receivers_first_fix_have_no_position(archive, tmp_path):
    put(archive, launch([0, 38.98, 38.99, 39.0, 39.1], [0, -77.49, -77.4, -77.3, -77.2], time=NIGHT))
    ingest(archive, saved(tmp_path, csv=sonde.wyoming_csv().replace("-77.4900,38.9800", "0.0000,0.0000", 1)))
    assert archive.query("SELECT latitude, longitude FROM profiles").to_numpy().tolist() == [STERLING] * 2


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1::2])
def test_the_order_of_arrival_makes_no_difference(archive, order):
    days = pd.date_range(LAUNCH, periods=3, freq="400D")
    launches = [launch(*place, time=day) for place, day in zip([STERLING, MIRRORED, [0.0, 0.0]], days, strict=True)]
    for index in order:
        put(archive, launches[index])
    found = archive.query("FROM profiles ORDER BY time")
    assert found[["latitude", "longitude"]].to_numpy().tolist() == [STERLING] * 3
    assert [list(marks) for marks in found["marks"]] == [[], [WRONG_SIGN], [AT_ORIGIN]]
    assert archive.query("SELECT latitude, longitude FROM sites").to_numpy().tolist() == [STERLING]


def test_a_corrected_table_lifts_the_mark(archive):
    put(archive, launch(*MIRRORED))
    put(archive, launch(*STERLING))
    [found] = archive.query("FROM profiles").itertuples()
    assert ([found.latitude, found.longitude], list(found.marks)) == (STERLING, [])


def test_no_real_station_is_in_the_wrong_hemisphere_for_its_number(data):
    path = data / "sondes/igra2/igra2-station-list.txt"
    [stations] = reader_for(path).records(path, ReadOptions())
    places = stations.rows[["site", "latitude", "longitude"]].to_numpy()
    assert len(places) == 2788
    assert [site for site, *place in places if positions.in_wrong_hemisphere(site, *place)] == []
