"""Every real sonde file, in one archive, against values read straight from the file."""

import pandas as pd
import pytest
from numpy import nan

from obscalc import engine
from obscalc.ingest import ingest
from obscalc.sql import Archive

LEVELS = """
FROM profiles_all JOIN profile_levels_all USING (profile_id)
WHERE source = $1 AND date_trunc('minute', time) = $2::TIMESTAMP AND site = coalesce($3, site)
ORDER BY elapsed_s, pressure_hpa DESC, height_m
"""


@pytest.fixture(scope="module")
def ingested(data, tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("sondes"))
    return archive, ingest(archive, sorted(data.glob("sondes/*/")))


@pytest.fixture
def levels(ingested):
    return lambda source, launch, site=None: ingested[0].query(LEVELS, [source, launch, site])


@pytest.mark.slow
def test_only_the_files_that_are_damaged_or_hold_no_sounding_are_refused(ingested):
    causes = {
        "KRME_24070400.txt": "declares 411 levels, and 26 follow",
        "USM00070026-data.txt": "declares 147 levels, and 0 follow",
        "USM00070026-drvd.txt": "derived parameters",
        "new_nodata_BOI.txt": "the server's reply that it has no sounding",
        "old_nodata_BOI.html": "the server's reply that it has no sounding",
    }
    for file, (name, cause) in zip(ingested[1].refused, causes.items(), strict=True):
        assert file.name.endswith(name) and cause in file.problem
    counts = dict(
        ingested[0].query("SELECT source, count(*) FROM profiles_all WHERE source <> 'igra' GROUP BY 1").to_numpy()
    )
    assert counts == {
        "arm": 25,
        "gruan-rs92": 2,
        "gruan-rs41": 2,
        "wmo-temp": 429,
        "wyoming": 4,
        "wyoming-listing": 305,
    }


@pytest.mark.parametrize(
    ("launch", "count", "not_falling", "row", "pressure_hpa", "celsius", "dewpoint_c", "relative_pct"),
    [
        ("2019-01-01 05:32", 4176, 0, 887, 500.11, -17.88, -29.22, 36.57),
        ("2006-01-19 05:03", 1885, 4, 568, 500.3, nan, nan, nan),
        ("2006-01-19 11:20", 1727, 10, 517, 499.8, -3.5, -6.2, 81),
        ("2006-01-19 16:33", 1573, 1, 532, 499.9, nan, nan, nan),
        ("2006-01-19 23:16", 3354, 931, 620, 499.7, -3.8, -4.9, 92),
        ("2006-01-20 04:38", 2838, 571, 549, 500.1, -4.2, nan, nan),
        ("2006-01-20 11:19", 1750, 1, 497, 500.1, -3.8, -5.2, 89),
        ("2006-01-20 17:08", 1593, 2, 534, 500.3, nan, nan, nan),
        ("2006-01-20 23:15", 2859, 557, 541, 500.2, -3.5, -7.4, 75),
        ("2006-01-21 05:15", 2762, 623, 443, 500.3, -3.9, -5.6, 88),
        ("2006-01-21 11:16", 2375, 163, 483, 500.3, -3.5, -4.1, 95),
        ("2006-01-21 17:16", 2971, 23, 828, 499.9, -3.6, -4.1, 96),
        ("2006-01-21 23:16", 3093, 877, 466, 499.7, -3.4, -6.6, 78),
        ("2006-01-22 05:26", 3330, 793, 594, 499.9, -3.2, -6.2, 79),
        ("2006-01-22 11:15", 2065, 121, 488, 500.3, -3.6, -3.9, 98),
        ("2006-01-22 17:18", 1934, 40, 568, 499.9, -3.1, -4.5, 90),
        ("2006-01-22 23:26", 3432, 1062, 562, 499.8, -4.1, -5.8, 88),
        ("2006-01-23 05:25", 3249, 858, 508, 499.6, -3.6, -5.4, 88),
        ("2006-01-23 11:17", 2496, 375, 627, 500.1, -3.4, -3.4, 100),
        ("2006-01-23 17:16", 585, 7, 584, 671.6, 9.6, 8.9, 96),
        ("2006-01-23 23:15", 777, 1, 776, 548.9, -0.2, -0.4, 99),
        ("2006-01-24 05:15", 2038, 329, 404, 500.1, -3.2, -5.8, 83),
        ("2006-01-24 11:18", 1596, 15, 477, 499.7, -1.8, -5.1, 78),
        ("2006-01-24 17:17", 1296, 191, 794, 500.4, -1.6, -1.6, 100),
        ("2006-01-24 23:15", 3484, 1085, 578, 500.1, -2.2, -6.1, 74),
    ],
)
def test_arm(levels, launch, count, not_falling, row, pressure_hpa, celsius, dewpoint_c, relative_pct):
    found = levels("arm", launch, "74646" if launch > "2019" else "94120")
    assert (len(found), found["level_marks"].str.contains("repeated|rising").sum()) == (count, not_falling)
    expected = [pressure_hpa, celsius + 273.15, dewpoint_c + 273.15, relative_pct]
    assert list(
        found.iloc[row][["pressure_hpa", "temperature_k", "dewpoint_k", "relative_humidity_pct"]]
    ) == pytest.approx(expected, abs=0.006, nan_ok=True)


