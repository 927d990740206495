import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest

from obscalc.engine.physics.humidity import specific_humidity_from_ecmwf_relative
from obscalc.ingest import ingest
from support.files import grib_message, put, saved, spectra
from support.iasi_files import write_netcdf

COLUMNS = "FROM profiles JOIN profile_levels USING (profile_id) WHERE kind = 'nwp' ORDER BY time, pressure_hpa"
BY_POINT_K = 250.0 + np.arange(15).reshape(3, 5)  # the footprint of `spectra` is nearest point 2 or 7
GRID = {"latitude": ("latitude", [11.0, 10, 9]), "longitude": ("longitude", np.arange(338.0, 343))}
HOURS = {"time": ("time", [21], {"units": "hours since 2020-03-25"})}
PRESSURE = {"level": ("level", [500], {"units": "millibars"})}
MODEL = {"level": ("level", [60], {"long_name": "model_level_number"})}
T = {"t": ("time level latitude longitude", BY_POINT_K[None, None], {"units": "K"})}


def seen(archive):
    put(archive, spectra(latitude=[10.1]))
    return archive.query(COLUMNS)


@pytest.mark.parametrize(
    ("names", "time", "place", "source", "levels", "index", "temperature_k", "humidity", "surface_hpa"),
    [
        (
            ["ERA-5_2018_03_27_T13_00_00"],
            "2018-03-27 13:00",
            (21.5, -107.25),
            "era5-pl",
            37,
            21,
            265.7965,
            5.9177e-4,
            None,
        ),
        (
            ["ERA-5_2019_11_17_T20_51_58"],
            "2019-11-17 20:52",
            (-2.65, -40.5),
            "era5-ml",
            137,
            95,
            267.2012,
            1.6575e-3,
            1007.694,
        ),
        (
            ["era5_reanalysis-2023-05-16T180000"],
            "2023-05-16 18:00",
            (39.79, 15.64),
            "era5-pl",
            37,
            21,
            254.238,
            1.0722e-3,
            None,
        ),
        (
            ["met-ecmwf-ml", "met-ecmwf-lnsp"],
            "2019-05-31 05:00",
            (90, 0),
            "era5-ml",
            11,
            10,
            222.2056,
            6.7774e-5,
            np.exp(11.5489) / 100,
        ),
        (
            ["met-ecmwf-sl", "met-ecmwf-pl"],
            "2019-05-31 05:00",
            (90, 0),
            "era5-pl",
            3,
            2,
            219.9568,
            5.7031e-5,
            1036.898979,
        ),
    ],
)
def test_real_fields_give_their_published_values(
    archive, data, names, time, place, source, levels, index, temperature_k, humidity, surface_hpa
):
    put(archive, spectra(time=pd.Timestamp(time), latitude=[place[0]], longitude=place[1]))
    for name in names:
        assert not ingest(archive, data / f"ecmwf/netcdf/{name}.nc").refused
    column = archive.query(COLUMNS)
    level = column.iloc[index]
    assert (len(column), level["source"], level["latitude"]) == (levels, source, place[0])
    assert level["temperature_k"] == pytest.approx(temperature_k, abs=1e-4)
    assert level["specific_humidity"] == pytest.approx(humidity, rel=1e-4)
    assert level["surface_pressure_hpa"] == pytest.approx(surface_hpa or np.nan, rel=1e-4, nan_ok=True)
    if levels == 137:  # ECMWF's table of L137
        assert column["pressure_hpa"].iloc[0] == pytest.approx(0.0100, abs=1e-4)
        assert column["pressure_hpa"].iloc[-1] / surface_hpa == pytest.approx(1012.0494 / 1013.25, rel=1e-5)
    if "2023" in time:
        assert column["ozone_ppmv"].iloc[0] == pytest.approx(4.54581369 * 28.9644 / 47.9982)


def test_ecmwfs_relative_humidity_gives_its_own_specific_humidity(data):
    with netCDF4.Dataset(data / "ecmwf/netcdf/era5_reanalysis-2023-05-16T180000.nc") as file:
        r, t, q = (np.asarray(file[name][0]) for name in "rtq")
        pressure_hpa = np.asarray(file["level"][:])[:, None, None]
    ratio = specific_humidity_from_ecmwf_relative(r, t, pressure_hpa) / q
    cold = (t < 245) & (pressure_hpa >= 250)  # over water, these would be a third too moist
    assert np.median(ratio[cold]) == pytest.approx(1, abs=0.01)
    assert np.median(ratio[t > 255]) == pytest.approx(1, abs=0.01)


def test_relative_humidity_stands_in_where_there_is_no_q(archive, tmp_path):
    warm = {
        "t": (T["t"][0], T["t"][1] * 0 + 293.15, {"units": "K"}),
        "r": (T["t"][0], T["t"][1] * 0 + 40, {"units": "%"}),
    }
    ingest(archive, write_netcdf(tmp_path / "file", GRID | HOURS | PRESSURE | warm))
    assert seen(archive)["relative_humidity_pct"][0] == pytest.approx(40, abs=0.1)


def test_the_two_halves_of_expver_are_joined_and_the_preliminary_one_is_marked(archive, tmp_path):
    packed = np.full((2, 2, 1, 3, 5), -32767, "i2")
    packed[0, 0], packed[1, 1] = 100, 200
    about = {"units": "K", "scale_factor": 0.01, "add_offset": 250.0, "_FillValue": -32767}
    variables = {"time": ("time", [21, 22], HOURS["time"][2]), "expver": ("expver", [1, 5])}
    variables["t"] = ("time expver level latitude longitude", packed, about)
    ingest(archive, write_netcdf(tmp_path / "file", GRID | PRESSURE | variables))
    assert [(row.temperature_k, list(row.marks)) for row in seen(archive).itertuples()] == [
        (251, []),
        (252, ["preliminary"]),
    ]


