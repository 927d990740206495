"""Real ARM and GRUAN files, saved again by xarray, give the rows that they gave before, or a refusal with its cause."""

import re
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from obscalc.errors import BadInput
from obscalc.ingest.profile_rows import profile_row
from obscalc.ingest.readers import reader_for
from obscalc.ingest.readers.balloon import AFTER_LAUNCH
from obscalc.ingest.records import Profiles, ReadOptions

DARWIN = [
    f"arm/darwin_series/twpsondewnpnC3.b1.200601{launch}00.custom.cdf" for launch in ("21.0515", "21.2316", "23.1716")
]
LAMONT = "arm/sgpsondewnpnC1.b1.20190101.053200.cdf"
GRUAN = [
    "gruan/PAY-RS-01_2_RS41-GDP_001_20170712T000000_1-002-001.nc",
    "gruan/PAY-RS-01_2_RS92-GDP_002_20170712T000000_1-000-001.nc",
    "gruan/LIN-RS-01_2_RS41-GDP_001_20170303T120000_1-004-002.nc",
    "gruan/LIN-RS-01_2_RS92-GDP_002_20110101T120000_1-000-001.nc",
]
READ = re.compile(r"base_time|time_offset|(qc_|u_)?(press?|tdry|temp|dp|rh)(_uc)?|lat|lon|alt|geopot|alt_gph")
LEVELS = ("pressure_hpa", "temperature_k", "relative_humidity_pct", "height_m", "temperature_uncertainty_k")
CAUSES = "joins an RS92|launches, and GRUAN|overlap in time|new dimension|contradict|single precision|days are lost"


def profiles_in(path):
    found = reader_for(path).records(path, ReadOptions())
    return [each for record in found if isinstance(record, Profiles) for each in record.profiles]


@cache
def original(path):
    [profile] = profiles_in(path)
    return profile


@cache
def opened(path, decode_times):
    with xr.open_dataset(path, decode_times=decode_times, decode_timedelta=False) as file:
        return file[[name for name in file.variables if READ.fullmatch(name)]].load()


class Saving(NamedTuple):
    decode_times: bool = True
    samples: slice = slice(None)
    join: str = "all"
    sort: bool = False
    drop: str = ""
    time_unit: str | None = None
    time_type: str = "float64"
    format: str = "NETCDF4"
    by_where: bool = False


def subset(file, saving):
    if saving.by_where:  # which spreads base_time over the samples, and makes floats of the flags
        return file.where(file["time"].isin(file["time"][saving.samples]), drop=True)
    return file.isel(time=saving.samples)


def joined(parts, how):
    if len(parts) == 1:
        return parts[0]
    if how == "stack":
        return xr.concat(parts, "launch", data_vars="all", coords="all", join="outer")
    return xr.concat(parts, "time", data_vars=how, coords="minimal", compat="override")


def save_again(paths, saving, target):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parts = [subset(opened(path, saving.decode_times), saving) for path in paths]
        file = joined(parts, saving.join).drop_vars(saving.drop.split(), errors="ignore").copy()
        file = file.sortby("time") if saving.sort else file
        for variable in file.variables.values():
            if "missing_value" in variable.encoding:  # xarray refuses to write both
                variable.encoding.pop("_FillValue", None)
            if variable.dtype.kind == "M" and saving.time_unit:
                variable.encoding = {"units": saving.time_unit, "dtype": saving.time_type}
        file.to_netcdf(target, format=saving.format, unlimited_dims=[])
    return target


def assert_same_rows(found, paths, samples):
    expected = sorted((original(path) for path in paths), key=lambda each: each.time)
    assert len(found) == len(expected)
    for got, whole in zip(sorted(found, key=lambda each: each.time), expected, strict=True):
        kept = np.sort(np.arange(len(whole.pressure_hpa))[samples])
        for name in (name for name in LEVELS if getattr(whole, name) is not None):
            np.testing.assert_allclose(getattr(got, name), getattr(whole, name)[kept], rtol=1e-6, err_msg=name)
        late_s = (got.time - whole.time).total_seconds()
        np.testing.assert_allclose(got.elapsed_s + late_s, whole.elapsed_s[kept], atol=0.5)
        assert got.site in (whole.site, None) and got.serial_number in (whole.serial_number, None)
        if whole.elapsed_s[kept[0]] < 1:
            assert abs(late_s) < 0.5
            assert (got.latitude, got.longitude) == (whole.latitude, whole.longitude)
            assert got.surface_pressure_hpa == pytest.approx(whole.surface_pressure_hpa, abs=6, nan_ok=True)
        else:
            assert AFTER_LAUNCH in got.marks and np.isnan(got.surface_pressure_hpa)
            assert abs(late_s) < 0.5 or len(paths) > 1  # a joined file may hold the launch time of only one


SAVINGS = st.builds(
    Saving,
    decode_times=st.booleans(),
    samples=st.builds(slice, st.sampled_from([0, 200]), st.sampled_from([None, 500]), st.sampled_from([1, 7]))
    | st.just(slice(None, None, -1)),
    join=st.sampled_from(["all", "minimal", "stack"]),
    sort=st.booleans(),
    drop=st.sampled_from(["", "base_time", "base_time time_offset"]),
    time_unit=st.sampled_from(
        [None, "seconds since 1970-01-01", "days since 1900-01-01", "hours since 2006-01-21 06:00:00+06:00"]
    ),
    time_type=st.sampled_from(["float64", "float64", "float32"]),
    format=st.sampled_from(["NETCDF4", "NETCDF3_64BIT"]),
    by_where=st.booleans(),
)


@pytest.mark.slow
@pytest.mark.parametrize("names", [[*DARWIN, LAMONT], GRUAN], ids=["ARM", "GRUAN"])
@settings(max_examples=60)
@given(saving=SAVINGS, order=st.permutations(range(4)), count=st.sampled_from([1, 1, 2, 3]))
def test_the_same_rows_or_a_refusal_that_names_the_cause(data, tmp_path_factory, names, saving, order, count):
    paths = [data / "sondes" / names[index] for index in order[:count]]
    target = save_again(paths, saving, tmp_path_factory.mktemp("xarray") / "saved.nc")
    try:
        found = profiles_in(target)
    except BadInput as refusal:
        assert re.search(CAUSES, str(refusal))
        is_plain_join = names is not GRUAN and saving.decode_times and saving.join != "stack"
        assert (count > 1 and not is_plain_join) or saving.time_type == "float32"
    else:
        assert_same_rows(found, paths, saving.samples)


@pytest.mark.parametrize("saving", [Saving(), Saving(join="minimal"), Saving(decode_times=False), Saving(sort=True)])
def test_joined_arm_launches_are_read_apart(data, tmp_path, saving):
    paths = [data / "sondes" / name for name in DARWIN]
    found = profiles_in(save_again(paths, saving, tmp_path / "joined.nc"))
    assert_same_rows(found, paths, slice(None))
    assert [each.time for each in found] == list(
        pd.to_datetime(["2006-01-21 05:15", "2006-01-21 23:16", "2006-01-23 17:16"])
    )
    assert [each.site for each in found] == ["94120"] * 3


@pytest.mark.parametrize("name", [DARWIN[0], LAMONT, *GRUAN[:2]])
def test_a_file_that_is_only_saved_again_is_the_profile_that_the_archive_has(data, tmp_path, name):
    path = data / "sondes" / name
    [again] = profiles_in(save_again([path], Saving(format="NETCDF3_64BIT"), tmp_path / "saved.nc"))
    assert profile_row(again, []).head["profile_id"] == profile_row(original(path), []).head["profile_id"]