def test_the_failed_ascents_of_darwin_are_marked(ingested):
    marks = ingested[0].query("SELECT unnest(marks) AS mark FROM profiles WHERE site = '94120'")["mark"].value_counts()
    assert marks.drop("repeated pressure").to_dict() == {"wind only": 3, "short ascent": 3, "no humidity": 1}


def test_air_colder_than_arms_valid_range_is_kept(levels):
    assert levels("arm", "2006-01-22 17:18")["temperature_k"].count() == 1934


@pytest.mark.parametrize(
    ("source", "launch", "site", "count", "not_falling", "row", "expected"),
    [
        ("gruan-rs41", "2017-03-03 10:58:21.278", "10393", 6352, 4, 1151, [499.91, 243.92, 37.264, 0.163 / 2]),
        ("gruan-rs92", "2011-01-01 10:45:10", "10393", 5238, 65, 1077, [499.91, 251.2, 75.342, 0.11669]),
        ("gruan-rs41", "2017-07-11 22:50:42.093", "06610", 5845, 22, 985, [499.99, 262.74, 12.585, 0.078132 / 2]),
        ("gruan-rs92", "2017-07-11 22:50:36", "06610", 5787, 1, 991, [499.81, 262.68, 11.64, 0.08326]),
    ],
)
def test_gruan(levels, source, launch, site, count, not_falling, row, expected):
    found = levels(source, launch[:16], site)
    assert (len(found), found["level_marks"].count()) == (count, not_falling)
    level = found.iloc[row]
    names = ["pressure_hpa", "temperature_k", "relative_humidity_pct", "temperature_uncertainty_k"]
    assert list(level[names]) == pytest.approx(expected, rel=5e-5, abs=3e-4)
    assert 0.3 < level["relative_humidity_uncertainty_pct"] < 5
    assert (level["time"], level["sonde_type"][:4].lower()) == (pd.Timestamp(launch), source[-4:])
    assert abs(level["balloon_time"] - level["time"] - pd.Timedelta(seconds=row)) < pd.Timedelta(seconds=30)
    assert level["latitude"] == pytest.approx(52.21 if site == "10393" else 46.813, abs=0.002)
    assert 0.01 < abs(level["balloon_longitude"] - level["longitude"]) < 0.5
    assert ("gap" in level["marks"]) == launch.startswith("2017-03")


def test_two_instruments_on_one_balloon_are_two_profiles_that_can_be_compared(data, archive):
    ingest(archive, data.glob("sondes/gruan/PAY*"))
    assert len(archive.query("FROM profiles")) == 2
    statistics = engine.validate(archive, "gruan-rs92", "sonde").statistics.set_index(["variable", "pressure_hpa"])
    assert statistics["bias"]["temperature", 500] == pytest.approx(262.68 - 262.74, abs=0.03)


