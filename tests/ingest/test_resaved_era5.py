"""ERA5 that has been through xarray gives the same columns, or a refusal that names the cause."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from obscalc import engine
from obscalc.ingest import ingest
from obscalc.sql import Archive
from support.files import put, spectra
from support.model_files import COLUMNS, HOUR, LEVELS_HPA, at_500_hpa, era5, planted_k, written

TIMES = pd.date_range(HOUR - pd.Timedelta(hours=2), periods=4, freq="h")
SITES = {"latitude": [11.0, 9.0], "longitude": [-22.0, -19.0]}
CHANGES = {
    "fewer times": lambda fields: fields.sel(valid_time=TIMES[1:3]),
    "fewer levels": lambda fields: fields.isel(pressure_level=[0, 1]),
    "south first": lambda fields: fields.sortby("latitude"),
    "top first": lambda fields: fields.sortby("pressure_level"),
    "east to 360": lambda fields: fields.assign_coords(longitude=fields["longitude"] % 360),
    "transposed": lambda fields: fields.transpose("longitude", "pressure_level", ...),
    "double precision": lambda fields: fields.astype(float),
    "Celsius": lambda fields: fields.assign(t=(fields["t"].astype(float) - 273.15).assign_attrs(units="degC")),
    "pascals": lambda fields: fields.assign_coords(
        pressure_level=(100 * fields["pressure_level"]).assign_attrs(units="Pa")
    ),
    "joined in time": lambda fields: xr.concat([each for _, each in fields.groupby("valid_time")][::-1], "valid_time"),
}
LAST_CHANGES = {
    "none": lambda fields: fields,
    "one time": lambda fields: fields.sel(valid_time=HOUR),
    "old names": lambda fields: fields.rename(pressure_level="level", latitude="lat", longitude="lon"),
    "at sites": lambda fields: at_sites(fields, SITES["latitude"], SITES["longitude"]),
    "joined twice": lambda fields: xr.concat([fields, fields], "valid_time"),
    "no attributes": lambda fields: fields.drop_attrs(),
}
TIME_ENCODINGS = [
    {},
    {"units": "days since 1900-01-01", "dtype": "f8"},
    {"units": "hours since 1900-01-01", "dtype": "i4"},
    {"units": "minutes since 2020-03-25 12:00 +02:00", "dtype": "f4"},
    {"units": "milliseconds since 1970-01-01", "dtype": "f8"},
    {"units": "seconds since 1970-01-01", "dtype": "f4"},
    {"units": "days since 1900-01-01", "dtype": "f4"},
]
REFUSALS = {"joined twice": "several fields for one time", "no attributes": "has no unit"}


def at_sites(fields, latitudes, longitudes):
    places = {"latitude": xr.DataArray(latitudes, dims="site"), "longitude": xr.DataArray(longitudes, dims="site")}
    if fields["longitude"].min() > 0:
        places["longitude"] = places["longitude"] % 360
    return fields.sel(places)


@pytest.mark.slow
@settings(max_examples=30, phases=[Phase.generate])  # shrinking would take minutes
@given(
    changes=st.lists(st.sampled_from(list(CHANGES)), max_size=4, unique=True),
    last=st.sampled_from(list(LAST_CHANGES)),
    form=st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC"]),
    encodings=st.tuples(*[st.sampled_from(TIME_ENCODINGS)] * 2),
    expver=st.sampled_from(["0001", "0005"]),
)
def test_any_way_of_saving_gives_the_planted_columns(changes, last, form, encodings, expver):
    """Levels and surface fields are saved apart, each with its own unit of time."""
    fields = era5(TIMES, expver=expver)
    for change in changes:
        fields = CHANGES[change](fields)
    fields = LAST_CHANGES[last](fields)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("levels", "surface", "spectra")]
        for path, names, encoding in zip(paths, (["t", "q"], ["sp", "skt"]), encodings, strict=False):
            written(fields[names], path, format=form, encoding={"valid_time": dict(encoding)})
        spectra(time=HOUR + pd.Timedelta(minutes=10), **SITES).to_parquet(paths[2])
        archive = Archive(Path(folder, "archive"))
        summary = ingest(archive, paths)
        found = archive.query(COLUMNS)
    if last in REFUSALS:
        assert [REFUSALS[last] in file.problem for file in summary.refused] == [True, True]
        assert found.empty
        return
    assert (summary.refused, summary.warnings) == ([], [])
    levels_hpa = LEVELS_HPA[:2] if "fewer levels" in changes else LEVELS_HPA
    expected = [
        [*place, level_hpa, planted_k(21, level_hpa, *place), 2.0**-14, 1000, planted_k(21, 850, *place) + 10]
        for place in sorted(zip(*SITES.values(), strict=True))
        for level_hpa in sorted(levels_hpa)
    ]
    np.testing.assert_allclose(found.iloc[:, 2:-1], expected, rtol=1e-12)
    labels = {(row.source, row.time, *row.marks) for row in found.itertuples()}
    assert labels == {("era5-pl", HOUR, *["preliminary"] * (expver == "0005"))}


@pytest.mark.parametrize(
    "name", ["ERA-5_2018_03_27_T13_00_00", "ERA-5_2019_11_17_T20_51_58", "era5_reanalysis-2023-05-16T180000"]
)
def test_a_real_file_gives_the_same_column_when_a_piece_of_it_is_saved_again(data, tmp_path, name):
    original = data / f"ecmwf/netcdf/{name}.nc"
    fields = xr.load_dataset(original)
    place = {axis: [float(fields[axis][2])] for axis in ("latitude", "longitude")}
    piece = fields.isel(latitude=slice(3, 0, -1), longitude=slice(1, 4)).transpose("level", ...).drop_encoding()
    days = {"time": {"units": "days since 1900-01-01", "dtype": "f8"}}
    columns = []
    for number, path in enumerate([original, written(piece, tmp_path / "piece", encoding=days)]):
        archive = Archive(tmp_path / f"archive-{number}")
        ingest(archive, path)
        put(archive, spectra(time=fields["time"].to_numpy()[0], **place))
        columns.append(archive.query(COLUMNS))
    assert len(columns[0]) in (37, 137)
    pd.testing.assert_frame_equal(*columns, rtol=1e-9)


def test_levels_stamped_a_microsecond_early_keep_their_surface_fields(archive, tmp_path):
    early = ("valid_time", [HOUR.value - 1000], {"units": "nanoseconds since 1970-01-01"})
    levels = era5()[["t"]].assign_coords(valid_time=early)
    ingest(archive, [written(levels, tmp_path / "levels"), written(era5()[["sp"]], tmp_path / "surface")])
    put(archive, spectra(latitude=[10.1]))
    assert list(archive.query(COLUMNS).iloc[0][["time", "surface_pressure_hpa"]]) == [HOUR, 1000]


def test_times_that_single_precision_has_spoilt_are_refused(archive, tmp_path):
    since_long_ago = ("valid_time", np.float32([43_913.89]), {"units": "days since 1900-01-01"})  # 21:20, roughly
    path = written(era5().assign_coords(valid_time=since_long_ago), tmp_path / "file")
    assert "holds times only to 169 s" in ingest(archive, path).files[0].problem


@pytest.mark.parametrize(
    ("latitudes", "longitudes", "as_list"),
    [
        ([10.0, 16.0, 36.5], [-20.0, -13.0, -97.5], True),
        ([10.0, 16.0, 36.5], [-20.0, -13.0, -97.5], False),  # each latitude with each longitude
        ([10.0, 16.0], [-20.0, -14.0], False),
        ([10.0, 10.0, 10.0], [-20.0, -10.0, 0.0], True),
        ([10.0, 20.0, 20.0, 30.0], [-20.0, 5.0, 5.5, 100.0], True),
    ],
)
def test_columns_cut_out_at_sites_reach_only_as_far_as_a_tables(archive, tmp_path, latitudes, longitudes, as_list):
    fields = era5(latitudes=np.unique(latitudes), longitudes=np.unique(longitudes))
    summary = ingest(archive, written(at_sites(fields, latitudes, longitudes) if as_list else fields, tmp_path / "f"))
    assert "columns at sites" in str(summary.files[0].notes)
    put(archive, spectra(latitude=[10.0, 10.8, 11.0, 10.0], longitude=[-20.0, -20.0, -20.0, -17.0]))
    engine.collocate(archive)
    assert at_500_hpa(archive) == [["era5-pl", 250]]
    assert sorted(archive.query("FROM matchups")["distance_km"]) == pytest.approx([0, 0.8 * 111.2], abs=0.1)


def test_a_coarse_grid_is_still_a_grid(archive, tmp_path):
    ingest(archive, written(era5(latitudes=[15, 10, 5], longitudes=[-25, -20, -15]), tmp_path / "file"))
    put(archive, spectra(latitude=[12.0], longitude=-20.0))
    assert engine.collocate(archive)[0].matchups == 1
