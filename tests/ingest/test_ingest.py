import bz2
import gzip
import hashlib
import io
import os
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from obscalc.ingest import ingest
from obscalc.sql import Archive
from support import iasi_files as iasi
from support import sonde_files as sonde
from support.files import grib_message, profile, put, saved, spectra


def data_files(archive):
    return set(archive.folder.glob("data/*/*/*"))


def test_ingesting_twice_adds_nothing(archive, tmp_path):
    put(archive, profile(), spectra())
    before = data_files(archive)
    again = ingest(archive, tmp_path)  # the archive lies in this folder too
    assert [file.status for file in again.files] == ["already there"] * 2
    assert (again.counts, data_files(archive)) == ({}, before)


def test_packed_files_go_in_beside_bad_ones(archive, tmp_path):
    (folder := tmp_path / "downloads").mkdir()
    texts = [profile(site=site).to_csv(index=False).encode() for site in "abc"]
    with zipfile.ZipFile(folder / "a.zip", "w") as packed:
        packed.writestr("../a.csv", texts[0])
        packed.writestr("b.csv.gz", gzip.compress(texts[1]))
        packed.writestr("__MACOSX/._a.csv", b"\0\5")
    (folder / "cut.gz").write_bytes(gzip.compress(texts[2])[:-10])
    (folder / "empty").touch()
    (folder / "noise").write_bytes(bytes(range(256)))
    (folder / ".DS_Store").write_bytes(b"\0")
    summary = ingest(archive, [folder, tmp_path / "absent"])
    assert sorted(archive.query("FROM profiles")["site"]) == ["a", "b"]
    causes = ["cut short", "empty", "not a format", "no such file"]
    assert [cause in file.problem for cause, file in zip(causes, summary.refused, strict=True)] == [True] * 4
    assert len(archive.query("FROM source_files WHERE status = 'refused'")) == 4
    origin = archive.query("FROM profiles JOIN source_files ON file_id = file_ids[1] WHERE site = 'b'")
    assert (origin["member"][0], origin["file_id"][0]) == ("b.csv.gz:b.csv", hashlib.sha256(texts[1]).hexdigest())


def test_a_corrected_profile_supersedes_the_old_one_and_both_stay(archive):
    put(archive, profile(site="a"))
    assert put(archive, profile(1.0, site="a")).counts == {"sonde profiles": 1, "profiles superseded": 1}
    assert list(archive.query("FROM profile_levels WHERE pressure_hpa = 500")["temperature_k"]) == [253.5]
    assert sorted(archive.query("FROM profiles_all")["is_current"]) == [False, True]


def test_a_subset_of_channels_never_replaces_more_of_them(archive):
    subset = spectra().assign(channels=[[1021]], radiance=[[100.25]])
    for table in (subset, spectra(), subset.assign(radiance=[[101.0]])):
        put(archive, table)
    assert len(archive.query("FROM footprints")) == 1
    assert sorted(archive.query("FROM spectrum_channels")["radiance"]) == [4.5, 45.5, 100.25]


def test_a_refused_file_goes_in_once_a_flag_settles_it(archive, tmp_path):
    profile(time="03/04/2020 12:00").to_csv(path := tmp_path / "table.csv", index=False)
    assert ingest(archive, path).refused
    assert ingest(archive, path, date_order="dmy", simulated=True).counts == {"sonde profiles": 1}
    assert archive.holds_simulated_data() and not archive.holds_real_data()


def test_another_file_can_undo_a_correction(archive):
    for table in (profile(), profile(1.0)):
        put(archive, table)
    assert put(archive, profile()[::-1]).counts == {"profiles restored": 1, "profiles superseded": 1}
    assert list(archive.query("FROM profile_levels WHERE pressure_hpa = 500")["temperature_k"]) == [252.5]