@pytest.mark.parametrize(
    ("source", "launch", "site", "sonde_type", "count", "temperature_k", "dewpoint_k"),
    [
        ("wmo-temp", "2021-04-06 02:28", "11240", "RS41", 3562, 245.65, 241.92),
        ("wmo-temp", "2009-12-04 11:32", "06447", "RS92", 55, 244.15, 221.11),
        ("wmo-temp", "2008-12-08 12:00", "71907", "RS92", 24, 228.10, 220.10),
        ("wmo-temp", "2025-02-23 10:45", "10954", "RS41", 449, 250.31, 248.40),
        ("wyoming-listing", "2019-01-01 00:00", "27199", None, 58, 237.05, 229.05),
        ("wyoming-listing", "2008-11-16 12:00", "94578", None, 116, 264.45, 263.05),
        ("wyoming-listing", "1976-03-04 00:00", "72349", None, 55, 257.05, 254.75),
        ("wyoming-listing", "2012-01-01 00:00", "82244", None, 69, 269.25, 254.25),
        ("wyoming-listing", "2010-12-09 12:00", "72681", None, 134, 252.25, nan),
        ("wyoming-listing", "1999-05-04 00:00", "72357", None, 32, 258.25, 254.25),
        ("wyoming-listing", "2023-05-22 12:00", "72357", None, 257, 261.85, 257.05),
        ("wyoming", "2011-12-31 23:32", "82244", None, 62, 269.25, 254.25),
        ("wyoming", "2010-12-09 11:06", "72681", None, 132, 252.25, 214.05),
        ("wyoming", "1999-05-03 23:02", "72357", None, 31, 258.25, 254.25),
        ("wyoming", "2023-05-22 11:04", "72357", None, 256, 261.85, 257.05),
    ],
)
def test_bufr_and_wyoming_at_500_hpa(levels, source, launch, site, sonde_type, count, temperature_k, dewpoint_k):
    found = levels(source, launch, site)
    level = found[found["pressure_hpa"] == 500].iloc[0]
    assert (len(found), level["sonde_type"] if sonde_type else None) == (count, sonde_type)
    assert list(level[["temperature_k", "dewpoint_k"]]) == pytest.approx([temperature_k, dewpoint_k], nan_ok=True)


def test_each_subset_of_a_message_is_a_station(ingested, levels):
    stations = ingested[0].query("FROM profiles WHERE time BETWEEN '2009-12-02' AND '2009-12-03 06:00' ORDER BY site")
    assert list(stations["site"]) == ["17030", "17062", "17095", "17130", "17281", "17351"]
    first = levels("wmo-temp", "2009-12-02 23:36", "17030").set_index("pressure_hpa")["temperature_k"]
    assert (len(first), 500 in first, first[[528, 457]].count()) == (45, False, 0)


def test_bufr_gives_the_balloons_place_and_time(levels):
    level = levels("wmo-temp", "2009-12-04 11:32").set_index("pressure_hpa").loc[933]
    assert list(level[["balloon_latitude", "balloon_longitude"]]) == pytest.approx([50.7986 + 0.0032, 4.3577 + 0.00986])
    assert (level["balloon_time"], level["surface_pressure_hpa"]) == (pd.Timestamp("2009-12-04 11:34:09"), 995.9)


def test_the_old_and_the_new_wyoming_file_of_an_ascent_count_once(ingested):
    pairs = ingested[0].query(
        "SELECT copy.source, kept.source, kept.site, kept.latitude FROM profiles_all copy "
        "JOIN profiles kept ON kept.profile_id = copy.duplicate_of ORDER BY kept.time"
    )
    places = [
        ("72357", 35.18),
        ("72681", 43.56),
        ("82244", -2.4333),
        ("72357", 35.18),
    ]  # the third from the station list
    assert pairs.to_numpy().tolist() == [["wyoming-listing", "wyoming", *place] for place in places]


@pytest.mark.parametrize(
    ("launch", "count", "height_m"), [("2021-04-12 12:00", 11, 18000), ("1935-07-02 22:00", 8, 535)]
)
def test_igras_wind_only_ascents_are_kept_and_marked(levels, launch, count, height_m):
    found = levels("igra", launch)
    assert (len(found), found["input_quality"][0], height_m in set(found["height_m"])) == (count, "wind_only", True)


def test_the_station_list_merges_with_the_sondes(ingested):
    assert ingested[1].counts["stations"] == 2788
    lindenberg = ingested[0].query("SELECT name, elevation_m, sondes FROM sites WHERE site = '10393'")
    assert lindenberg.to_numpy().tolist() == [["LINDENBERG", 112, 2]]  # both from GRUAN
    listed = ingested[0].query(
        "SELECT latitude, longitude, first_year, last_year FROM stored.stations WHERE name = 'LINDENBERG'"
    )
    assert listed.to_numpy().tolist() == [[52.2167, 14.1167, 1905, 2022]]


def test_of_all_real_reports_only_flagstaffs_is_doubted(ingested):
    """In 2008 it was reported at 36.22° N, a degree north of the station."""
    doubted = ingested[0].query("SELECT site, position_mark FROM stored.ascents WHERE position_mark IS NOT NULL")
    assert doubted.to_numpy().tolist() == [["72376", "reported far from its station"]]
