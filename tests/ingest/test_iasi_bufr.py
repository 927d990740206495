import numpy as np
import pandas as pd
import pytest

from obscalc.ingest import ingest
from obscalc.ingest.readers.codes import eccodes
from support.files import bufr_message, saved

FIRST_SPECTRUM = "FROM spectrum_channels WHERE fov_id = (SELECT min(fov_id) FROM footprints)"


@pytest.mark.parametrize(
    ("name", "count", "channels", "expected_k", "status"),
    [
        ("ias1_240.bufr", 120, 8461, {900: 226.159, 1539: 225.691}, "read"),
        ("IEIX01_EUMP_20100208.bufr", 70, 300, {901.5: 241.381, 1539: 218.237}, "read"),
        ("iasi_241.bufr", 59, 300, {901.5: 270.574, 1524.25: 231.792}, "partly read"),
    ],
)
def test_real_spectra_give_their_published_brightness_temperatures(
    archive, data, name, count, channels, expected_k, status
):
    summary = ingest(archive, data / "iasi/l1c" / name)
    assert (summary.counts, summary.files[0].status) == ({"spectra": count}, status)
    spectrum = archive.query(FIRST_SPECTRUM).set_index("wavenumber")
    assert len(spectrum) == channels
    assert spectrum["bt_k"][list(expected_k)].to_dict() == pytest.approx(expected_k, abs=1e-3)
    if channels == 8461:
        negative = archive.query("SELECT count(*), count(bt_k) FROM spectrum_channels WHERE radiance < 0")
        assert negative.to_numpy().tolist() == [[11_433, 0]]
        assert sum(path.stat().st_size for path in archive.folder.glob("data/spectra/*/*")) < 10_000 * count
        first = archive.query("FROM footprints ORDER BY fov_id").iloc[0]
        assert (first["platform"], first["time"]) == ("Metop-A", pd.Timestamp("2012-11-02 00:00:02.859"))
        assert list(first[["latitude", "longitude", "scan_position", "detector"]]) == [-89.20715, -81.30185, 1, 1]


def test_real_level_2_profiles(archive, data):
    summary = ingest(archive, data / "iasi/l2/itwt_233.bufr")
    assert summary.files[0].skipped == {"Level 2 pixels with no profile": 178}
    profiles = archive.query(
        "SELECT count(*) AS levels, any_value(skin_temperature_k) AS skin, "
        "any_value(p.surface_pressure_hpa) AS surface "
        "FROM profiles p JOIN footprints USING (fov_id) JOIN profile_levels USING (profile_id) GROUP BY profile_id"
    )
    assert len(profiles) == 62
    extremes = profiles[["levels", "skin"]].agg(["min", "max"]).to_numpy().T
    assert extremes == pytest.approx(np.array([[76, 80], [224.5, 236.4]]), abs=0.05)
    assert profiles["surface"].between(606, 761).all()


def test_the_messages_around_a_damaged_one_go_in(archive, data, tmp_path):
    whole = (data / "iasi/l1c/IEIX01_EUMP_20100208.bufr").read_bytes()
    (path := tmp_path / "cut").write_bytes(whole[:20_000] + whole + whole[:100])
    summary = ingest(archive, path)
    assert summary.counts == {"spectra": 70}
    assert [problem.split(" at ")[0] for problem in summary.files[0].problems] == ["message 1", "message 3"]
    assert "cut short" in summary.files[0].problem


def message(descriptors, repeats, keys, **header):
    head = [1007, 2019, 4001, 4002, 4003, 4004, 4005, 202131, 201138, 4006, 201000, 202000, 5001, 6001, 7024, 5043]
    about = {"satelliteIdentifier": 3, "satelliteInstruments": 221, "year": 2020, "month": 1, "day": 2, "hour": 3}
    about |= {"minute": 4, "latitude": 50.0, "longitude": 8.0, "satelliteZenithAngle": 30.0}
    return bufr_message(head + descriptors, {"Delayed": [repeats]}, about | keys, **header)


def test_other_bufr_is_refused(archive, tmp_path):
    amsu = message([101000, 31001, 12101], 1, {"satelliteInstruments": 570})
    synop = bufr_message([1001, 1002, 12101], {}, {"blockNumber": 10}, dataCategory=0)
    first, second = ingest(archive, saved(tmp_path, file=amsu + synop)).files[0].problems
    assert "not from IASI on Metop, AIRS or CrIS, but from instrument 570" in first
    assert "not from a sounder or a radiosonde" in second