def test_empty_rows_under_the_ground_do_not_set_the_surface(archive):
    put(archive, profile(temperature_k=[None, None, 270.0, 252.0, 228.0]))
    assert list(archive.query("FROM profiles")["surface_pressure_hpa"]) == [700]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("member", content)
    return buffer.getvalue()


def tarred(content):
    entry = tarfile.TarInfo("member")
    entry.size = len(content)
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as packed:
        packed.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped, tarred, lambda content: gzip.compress(tarred(content))])
def test_the_soundings_before_the_cut_of_a_packed_file_go_in(archive, tmp_path, pack):
    days = pd.date_range("2016-01-01", periods=300)
    packed = pack("".join(sonde.igra(f"{day:%Y %m %d} 00", warmer_k=day.day / 10) for day in days).encode())
    summary = ingest(archive, saved(tmp_path, cut=packed[: len(packed) // 2]))
    assert summary.files[0].status == "partly read"
    assert 20 < summary.counts["sonde profiles"] < 200
    assert ingest(archive, saved(tmp_path, whole=bz2.compress(packed))).statuses == {"read": 1}
    assert len(archive.query("FROM profiles_all")) == 300


def test_a_web_page_in_place_of_a_download_is_named_as_one(archive, tmp_path):
    [file] = ingest(archive, saved(tmp_path, era5="<!DOCTYPE html><html><h1>404 Not Found</h1></html>")).refused
    assert file.problem == "a web page with no data in it, as a failed download leaves: '404 Not Found'."


@pytest.mark.slow
def test_any_order_of_arrival_gives_the_same_archive(tmp_path):
    at_the_line = {"time": "2020-03-25 21:02:00", "place": "-20.2500,10.5000"}
    paths = saved(
        tmp_path,
        spectra=iasi.native_level_1(iasi.level_1_line()),
        products=iasi.native_level_2(iasi.level_2_line(0), iasi.level_2_line(1)),
        levels=grib_message("t", 250 + np.arange(15), 500) + grib_message("q", 1e-3, 500),
        more_levels=grib_message("t", 270, 700, west=-24.0),
        surface=grib_message("skt", 300, west=-23.0),
        csv=sonde.wyoming_csv(**at_the_line),
        unplaced=sonde.wyoming_listing(latitude="******").replace("00Z 01 Mar 2016", "21Z 25 Mar 2020"),
        stations=sonde.STATION_LIST.replace("38.9767  -77.4864", "10.5000  -20.2500"),
    )
    views = (
        "footprints",
        "profiles",
        "profile_levels",
        "sites",
        "(SELECT fov_id, sum(radiance::DECIMAL) FROM spectrum_channels GROUP BY 1)",
    )
    results = []
    for number, runs in enumerate([[paths], paths[::-1], np.random.default_rng(0).permutation(paths)]):
        archive = Archive(tmp_path / f"archive-{number}")
        assert not any(ingest(archive, run).refused for run in runs)
        results.append([archive.query(f"FROM {view} ORDER BY ALL") for view in views])
        for first, this in zip(results[0], results[-1], strict=True):
            pd.testing.assert_frame_equal(first, this)
    assert results[0][1]["kind"].value_counts().to_dict() == {"product": 256, "nwp": 8, "sonde": 1}


def test_a_name_that_is_not_utf_8_is_read_unless_the_file_must_be_found_again(run, archive, tmp_path):
    (folder := tmp_path / "in").mkdir()
    names = map(os.fsdecode, (b"caf\xe9.csv", b"mod\xe8le.grib"))
    saved(folder, **dict(zip(names, (profile().to_csv(index=False), grib_message("t", 280.0, 850)), strict=True)))
    status, _, err = run("ingest", folder)
    assert (status, len(archive.query("FROM profiles"))) == (1, 1)
    assert "mod\\xe8le.grib: its path is not UTF-8" in err
    assert archive.query("SELECT min(path) FROM source_files").iat[0, 0].endswith("caf\\xe9.csv")
