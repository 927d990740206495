import pandas as pd
import pytest

from obscalc.ingest import ingest

AT_500_HPA = "FROM profiles JOIN profile_levels USING (profile_id) WHERE pressure_hpa = 500 ORDER BY time"


def sounding(nominal="2016 03 01 00", release="2302", declared=2):
    return (
        f"#ZZM00012345 {nominal} {release} {declared:4d} ncdc-nws ncdc-nws  389767  -774864\n"
        "21     0 100290B-8888   271B  430   137   180    21 \n"
        "10  1730  50000  5700B -145B-9999   291   270   300 \n"
    )


@pytest.mark.parametrize(
    ("name", "count", "launch", "site", "temperature_c", "depression_k"),
    [
        ("USM00072403-data-beg2016.txt.zip", 662, "2015-12-31 23:02", "72403", -14.5, 29.1),
        ("SWM00002527_observation_multi.txt", 3, "2017-12-31 23:30", "02527", -28.5, 4.7),  # repeats its launches
        ("USM00070026-data.txt.zip", 2, "2010-05-31 23:03", "70026", -27.2, 5.1),
    ],
)
def test_real_soundings(archive, data, name, count, launch, site, temperature_c, depression_k):
    ingest(archive, data / "sondes/igra2" / name)
    assert len(archive.query("FROM profiles")) == count
    first = archive.query(AT_500_HPA).iloc[0]
    assert (first["time"], first["site"]) == (pd.Timestamp(launch), site)
    assert first["temperature_k"] == pytest.approx(temperature_c + 273.15)
    assert first["temperature_k"] - first["dewpoint_k"] == pytest.approx(depression_k)


def test_elapsed_time_is_minutes_and_seconds(archive, tmp_path):
    (path := tmp_path / "igra").write_text(sounding())
    ingest(archive, path)
    level = archive.query(AT_500_HPA).iloc[0]
    assert (level["balloon_time"], level["height_m"]) == (pd.Timestamp("2016-02-29 23:19:30"), 5700)


@pytest.mark.parametrize(
    ("nominal", "release", "launch"),
    [
        ("2016 03 01 00", "2302", "2016-02-29 23:02"),
        ("2016 03 01 12", "1142", "2016-03-01 11:42"),
        ("2016 03 01 23", "0010", "2016-03-02 00:10"),
        ("2016 03 01 12", "9999", "2016-03-01 12:00"),
        ("2016 03 01 99", "0599", "2016-03-01 05:00"),
    ],
)
def test_the_launch_is_the_release_time_nearest_the_nominal_hour(archive, tmp_path, nominal, release, launch):
    (path := tmp_path / "igra").write_text(sounding(nominal, release))
    ingest(archive, path)
    assert list(archive.query("FROM profiles")["time"]) == [pd.Timestamp(launch)]


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\n\n")])
def test_a_file_saved_by_an_editor_gives_the_same_profile(archive, tmp_path, encoding, newline):
    (tmp_path / "clean").write_text(sounding())
    (tmp_path / "saved").write_bytes(sounding().replace(" \n", newline).encode(encoding))
    counts = ingest(archive, [tmp_path / "clean", tmp_path / "saved"]).counts
    assert counts == {"sonde profiles": 1, "profiles already there": 1}


def test_a_last_line_that_is_cut_loses_only_its_sounding(archive, tmp_path):
    (path := tmp_path / "igra").write_text(sounding() + sounding("2016 03 02 00")[:-16])
    summary = ingest(archive, path)
    assert (summary.counts, summary.files[0].status) == ({"sonde profiles": 1}, "partly read")
    assert "line 4" in summary.files[0].problem
