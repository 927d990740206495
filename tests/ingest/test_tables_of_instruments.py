import numpy as np
import pandas as pd
import pytest
import xarray as xr

from obscalc.engine.physics.instruments.airs import AIRS
from obscalc.errors import ObscalcError
from obscalc.ingest import ingest
from support.files import NIGHT, profile, put, spectra
from support.sounder_files import cris_grids, planck

SPECTRA = "FROM spectrum_channels JOIN footprints USING (fov_id, instrument) ORDER BY latitude, instrument, channel"


def row(radiance, platform, **columns):
    place = {"platform": platform, "time": NIGHT, "latitude": 10.5, "longitude": -20.25, "satellite_zenith_deg": 10.0}
    return pd.DataFrame([place | {"radiance": radiance} | columns])


def black_body(name, guards=0):
    return planck(AIRS.wavenumbers if name == "airs" else np.concatenate(cris_grids(name, guards)), 280.0)


def calculation(**columns):
    given = {"model": "own", "fov_id": "20200325T213000-0123456789ab", "profile_id": "p"}
    return pd.DataFrame([given | {"channels": [800], "calculated_bt_k": [280.0]} | columns])


def read(archive, tmp_path, table, **flags):
    table.to_parquet(tmp_path / "table")
    return ingest(archive, tmp_path / "table", **flags)


@pytest.mark.parametrize(
    ("platform", "name", "guards", "count"),
    [
        ("AQUA", "airs", 0, 2378),
        ("SNPP", "cris", 0, 1305),
        ("SNPP", "cris", 2, 1305),
        ("NOAA 20", "cris-fsr", 0, 2211),
        ("NOAA 20", "cris-fsr", 2, 2211),
    ],
)
def test_the_platform_and_the_length_tell_the_instrument(archive, tmp_path, platform, name, guards, count):
    [file] = read(archive, tmp_path, row(black_body(name, guards), platform, apodisation="None")).files
    assert len(file.remarks) == bool(guards)
    rows = archive.query(SPECTRA)
    assert rows["channel"].tolist() == list(range(1, count + 1))
    np.testing.assert_allclose(rows["bt_k"], 280, atol=1e-3)
    assert (rows["instrument"][0], rows["apodisation"].fillna("")[0]) == (name, "" if name == "airs" else "none")


def test_one_table_can_hold_several_instruments_at_one_place(archive):
    rows = [
        row([20.0], "Simulator", channels=[800], instrument=None),
        row([21.0], "Simulator", channels=[800], instrument="AIRS", scan_position=90),
        row([22.0], "NOAA-21", channels=[800], instrument="CrIS", apodisation="Hamming", detector=9),
        row([23.0], "NOAA-21", channels=[800], instrument="cris_fsr", apodisation="hamming"),
    ]
    assert put(archive, pd.concat(rows, ignore_index=True)).counts == {"spectra": 4}
    stored = archive.query(SPECTRA).set_index("instrument")
    assert stored["radiance"].to_dict() == {"iasi": 20, "airs": 21, "cris": 22, "cris-fsr": 23}
    assert stored["wavenumber"][["iasi", "cris", "cris-fsr"]].tolist() == [844.75, 1317.5, 1263.75]


def test_the_flag_names_the_instrument_of_a_table_that_does_not(archive, run, tmp_path):
    row([20.0], "NOAA-20", channels=[800], apodization="hamming").to_parquet(tmp_path / "table")
    assert run("ingest", tmp_path / "table", "--instrument", "cris-fsr")[0] == 0
    assert archive.query(SPECTRA)["wavenumber"].tolist() == [1263.75]
    with pytest.raises(ObscalcError, match="no instrument 'hirs'"):
        ingest(archive, tmp_path / "table", instrument="hirs")


def test_a_netcdf_table_can_name_its_instrument_once(archive, tmp_path):
    place = {name: ("row", [10.0, 11.0]) for name in ("latitude", "longitude", "satellite_zenith_deg")}
    about = {"time": ("row", [NIGHT] * 2), "platform": "N20", "instrument": "cris", "apodisation": "none"}
    lists = {"channels": ("channel", [401]), "radiance": (("row", "channel"), [[60.0], [61.0]])}
    xr.Dataset(place | about | lists).to_netcdf(tmp_path / "table")
    ingest(archive, tmp_path / "table")
    found = archive.query(SPECTRA)[["instrument", "apodisation", "wavenumber", "radiance"]]
    assert found.to_numpy().tolist() == [["cris", "none", 900, 60], ["cris", "none", 900, 61]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (row([20.0], "NOAA-20", channels=[800], apodisation="none"), "Add a column instrument"),
        (row(black_body("cris"), "NOAA-20"), "Give none or hamming in a column apodisation"),
        (row(black_body("cris"), "NOAA-20", apodisation="blackman"), "must be none or hamming"),
        (row(black_body("airs"), "Metop-B", instrument="airs"), "its instrument is airs, but Metop-B carries IASI"),
        (row(black_body("airs"), "Simulator"), "as a whole spectrum of airs has, but its instrument is iasi"),
        (row(black_body("cris-fsr"), "NPP", instrument="cris", apodisation="none"), "whole spectrum of cris-fsr"),
        (row(np.ones(2645), "Aqua"), "Level 1C"),
        (row([20.0], "Aqua", channels=[2379]), "from 1 to 2378"),
        (row([20.0], "Metop-B", channels=[800], instrument="IASI-NG"), "must be one of iasi, airs, cris, cris-fsr"),
        (row([20.0], "Metop-B", channels=[800], scan_position=31), "scan_position is 31, outside 1 to 30"),
        (row([20.0], "Aqua", channels=[800], detector=2), "detector is 2, outside 1 to 1"),
        (profile(kind="product", platform="Metop-B", detector=5), "detector is 5, outside 1 to 4"),
        (calculation(instrument="cris"), "Give none or hamming"),
        (calculation(instrument="cris", apodisation="none"), "compared with apodised spectra"),
        (calculation(instrument="airs", fov_id="20200325T213000-B001"), "its fov_id is of iasi"),
    ],
)
def test_what_could_be_misread_is_refused(archive, tmp_path, table, cause):
    summary = read(archive, tmp_path, table)
    assert summary.counts == {}
    assert cause in summary.files[0].problems[0]


