"""Made-up ascents in ARM's format: its quality flags, and launches that were joined."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from obscalc.errors import BadInput
from obscalc.ingest import ingest
from obscalc.ingest.readers import reader_for
from obscalc.ingest.readers.arm import FLAGGED
from obscalc.ingest.records import Profiles, ReadOptions, Remark, Skipped

LAUNCH = pd.Timestamp("2019-01-01 05:32")
COUNT = 300
HPA = np.round(1000 * np.exp(-np.arange(COUNT) / 100), 2)
CELSIUS = 20 - np.arange(COUNT) / 4
TESTS = {1: "missing_value", 2: "less than the valid_min", 3: "greater than the valid_max", 4: "exceeds valid_delta"}


def ascent(launch=LAUNCH, warmer_k=0.0, latitude=36.61):
    """As ARM writes it, with a sample every ten seconds."""
    offset_s = 10.0 * np.arange(COUNT)
    sensed = {
        "pres": (HPA, "hPa"),
        "tdry": (CELSIUS + warmer_k, "C"),
        "dp": (CELSIUS - 5, "C"),
        "rh": (0 * HPA + 60, "%"),
    }
    variables = {name: ("time", values.copy(), {"units": unit}) for name, (values, unit) in sensed.items()}
    variables |= {f"qc_{name}": ("time", np.zeros(COUNT, np.int32)) for name in sensed}
    variables |= {"lat": ("time", 0 * HPA + latitude), "lon": ("time", 0 * HPA - 97.49)}
    variables["base_time"] = ((), np.int32(launch.timestamp()), {"units": "seconds since 1970-1-1 0:00:00 0:00"})
    variables["time_offset"] = ("time", offset_s, {"units": f"seconds since {launch} 0:00"})
    clock_s = offset_s + (launch - launch.floor("D")).total_seconds()
    clock = ("time", clock_s, {"units": f"seconds since {launch.floor('D')} 0:00"})
    return xr.Dataset(variables, {"time": clock}, {"site_id": "sgp", "facility_id": "C1: Lamont"})


def assessed(prefix, assessments):
    described = {f"{prefix}_{bit}_description": text for bit, text in TESTS.items()}
    return described | {f"{prefix}_{bit}_assessment": text for bit, text in zip(TESTS, assessments, strict=True)}


def records(folder, file):
    file.to_netcdf(path := folder / "arm.nc")
    return list(reader_for(path).records(path, ReadOptions()))


def profiles(folder, file):
    return [each for record in records(folder, file) if isinstance(record, Profiles) for each in record.profiles]


def missing(values):
    return np.flatnonzero(np.isnan(values)).tolist()


@pytest.mark.parametrize("place", ["in the file", "on the variable", "as masks", "nowhere"])
def test_a_bad_value_is_left_out_and_a_suspect_one_is_kept(tmp_path, place):
    file, assessments = ascent(), ["Bad", "Bad", "Bad", "Indeterminate"]
    file["qc_tdry"][[10, 20, 30, 40]] = [4, 8, 8 | 2, 64]  # the last bit has no description
    if place == "in the file":
        file.attrs |= assessed("qc_bit", assessments)
    elif place == "on the variable":
        file["qc_tdry"].attrs |= assessed("bit", assessments)
    elif place == "as masks":
        file["qc_tdry"].attrs |= {"flag_masks": [1, 2, 4, 8], "flag_assessments": assessments}
    skipped, remark, found = records(tmp_path, file)
    [profile] = found.profiles
    assert missing(profile.temperature_k) == missing(profile.dewpoint_k) == [10, 30, 40]
    assert (profile.temperature_k[20], profile.marks) == (288.15, (FLAGGED,))
    assert skipped == Skipped("values that ARM's flags rule out", 6)
    assert remark == Remark("1 values that ARM flags as only suspect were kept.")


def test_the_files_own_assessment_counts(tmp_path):
    file = ascent().assign_attrs(assessed("qc_bit", ["Bad", "Bad", "Indeterminate", "Bad"]))
    file["qc_pres"][[10, 20]] = [4, 8]
    assert missing(profiles(tmp_path, file)[0].pressure_hpa) == [20]


@pytest.mark.parametrize("flag", ["qc_rh", "qc_dp"])
def test_a_bad_humidity_does_not_come_back_from_its_twin(archive, tmp_path, flag):
    file = ascent()
    file[flag][10] = 4
    file.to_netcdf(path := tmp_path / "arm.nc")
    ingest(archive, path)
    levels = archive.query("FROM profile_levels ORDER BY elapsed_s")
    assert [missing(levels[name]) for name in ("specific_humidity", "relative_humidity_pct", "dewpoint_k")] == [
        [10]
    ] * 3
    assert missing(levels["temperature_k"]) == []


def test_only_at_the_tropopause_is_air_under_arms_limit_kept(tmp_path):
    file = ascent()
    file["tdry"][[10, 240]], file["qc_tdry"][[10, 240]] = -91.0, 2  # at 905 and 91 hPa
    [profile] = profiles(tmp_path, file)
    assert (missing(profile.temperature_k), profile.temperature_k[240]) == ([10], 182.15)


def joined(parts, decode):
    return xr.concat([xr.decode_cf(part) if decode else part for part in parts], "time", data_vars="all")


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize("drop", [[], ["time"]])
@pytest.mark.parametrize("later_s", [10 * COUNT, 6 * 3600, 86_400], ids=["at once", "that day", "the next day"])
def test_joined_launches_are_read_apart(tmp_path, decode, drop, later_s):
    later = LAUNCH + pd.Timedelta(seconds=later_s)
    found = profiles(tmp_path, joined([ascent(), ascent(later, 3.0)], decode).drop_vars(drop))
    assert [each.time for each in found] == [LAUNCH, later]
    assert np.array([each.temperature_k for each in found]) == pytest.approx(np.add.outer([273.15, 276.15], CELSIUS))


def test_a_launch_from_another_place_does_not_take_the_first_ones_site(tmp_path):
    parts = [ascent(), ascent(LAUNCH + pd.Timedelta(minutes=1), latitude=38.3)]
    assert [(each.site, each.latitude) for each in profiles(tmp_path, joined(parts, True))] == [
        ("sgpC1", 36.61),
        (None, 38.3),
    ]


@pytest.mark.parametrize(
    ("later", "decode", "cause"), [("1min", True, "overlap in time"), ("30h", False, "their days are lost")]
)
def test_joined_launches_that_cannot_be_told_apart_are_refused(tmp_path, later, decode, cause):
    file = joined([ascent(), ascent(LAUNCH + pd.Timedelta(later))], decode).drop_vars(["base_time", "time_offset"])
    with pytest.raises(BadInput, match=cause):
        records(tmp_path, file)


@pytest.mark.parametrize("wrong_hpa", [5.0, 1050.0])
@pytest.mark.parametrize("length", [1, 8])
def test_a_faulty_pressure_and_a_pause_start_no_launch(tmp_path, wrong_hpa, length):
    file = ascent()
    file["pres"][50 : 50 + length] = wrong_hpa
    assert len(profiles(tmp_path, file.drop_isel(time=range(100, 120)))) == 1
