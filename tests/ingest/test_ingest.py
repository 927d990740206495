import gzip
import hashlib
import zipfile

from obscalc.ingest import ingest
from support.files import profile, put, spectra


def data_files(archive):
    return set(archive.folder.glob("data/*/*"))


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
    causes = ["cannot be unpacked", "empty", "not a format", "no such file"]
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
