"""Level 2 pixels are taken many at once, and give the rows that they would give one by one."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from obscalc.ingest import ingest
from obscalc.ingest.product_rows import product_rows
from obscalc.ingest.profile_rows import level_lists, profile_rows
from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import Damage, PixelProfiles, Products, ReadOptions
from obscalc.sql import Archive
from obscalc.sql.columns import conformed
from support import iasi_files as iasi


@pytest.fixture(scope="module")
def layout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layout")
    (folder / "l2.nat").write_bytes(iasi.native_level_2(iasi.level_2_line()))
    ingest(folder / "archive", folder / "l2.nat")
    with Archive(folder / "archive").snapshot() as snapshot:
        return snapshot.layout("profiles")


def records_of(path):
    return list(reader_for(path).records(path, ReadOptions()))


def sources_in(path):
    return [each for record in records_of(path) if isinstance(record, Products) for each in record.sources]


def assert_same_both_ways(given, layout):
    rows = list(profile_rows(list(given.one_by_one()), ["file"]))
    plain = dict(pd.DataFrame([row.head for row in rows]).items()) | level_lists(rows)
    plain.setdefault("level_marks", pa.array([[]] * len(rows)))
    fast = product_rows(given, ["file"], simulated=False)
    assert conformed(fast, layout).to_pylist() == conformed(plain, layout).to_pylist()


@pytest.mark.parametrize("version", [3, 4])
def test_native_pixels_give_the_same_rows_both_ways(tmp_path, layout, version):
    (path := tmp_path / "l2.nat").write_bytes(iasi.native_level_2(iasi.level_2_line(version=version), version=version))
    sources = sources_in(path)
    assert len(sources) == version - 2
    for each in sources:
        assert_same_both_ways(each, layout)


@pytest.mark.parametrize("name", ["eum_iasi_twt.bufr", "itwt_233.bufr"])
def test_real_pixels_give_the_same_rows_both_ways(data, layout, name):
    sources = sources_in(data / "iasi/l2" / name)
    assert sources
    for each in sources:
        assert_same_both_ways(each, layout)


def test_odd_pixels_give_the_same_rows_both_ways(layout):
    """Levels in any order or repeated, columns with holes or no value, and impossible values everywhere."""
    random, shape = np.random.default_rng(0), (600, 6)

    def with_holes(values):
        return np.where((random.random(shape) < 0.2) | (random.random((shape[0], 1)) < 0.2), np.nan, values)

    pressure_hpa = random.choice([0.5, 100, 200, 250, 300, 500, 700, 850, 1000, 1200], shape)
    pressure_hpa[:200].sort(axis=1)
    pressure_hpa[:100] = pressure_hpa[:100, ::-1]
    levels = {
        "pressure_hpa": pressure_hpa,
        "ozone_ppmv": with_holes(random.uniform(-1, 32, shape)),
        "temperature_k": with_holes(random.uniform(140, 355, shape)),
        "specific_humidity": with_holes(random.choice([-0.0, 0.0, 1e-6, 1e-5, 0.07], shape)),
    }
    levels["temperature_k"][:, 2] = random.choice([250.0, 360.0], shape[0])
    is_level = (random.random(shape) < 0.6) | (np.arange(shape[1]) == 2)
    choices = {
        "time": pd.to_datetime(["2020-03-25 21:30:00.000", "2020-03-25 21:30:02.850"]).as_unit("us"),
        "latitude": [-0.0, -1e-8, 12.3456789],
        "longitude": [-180.0, 180.0, 359.1234567, 3.0],
        "surface_pressure_hpa": [np.nan, 120.0, 280.0, 1000.0, 1200.0],
        "skin_temperature_k": [np.nan, 100.0, 290.0, 401.0],
        "land_fraction": [np.nan, 0.0, 1.0],
        "cloudiness": [None, "clear"],
        "quality": ["good", "rejected"],
    }
    heads = pd.DataFrame({name: random.choice(values, shape[0]) for name, values in choices.items()})
    heads["fov_id"] = [f"20200325T213000-A{pixel:03d}" for pixel in heads.index]
    assert_same_both_ways(PixelProfiles("iasi-l2", "rank", heads, levels, is_level), layout)


def test_the_flags_of_a_pixel_leave_out_those_that_are_missing(tmp_path):
    line = bytearray(iasi.level_2_line())
    line[206_547] = 255  # FLG_LANSEA of the first pixel
    (path := tmp_path / "l2.nat").write_bytes(iasi.native_level_2(bytes(line)))
    first, second = map(json.loads, sources_in(path)[1].heads["producer_flags"][:2])
    assert "FLG_LANSEA" not in first
    assert (second["FLG_LANSEA"], second["FLG_RETCHECK"], second["FG_QI_ATMOSPHERIC_TEMPERATURE"]) == (1, 301, 1.5)


def test_a_wrong_unit_costs_only_its_eight_scan_lines(tmp_path):
    lines = [bytearray(iasi.level_2_line(number)) for number in range(26)]
    for line in lines[8:16]:
        line[22 : 22 + 2 * 120 * 101] = np.full(120 * 101, 2000, ">u2").tobytes()  # a first guess of 20 K
    (path := tmp_path / "l2.nat").write_bytes(iasi.native_level_2(*map(bytes, lines)))
    records = records_of(path)
    [damage] = [record.message for record in records if isinstance(record, Damage)]
    assert damage.startswith("scan lines 9 to 16: the temperature of iasi-l2-fg is about 20 K")
    assert sum(len(record.footprints) for record in records if isinstance(record, Products)) == 18 * 120