def test_a_zip_of_new_files_in_place_of_one(archive, tmp_path):
    new = GRID | {"valid_time": ("valid_time", [1585170000], {"units": "seconds since 1970-01-01"})}
    new |= {"expver": ("valid_time", ["0005"]), "number": ("", 0)}
    levels = {"pressure_level": ("pressure_level", [1000.0, 500], {"units": "hPa"})}
    levels["t"] = (
        "valid_time pressure_level latitude longitude",
        np.float32([[BY_POINT_K + 30, BY_POINT_K]]),
        {"units": "K"},
    )
    surface = {"skt": ("valid_time latitude longitude", [BY_POINT_K + 40], {"units": "K"})}
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as packed:
        for name, variables in {"levels": levels, "surface": surface}.items():
            packed.write(write_netcdf(tmp_path / name, new | variables), f"{name}.nc")
    ingest(archive, tmp_path / "download.nc")
    column = seen(archive)
    assert column[["pressure_hpa", "temperature_k", "skin_temperature_k"]].to_numpy().tolist() == [
        [500, 257, 297],
        [1000, 287, 297],
    ]
    assert list(column["marks"][0]) == ["preliminary"]


def test_a_forecast_counts_at_its_validity_time_and_the_shorter_one_wins(archive, tmp_path):
    hours = HOURS["time"][2]
    times = {
        "time": ("time", [0, 12], hours),
        "step": ("step", [9, 21]),
        "valid_time": ("time step", [[9, 21], [21, 33]], hours),
    }
    t = np.array([[240.0, 241], [242, 243]])[:, :, None, None] + np.zeros((3, 5))
    variables = {
        "isobaricInhPa": ("", 500.0, {"units": "hPa"}),
        "t": ("time step latitude longitude", t, {"units": "K"}),
    }
    ingest(archive, write_netcdf(tmp_path / "file", GRID | times | variables))
    assert seen(archive)[["source", "time", "temperature_k"]].to_numpy().tolist() == [
        ["ecmwf-pl", pd.Timestamp("2020-03-25 21:00"), 242]
    ]


def test_a_reduced_gaussian_grid_is_a_list_of_points(archive, tmp_path):
    points = {"latitude": ("values", [11.0, 11, 10, 10, 10]), "longitude": ("values", [339.0, 341, 339, 340, 341])}
    t = {"t": ("time level values", [[250.0 + np.arange(5)]], {"units": "K"})}
    ingest(archive, write_netcdf(tmp_path / "file", points | HOURS | PRESSURE | t))
    assert list(seen(archive)["temperature_k"]) == [253]


def test_surface_fields_may_be_in_grib_and_on_another_part_of_the_grid(archive, tmp_path):
    mars = {"setLocalDefinition": 1, "marsClass": "ea"}
    ingest(archive, write_netcdf(tmp_path / "levels", GRID | HOURS | PRESSURE | T))
    seen(archive)
    ingest(archive, saved(tmp_path, surface=grib_message("skt", 290 + np.arange(15), west=-21.0, **mars)))
    assert archive.query(COLUMNS)[["temperature_k", "skin_temperature_k"]].to_numpy().tolist() == [[257, 296]]


def test_a_few_model_levels_do_not_say_which_model_they_are_of(archive, tmp_path):
    surface = {"sp": ("time latitude longitude", np.full((1, 3, 5), 101_325.0), {"units": "Pa"})}
    path = write_netcdf(tmp_path / "file", GRID | HOURS | MODEL | T | surface)
    assert "--model-levels" in ingest(archive, path).refused[0].problem
    ingest(archive, path, model_levels=137, model="ifs")
    assert list(seen(archive).iloc[0][["source", "pressure_hpa"]]) == [
        "ifs-ml",
        pytest.approx(98.4164, abs=1e-3),
    ]  # ECMWF's table


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"t": (*T["t"][:2], {"units": "degF"})}, "unit 'degF'"),
        ({"t": T["t"][:2]}, "t has no unit"),
        ({"level": ("level", [500])}, "level has no unit"),
        ({"time": ("time", [21])}, "not a time since a date"),
        ({"number": ("", 3)}, "perturbed members"),
    ],
)
def test_what_cannot_be_known_is_refused(archive, tmp_path, change, cause):
    assert (
        cause
        in ingest(archive, write_netcdf(tmp_path / "file", GRID | HOURS | PRESSURE | T | change)).refused[0].problem
    )


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_a_file_that_lacks_its_last_bytes_is_refused(archive, tmp_path, form):
    whole = {"time": ("time", np.int32([21]), HOURS["time"][2]), "level": ("level", [500.0], {"units": "hPa"})}
    content = write_netcdf(tmp_path / "whole", GRID | whole | T, form).read_bytes()
    content = content.rstrip(b"\0")  # the library pads a small file
    assert "cut short" in ingest(archive, saved(tmp_path, cut=content[:-8])).refused[0].problem


def test_a_file_that_has_gone_is_reported_only_when_it_is_missed(archive, tmp_path):
    ingest(archive, path := write_netcdf(tmp_path / "file", GRID | HOURS | PRESSURE | T))
    assert len(seen(archive)) == 1
    path.unlink()
    assert put(archive, spectra(latitude=[10.2, 50.0])).warnings == []
    assert f"{path}: gone" in put(archive, spectra(latitude=[9.0])).warnings[0]
    assert len(archive.query(COLUMNS)) == 1