@pytest.mark.parametrize(
    ("code", "expected"), [(5, ["iasi-l2", "good"]), (4, ["iasi-l2", "rejected"]), (0, ["iasi-l2-fg", "good"])]
)
def test_level_2_keeps_its_flags(archive, tmp_path, code, expected):
    keys = {"fieldOfViewNumber": 1, "convergenceOfTheIterativeRetrieval": code, "cloudinessSummary": 2}
    keys |= {"pressure": [50000], "airTemperature": [250.0]}
    ingest(archive, saved(tmp_path, file=message([40046, 40051, 103000, 31001, 7004, 12101, 13001], 1, keys)))
    found = archive.query("SELECT source, input_quality, producer_flags ->> '040046' FROM profiles")
    assert found.to_numpy().tolist() == [[*expected, "2"]]


def test_wmos_template_for_all_channels(archive, tmp_path):
    keys = {"satelliteIdentifier": 5, "satelliteInstruments": [221, 591], "year": 2020, "month": 1, "day": 2, "hour": 3}
    keys |= {"minute": 4, "latitude": 50.0, "longitude": 8.0, "fieldOfViewNumber": 0, "gqisFlagQual": [0, 0, 1]}
    bands = zip([1, 1998, 5117, 2581, 5921], [1997, 5116, 8461, 5920, 11041], strict=True)
    for number, (first, last) in enumerate(bands, 1):
        keys |= {f"#{number}#startChannel": first, f"#{number}#endChannel": last}
    keys |= {"#1#channelScaleFactor": 7, "#2#channelScaleFactor": 8, "channelNumber": np.r_[1:8701, [1] * 42]}
    keys |= {"scaledRadiance": np.r_[np.full(8461, 1000), np.zeros(239, int)]}
    assert not ingest(archive, saved(tmp_path, file=bufr_message([340007], {}, keys))).refused
    found = archive.query("SELECT radiance, flagged, count(*) FROM spectrum_channels GROUP BY ALL ORDER BY ALL")
    assert found.to_numpy().tolist() == [[1.0, False, 1776], [1.0, True, 3345], [10.0, False, 3340]]


@pytest.mark.parametrize("order", [1, -1])
def test_a_spectrum_and_the_product_of_its_pixel_share_a_footprint(archive, tmp_path, order):
    level_1 = message(
        [33060, 33060, 33060, 25140, 25141, 25142, 104000, 31001, 201136, 5042, 201000, 14046, 20081, 8029, 20083],
        2,
        {"second": 5.859 + 10 * 8 / 37, "fieldOfViewNumber": 42, "gqisFlagQual": [0, 1, 0]}
        | {"startChannel": 1, "endChannel": 8461, "channelScaleFactor": 7, "channelNumber": [1021, 3577]}
        | {"scaledRadiance": [2841, 238], "cloudAmountInSegment": 40, "surfaceType": 3}
        | {"amountOfSegmentCoveredByScene": 75},
    )
    levels = {"pressure": [50000, 85000], "airTemperature": [250.0, 275.0], "specificHumidity": [0.001, 0.004]}
    level_2 = message([103000, 31001, 7004, 12101, 13001], 2, {"second": 6, "fieldOfViewNumber": 43} | levels)
    for name, content in [("1", level_1), ("2", level_2)][::order]:
        (tmp_path / name).write_bytes(content)
        assert not ingest(archive, tmp_path / name).refused
    [footprint] = archive.query("FROM footprints f JOIN profiles USING (fov_id)").to_dict("records")
    assert [footprint[name] for name in ("scan_position", "detector", "cloud_fraction", "land_fraction")] == [
        11,
        3,
        0.4,
        0.75,
    ]
    spectrum = archive.query(FIRST_SPECTRUM + " ORDER BY channel")
    assert list(spectrum["radiance"]) == pytest.approx([28.41, 2.38])
    assert list(spectrum["flagged"]) == [False, True]


def test_eumetsats_real_bulletin_of_2017(archive, data):
    path = data / "iasi/l2/eum_iasi_twt.bufr"
    assert ingest(archive, path).counts == {"product profiles": 120}
    found = archive.query("FROM profiles JOIN footprints USING (fov_id) ORDER BY fov_id")
    first = found.iloc[0]
    numbers = first[["latitude", "longitude", "surface_pressure_hpa", "skin_temperature_k"]]
    assert list(numbers) == pytest.approx([-35.4376, 8.1173, 1023.3, 290.5], abs=0.05)
    assert list(first[["platform", "time", "source", "cloudiness", "processor"]]) == [
        *("Metop-B", pd.Timestamp("2017-07-19 09:17:54"), "iasi-l2-fg", "partly cloudy", "603")
    ]
    levels = archive.query("FROM profile_levels WHERE profile_id = $1", [first["profile_id"]])
    level = levels[levels["pressure_hpa"].round(2) == 496.63].iloc[0]
    assert (len(levels), level["temperature_k"]) == (98, 260.54)
    assert level["specific_humidity"] == pytest.approx(0.000143 / 1.000143, rel=1e-6)

    library = eccodes()
    handle = library.codes_new_from_message(path.read_bytes())
    library.codes_set(handle, "unpack", 1)
    words = np.array([None, "clear", "probably clear", "partly cloudy", "cloudy"])
    assert list(found["cloudiness"]) == list(words[library.codes_get_array(handle, "cloudinessSummary")])


