"""Model columns and products pass the checks that sondes pass."""

import netCDF4
import numpy as np
import pytest

from obscalc import engine
from obscalc.ingest import ingest
from support import iasi_files as iasi
from support.files import grib_message, profile, put, saved, spectra
from support.model_files import COLUMNS, HOUR, at_500_hpa, era5, written

MARKED = "SELECT pressure_hpa, level_marks FROM profile_levels WHERE level_marks IS NOT NULL"
AT_THE_FOOTPRINT = {"latitude": 10, "longitude": -20}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("t", -23.15, "t is about -23."), ("t", 0.25, "t is about 0.25 K"), ("q", 5, "q is"), ("sp", 1000, "sp is")],
)
@pytest.mark.parametrize("form", ["netCDF", "GRIB"])
def test_a_field_in_a_wrong_unit_is_refused(archive, tmp_path, form, name, value, cause):
    fields = era5(warmer_k=1)
    fields[name][...] = value
    if form == "GRIB":
        saved(tmp_path, wrong=grib_message(name, value, None if name == "sp" else 500))
    else:
        written(fields, tmp_path / "wrong")
    spectra(latitude=[10.1]).to_parquet(tmp_path / "spectra")
    summary = ingest(archive, [written(era5(), tmp_path / "sound"), tmp_path / "wrong", tmp_path / "spectra"])
    assert cause in summary.files[1].problem
    assert at_500_hpa(archive) == [["era5-pl", 250]]


def spoilt(folder):
    fields = era5()
    fields["t"].loc[AT_THE_FOOTPRINT | {"pressure_level": 500}] = -23.15
    fields["q"].loc[AT_THE_FOOTPRINT | {"pressure_level": 850}] = 5
    fields["sp"].loc[AT_THE_FOOTPRINT] = 1000
    fields["skt"].loc[AT_THE_FOOTPRINT] = 15
    return written(fields, folder / "spoilt")


def test_a_few_impossible_values_of_a_model_are_marked_and_left_out_of_statistics(archive, tmp_path):
    put(archive, profile(time=HOUR, latitude=10.0, longitude=-20.0))
    summary = ingest(archive, spoilt(tmp_path))
    assert "1 profiles of era5-pl are marked 'impossible values'" in str(summary.warnings)
    column = archive.query(COLUMNS).iloc[0]
    assert set(column["marks"]) == {"impossible values", "impossible surface pressure", "impossible skin temperature"}
    assert column[["surface_pressure_hpa", "skin_temperature_k"]].isna().all()
    marks = dict(archive.query(MARKED).to_numpy())
    assert (marks[850], marks[500].split(",")[0]) == ("impossible humidity", "impossible temperature")
    assert engine.validate(archive, "era5-pl", "sonde").pairs == 1
    biases = archive.query("SELECT bias FROM validation_statistics WHERE variable = 'temperature'")["bias"].dropna()
    assert len(biases) and biases.abs().max() < 15


def test_an_impossible_value_does_not_replace_a_possible_one(archive, tmp_path):
    put(archive, spectra(latitude=[10.1]))
    for path in (written(era5(), tmp_path / "sound"), spoilt(tmp_path)):
        ingest(archive, path)
    assert list(archive.query(COLUMNS).iloc[1])[5:-1] == [250, 2.0**-14, 1000, 288]
    assert archive.query(MARKED).empty


def level_2_with(path, **changes):
    """Each change is an index and the values to store there."""
    with netCDF4.Dataset(iasi.netcdf_level_2(path), "a") as file:
        file.set_auto_maskandscale(False)
        for name, (index, value) in changes.items():
            file[name][index] = value
    return path


@pytest.mark.parametrize(
    ("name", "stored", "cause"),
    [
        ("fg_atmospheric_temperature", 1500, "temperature of iasi-l2-fg is about 15 K"),
        ("atmospheric_water_vapor", 5, "humidity of iasi-l2 is"),
    ],
)
def test_a_product_in_a_wrong_unit_is_refused(archive, tmp_path, name, stored, cause):
    summary = ingest(archive, level_2_with(tmp_path / "file", **{name: (..., stored)}))
    assert (summary.files[0].status, summary.counts) == ("refused", {})
    assert cause in summary.files[0].problem


def test_a_few_impossible_values_of_a_product_are_marked(archive, tmp_path):
    path = level_2_with(
        tmp_path / "file",
        atmospheric_temperature=(np.s_[0, 0, 40], 1500),
        atmospheric_water_vapor=(np.s_[0, 0, 85], 5),
        atmospheric_ozone=(np.s_[0, 0, 86], 1e-3),
        surface_pressure=(np.s_[0, 0], 1000),
        surface_temperature=(np.s_[0, 0], 15),
    )
    ingest(archive, path)
    first = archive.query("FROM profiles WHERE source = 'iasi-l2' ORDER BY fov_id").iloc[0]
    assert set(first["marks"]) == {"impossible values", "impossible surface pressure", "impossible skin temperature"}
    marks = dict(archive.query(f"{MARKED} AND profile_id = $1", [first["profile_id"]]).to_numpy())
    assert "impossible temperature" in marks[500]
    assert (marks[950], marks[960]) == ("impossible humidity", "impossible ozone")


@pytest.mark.parametrize("name", ["itwt_233.bufr", "eum_iasi_twt.bufr"])
def test_real_products_get_no_mark(archive, data, name):
    assert ingest(archive, data / "iasi/l2" / name).warnings == []
    assert archive.query(MARKED).empty
