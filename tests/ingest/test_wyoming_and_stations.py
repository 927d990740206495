import re
from datetime import datetime

import numpy as np
import pytest

from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import NOMINAL_LAUNCH, Damage, Profiles, ReadOptions
from support.files import saved
from support.sonde_files import CELSIUS, HPA, STATION_LIST, wyoming_csv, wyoming_present_page


def records(folder, text):
    [path] = saved(folder, file=text)
    return list(reader_for(path).records(path, ReadOptions()))


def profiles(folder, text):
    return [each for record in records(folder, text) if isinstance(record, Profiles) for each in record.profiles]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("other", [{"place": "-77.3000,38.9000"}, {"time": "2016-02-29 23:22:00"}])
def test_joined_downloads_that_are_close_in_time_and_place_stay_two_soundings(tmp_path, other, step):
    header, *rows = wyoming_csv().splitlines(True) + wyoming_csv(**other).splitlines(True)[1:]
    found = profiles(tmp_path, header + "".join(rows[::step]))
    assert [list(each.pressure_hpa) for each in found] == [list(HPA)] * 2


@pytest.mark.parametrize("spike", [" 990.0", "  10.0"])
def test_a_spike_in_pressure_starts_no_sounding(tmp_path, spike):
    assert [len(each.pressure_hpa) for each in profiles(tmp_path, wyoming_csv().replace(" 400.0", spike))] == [12]


def test_a_fill_value_in_a_download_is_missing(tmp_path):
    [found] = profiles(tmp_path, wyoming_csv().replace(",     ,", ",-9999,"))
    assert np.isnan(found.height_m).all()


def test_a_column_that_the_user_added_to_a_download_is_read(tmp_path):
    text = wyoming_csv().replace("m/s\n", "m/s,simulated\n").replace(" 2.1\n", " 2.1,true\n")
    assert [each.simulated for each in profiles(tmp_path, text)] == [True]


def test_a_station_pasted_from_a_web_page_is_read(tmp_path):
    first, second, _ = STATION_LIST.splitlines(True)
    [stations] = records(tmp_path, first + second.replace(" ", "\xa0"))
    assert stations.rows[["site", "elevation_m"]].to_numpy().tolist() == [["72403", 88.4], ["72405", 20.0]]


@pytest.mark.parametrize(
    "resave",
    [
        lambda page: page,
        lambda page: page.replace("\n", "\r\n").encode("utf-16"),
        lambda page: re.sub("<[^>]*>", "", page.replace("</TD>", " ")),
        lambda page: re.sub("<[^>]*>", lambda tag: tag[0].lower(), page).replace(">\n<", "><"),
        lambda page: page.replace(" ", "\xa0").replace("<!DOCTYPE\xa0html>", ""),
        lambda page: page.replace("<BODY>", "<HEAD><STYLE>" + "p { margin: 0 }\n" * 2000 + "</STYLE></HEAD><BODY>"),
    ],
    ids=["as served", "UTF-16", "copied as text", "saved by a browser", "no-break spaces", "with long styles"],
)
def test_the_present_list_page(tmp_path, resave):
    [found] = profiles(tmp_path, resave(wyoming_present_page()))
    assert (found.site, found.site_name, found.time) == ("72403", "STERLING, VA", datetime(2016, 3, 1))
    assert ([found.latitude, found.longitude], found.marks) == (pytest.approx([38.98, -77.49]), (NOMINAL_LAUNCH,))
    assert list(found.pressure_hpa) == list(HPA)
    assert np.c_[found.temperature_k, found.dewpoint_k + 5] == pytest.approx(np.c_[CELSIUS, CELSIUS] + 273.15)


def test_of_joined_present_pages_only_one_that_is_cut_is_lost(tmp_path):
    pages = [wyoming_present_page(day) for day in ("01", "02", "03")]
    first, damage, last = records(tmp_path, pages[0] + pages[1].partition("  500.0")[0] + pages[2])
    assert [each.profiles[0].time.day for each in (first, last)] == [1, 3]
    assert isinstance(damage, Damage) and "cut short" in damage.message


def test_a_present_page_that_knows_no_position_gives_none(tmp_path):
    assert np.isnan(profiles(tmp_path, wyoming_present_page(latitude="-99.990"))[0].latitude)


def test_a_download_whose_times_a_spreadsheet_made_serial_dates(tmp_path):
    assert profiles(tmp_path, wyoming_csv(time="42429.95972"))[0].time == datetime(2016, 2, 29, 23, 2)