@pytest.mark.parametrize("with_errors", [False, True])
def test_wmos_level_2_template(archive, tmp_path, with_errors):
    keys = {"satelliteIdentifier": 5, "#1#satelliteInstruments": 221, "year": 2025, "month": 1, "day": 2, "hour": 3}
    keys |= {"minute": 4, "second": 5, "latitude": 50.0, "longitude": 8.0, "fieldOfViewNumber": 43}
    keys |= {"cloudinessSummary": 0, "convergenceOfTheIterativeRetrieval": 5, "landFraction": 0.25}
    pressure_pa, temperature_k = np.linspace(1000, 101_000, 101), np.linspace(240, 290, 101)
    keys |= {"pressure": pressure_pa, "airTemperature": temperature_k, "specificHumidity": np.full(101, 2e-4)}
    repeats = {"ShortDelayed": [1], "ExtendedDelayed": [3, 2]} if with_errors else {"ShortDelayed": [0]}
    content = bufr_message([310088], repeats, keys, masterTablesVersionNumber=41)
    assert ingest(archive, saved(tmp_path, file=content)).counts == {"product profiles": 1}
    [found] = archive.query("FROM profiles JOIN footprints USING (fov_id)").to_dict("records")
    names = ("source", "cloudiness", "convergence", "land_fraction", "scan_position", "detector", "time")
    assert [found[name] for name in names] == [
        *("iasi-l2", "clear", "converged", 0.25, 11, 3, pd.Timestamp("2025-01-02 03:04:05"))
    ]
    levels = archive.query("SELECT pressure_hpa, temperature_k, specific_humidity FROM profile_levels ORDER BY 1")
    np.testing.assert_allclose(levels, np.c_[pressure_pa / 100, temperature_k, np.full(101, 2e-4)])


def three_bands(exponents):
    keys = {"fieldOfViewNumber": 1, "startChannel": [1, 3341, 6429], "endChannel": [3340, 6428, 8461]}
    keys |= {f"#{band}#channelScaleFactor": exponent for band, exponent in exponents.items()}
    keys |= {"channelNumber": [1021, 3577, 6500], "scaledRadiance": [8000, 3000, 5000]}
    return message([25140, 25141, 25142] * 3 + [104000, 31001, 201136, 5042, 201000, 14046], 3, keys)


def test_a_band_with_no_scale_factor_costs_only_its_own_channels_and_replaces_no_whole_spectrum(archive, tmp_path):
    def radiances():
        return list(archive.query("FROM spectrum_channels ORDER BY channel")["radiance"])

    lacking, whole, other = saved(
        tmp_path, a=three_bands({1: 7, 2: 8}), b=three_bands({1: 7, 2: 8, 3: 9}), c=three_bands({2: 8, 3: 9})
    )
    [file] = ingest(archive, lacking).files
    assert (file.status, "no scale factor" in file.notes[0]) == ("read", True)
    assert radiances() == pytest.approx([80, 3, np.nan], nan_ok=True)
    ingest(archive, [whole, other])
    assert radiances() == pytest.approx([80, 3, 0.5])
    assert "no scale factor" in ingest(archive, saved(tmp_path, d=three_bands({}))).files[0].problem


@pytest.mark.parametrize(("software", "correction"), [(605, 0), (603, 1)])
def test_a_later_processor_or_a_correction_wins_though_it_comes_first(archive, tmp_path, software, correction):
    def level_2(temperature_k, software, correction):
        keys = {"fieldOfViewNumber": 1, "softwareIdentification": software}
        keys |= {"pressure": [50000], "airTemperature": [temperature_k]}
        return message([25060, 103000, 31001, 7004, 12101, 13001], 1, keys, updateSequenceNumber=correction)

    ingest(archive, saved(tmp_path, later=level_2(252.0, software, correction), older=level_2(250.0, 603, 0)))
    assert list(archive.query("FROM profile_levels")["temperature_k"]) == [252]