def test_a_real_spectrum_is_refused_under_the_wrong_apodisation(archive, tmp_path, data):
    radiance = pd.read_csv(data / "sounders/cris_atlantic_spectrum.csv")["radiance"].to_numpy()
    [file] = read(archive, tmp_path, row(radiance, "NOAA-20", apodisation="hamming")).files
    assert "given as apodised, but their interferograms are those of unapodised ones" in file.problems[0]
    read(archive, tmp_path, row(radiance, "NOAA-20", apodisation="none"))
    assert archive.query(SPECTRA).set_index("wavenumber")["bt_k"][900] == pytest.approx(295.16, abs=0.005)


def test_the_instrument_of_a_sonde_is_still_a_column_that_is_ignored(archive):
    summary = put(archive, profile(instrument=["RS41", "RS41", "RS41", "RS92", None]))
    assert summary.counts == {"sonde profiles": 1}
    assert summary.files[0].remarks == ["these columns are not known and were ignored: instrument."]


def test_a_product_has_the_instrument_that_its_platform_tells_and_shares_the_footprint_of_a_spectrum(archive):
    put(archive, *(profile(kind="product", source=name, platform=name) for name in ("Aqua", "Metop-B", "NPP", "X")))
    instruments = "SELECT coalesce(instrument, '') AS name FROM footprints ORDER BY platform"
    assert archive.query(instruments)["name"].tolist() == ["airs", "iasi", "", ""]
    put(archive, row(black_body("cris"), "NPP", apodisation="hamming"))
    assert archive.query(instruments)["name"].tolist() == ["airs", "iasi", "cris", ""]
    assert archive.query("FROM footprints WHERE instrument = 'cris'")["platform"].tolist() == ["Suomi-NPP"]


def test_calculations_take_their_instrument_from_a_column_a_platform_or_their_footprint(archive):
    tables = [
        calculation(model="a", instrument="cris", apodisation="hamming"),
        calculation(model="b", fov_id="20200325T213000-cris-fsr-noaa20-001", apodisation="hamming"),
        calculation(model="c", platform="aqua", channels=[759]),
        calculation(model="d"),
    ]
    put(archive, *tables)
    rows = archive.query("FROM calculated_channels ORDER BY model")
    assert rows["instrument"].tolist() == ["cris", "cris-fsr", "airs", "iasi"]
    np.testing.assert_allclose(rows["radiance"], planck(np.array([1317.5, 1263.75, 900.310, 844.75]), 280.0), 1e-5)
    assert archive.query("SELECT count(instrument) AS named FROM stored.calculations")["named"][0] == 3


def test_guard_channels_leave_the_jacobians_too(archive):
    wavenumber = np.concatenate(cris_grids("cris", guards=2))
    lists = {"channels": None, "calculated_bt_k": np.full(1317, 280.0), "skin_jacobian": wavenumber / 4096}
    put(archive, calculation(platform="NPP", apodisation="hamming", **lists))
    rows = archive.query("FROM calculated_channels")
    assert len(rows) == 1305
    np.testing.assert_allclose(rows["skin_jacobian"] * 4096, rows["wavenumber"])


def test_calculations_for_another_instrument_than_their_footprint_get_a_warning(archive):
    put(archive, row([20.0], "Aqua", channels=[800]))
    [fov_id] = archive.query("FROM footprints")["fov_id"]
    assert "another instrument" not in " ".join(put(archive, calculation(fov_id=fov_id, instrument="airs")).warnings)
    assert "1 calculations are for another instrument" in " ".join(put(archive, calculation(fov_id=fov_id)).warnings)


def test_rows_with_different_channels_keep_their_own_values(archive):
    table = spectra(latitude=np.arange(3000) / 100)
    table["channels"] = [[1000 + number % 7, 5] if number % 2 else [5, 1000 + number % 7] for number in range(3000)]
    table["radiance"] = [[40 + each[0] / 64, 40 + each[1] / 64] for each in table["channels"]]
    put(archive, table)
    rows = archive.query(SPECTRA)
    assert rows["channel"].tolist() == [channel for number in range(3000) for channel in (5, 1000 + number % 7)]
    assert (rows["radiance"] == 40 + rows["channel"] / 64).all()
