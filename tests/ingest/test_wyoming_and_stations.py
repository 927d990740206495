import numpy as np
import pytest

from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import Profiles, ReadOptions
from support.files import saved
from support.sonde_files import HPA, STATION_LIST, wyoming_csv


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
