from decimal import Decimal

import netCDF4
import numpy as np
import pandas as pd
import pytest

from obscalc.errors import BadInput
from obscalc.ingest import ingest
from obscalc.ingest.profile_rows import profile_row
from obscalc.ingest.readers import reader_for
from obscalc.ingest.readers.tables.times import in_utc
from obscalc.ingest.records import Profiles, ReadOptions, Remark
from support.files import NIGHT, PRESSURES_HPA, TEMPERATURES_K, profile, put, saved, spectra

CLEAN = profile(site="Ny-Ålesund")


def read(path, **options):
    records = reader_for(path).read(path, ReadOptions(**options))
    rows = [profile_row(each, []) for record in records if isinstance(record, Profiles) for each in record.profiles]
    return [row.head | row.levels for row in rows]


def csv(table, **options):
    return lambda path: table.to_csv(path, index=False, **options)


def excel(path):
    with path.open("wb") as file:
        CLEAN.to_excel(file, index=False, startrow=2, startcol=1, engine="openpyxl")


def with_units(path):
    table = CLEAN.assign(pressure_hpa=CLEAN["pressure_hpa"] * 100, temperature_k=(TEMPERATURES_K - 273.15).round(2))
    csv(table.rename(columns={"pressure_hpa": "Pressure (Pa)", "temperature_k": "Temperature (°C)"}))(path)


SAVED = {
    "clean": csv(CLEAN),
    "byte-order mark": csv(CLEAN, encoding="utf-8-sig", lineterminator="\r\n"),
    "UTF-16 and tabs": csv(CLEAN, encoding="utf-16", sep="\t"),
    "German Windows": csv(CLEAN, encoding="cp1252", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "title and empty rows": lambda path: path.write_text(
        "Ascents\n\n" + CLEAN.to_csv(index=False).replace("\n", "\n,,\n"), "utf-8"
    ),
    "upper case": csv(CLEAN.rename(columns=str.upper)),
    "top first": csv(CLEAN[::-1]),
    "longitude to 360": csv(CLEAN.assign(longitude=339.75)),
    "offset": csv(CLEAN.assign(time="2020-03-26T00:30:00+03:00")),
    "named offset": csv(CLEAN.assign(time="2020-03-25 23:30 UTC+2")),
    "American": csv(CLEAN.assign(time="3/25/2020 9:30 PM")),
    "month by name": csv(CLEAN.assign(time="25 Mar 2020 21:30")),
    "thousands": csv(CLEAN.assign(pressure_hpa=["1,000.0", *map(str, PRESSURES_HPA[1:])])),
    "other units": with_units,
    "Fahrenheit and kilopascals": csv(
        CLEAN.assign(
            temperature_k=(TEMPERATURES_K * 1.8 - 459.67).round(2), pressure_hpa=CLEAN["pressure_hpa"] / 10
        ).rename(columns={"temperature_k": "temperature_f", "pressure_hpa": "pressure_kpa"})
    ),
    "date and time apart": csv(CLEAN.assign(date="25/03/2020", time="21:30")),
    "other signs for units": csv(
        CLEAN.assign(temperature_k=(TEMPERATURES_K - 273.15).round(2)).rename(
            columns={"latitude": "Latitude (°N)", "longitude": "Longitude (°E)", "temperature_k": "Temperature (℃)"}
        )
    ),
    "time of day on a dummy date": csv(CLEAN.assign(date="2020-03-25", time="1900-01-01 21:30:00")),
    "time of day as a duration": csv(CLEAN.assign(date="2020-03-25", time=pd.Timedelta("21:30:00"))),
    "nominal date beside the launch": csv(CLEAN.assign(date="2020-03-26")),
    "words for no label": csv(CLEAN.assign(kind="NA", source="NaN", serial_number=-999, sonde_type="#N/A")),
    "NumPy's header": lambda path: path.write_text(
        "# site time latitude longitude, in another order\n# "
        + CLEAN.assign(time="2020-03-25T21:30").to_csv(index=False, sep=" "),
        "utf-8",
    ),
    "comments": lambda path: path.write_text(
        f"# longitude, latitude, time\n{CLEAN.to_csv(index=False)}# checked, a, b, c, d, e, f\n", "utf-8"
    ),
    "a note of two lines": csv(CLEAN.assign(note="calm,\nclear")),
    "Excel": excel,
    "Parquet in float32 and another zone": lambda path: (
        CLEAN.astype({"temperature_k": "f4"})
        .assign(time=NIGHT.tz_localize("UTC").tz_convert("Asia/Tokyo"))
        .to_parquet(path)
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_people_save_it_gives_the_right_profile(tmp_path, way):
    SAVED[way](tmp_path / "saved")
    SAVED["clean"](tmp_path / "clean")
    [row] = read(tmp_path / "saved")
    assert [row[name] for name in ("site", "time", "latitude", "longitude")] == ["Ny-Ålesund", NIGHT, 10.5, -20.25]
    assert (list(row["pressure_hpa"]), list(row["temperature_k"])) == (PRESSURES_HPA, list(TEMPERATURES_K))
    assert row["profile_id"] == read(tmp_path / "clean")[0]["profile_id"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (profile(time="03/04/2020 12:00"), "line 2: time .* --date-order"),
        (profile(time="12:00 03/04/2020"), "--date-order"),
        (profile(time="03/04-2020 12:00"), "not a date"),
        (profile(time="2020-03-25 12:00 CET"), "CET does not say"),
        (profile(time="21:30"), "not a date"),
        (profile(time=915.5), "not a date"),
        (profile(-273.15), "line 2: temperature_k is 15, .* Celsius.* --column 'temperature_k=temperature_c'"),
        (pd.concat([profile(site=site) for site in "abcd"] + [profile(-273.15, site="e")]), "line 22: .* Celsius"),
        (profile(kind="product", temperature_k=[288, 280, 500, 250, 230]), "line 4: temperature_k is 500"),
        (profile(pressure_hpa=np.array(PRESSURES_HPA) * 100), "--column 'pressure_hpa=pressure_pa'"),
        (profile(specific_humidity=8.0), "=specific_humidity_g_kg"),
        (profile(relative_humidity_pct=0.6), "fraction"),
        (profile().rename(columns={"pressure_hpa": "pressure_pa"}), "'pressure_pa=pressure_hpa'"),
        (profile(pressure_hpa=np.array(PRESSURES_HPA) / 10), "'pressure_hpa=pressure_kpa'"),
        (profile().rename(columns={"specific_humidity": "mixing_ratio_g_kg"}), "=mixing_ratio_kg_kg"),
        (profile(height_m=[0.1, 1.5, 3.0, 5.6, 9.2]), "=height_km"),
        (profile(time=NIGHT + pd.to_timedelta([0, 0, 1, 1, 2], "min")), "launch time"),
        (profile(latitude=[10, 10, None, 10, 10]), "line 4: latitude is empty"),
        (profile(temperature_k=["288", "warm", "270", "250", "230"]), "line 3: temperature_k is 'warm'"),
        (profile().rename(columns={"temperature_k": "temperature"}), "does not name its unit"),
        (profile().drop(columns="specific_humidity"), "no column specific_humidity or dewpoint_k"),
        (profile(kind="lidar"), "kind is 'lidar'"),
        (pd.concat([profile(), profile(latitude=12.0)]), "with a column site"),
        (profile(time=pd.date_range(NIGHT, periods=5, freq="min")), "launch time"),
        (profile()[:0], "no rows"),
        (profile(site=["a", None, None, None, None]), "line 3: site is empty, unlike the row before"),
        (profile(serial_number=["a", "a", "a", None, None]), "line 5: serial_number is empty, unlike"),
        (profile(site=["a", "a", "b", "a", "a"]), "line 4: site is 'b', unlike"),
        (profile(site="#REF!"), "line 2: site is '#REF!', which is a spreadsheet's error"),
        (profile(date="2020-03-01"), "line 2: time .* date gives another day"),
        (profile(time="1899-12-30 21:30"), "not in the years"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place_and_cause(tmp_path, table, cause):
    table.to_csv(path := tmp_path / "table.csv", index=False)
    with pytest.raises(BadInput, match=cause):
        read(path)


@pytest.mark.parametrize(("order", "expected"), [("dmy", "2020-04-03"), ("mdy", "2020-03-04")])
def test_the_date_order_settles_a_date(tmp_path, order, expected):
    profile(time="03/04/2020 00:00").to_csv(path := tmp_path / "table.csv", index=False)
    assert read(path, date_order=order)[0]["time"] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    "spelling",
    ["11:30 03/04/2020", "Fri 03/04/2020 11:30", "03/04/2020T11:30", "03. 04. 2020 11:30", "03 04 2020 11:30"],
)
def test_the_date_order_holds_wherever_the_date_stands(tmp_path, spelling):
    profile(time=spelling).to_csv(path := tmp_path / "table.csv", index=False)
    assert read(path, date_order="dmy")[0]["time"] == pd.Timestamp("2020-04-03 11:30")


@pytest.mark.parametrize("spelling", ["2020/04/03 11:30", "11:30 2020-04-03", "20200403T1130Z", "3-Apr-20 11:30"])
def test_a_date_that_is_plain_needs_no_order(tmp_path, spelling):
    profile(time=spelling).to_csv(path := tmp_path / "table.csv", index=False)
    assert {read(path, date_order=order)[0]["time"] for order in (None, "dmy")} == {pd.Timestamp("2020-04-03 11:30")}


@pytest.mark.parametrize("marked", [[1], [1, 3]])
def test_a_stray_quotation_mark_does_not_swallow_rows(tmp_path, marked):
    text = profile(note=["@" if row in marked else "calm" for row in range(5)]).to_csv(index=False)
    with pytest.raises(BadInput, match="line 3: a quotation mark is not closed"):
        read(*saved(tmp_path, table=text.replace("@", '"')))


def test_joined_tables_whose_commented_headers_differ_are_refused(tmp_path):
    other = profile(time="2020-03-26 12:00").rename(columns={"latitude": "longitude", "longitude": "latitude"})
    with pytest.raises(BadInput, match="line 7 is another header"):
        read(*saved(tmp_path, table=f"# {profile().to_csv(index=False)}# {other.to_csv(index=False)}"))


def test_a_site_that_starts_like_a_comment_keeps_its_rows_however_empty(tmp_path):
    table = profile(site="#3").set_index("site").assign(**dict.fromkeys("abcdefghij"))
    [row] = read(*saved(tmp_path, table=table.to_csv()))
    assert (row["site"], list(row["pressure_hpa"])) == ("#3", PRESSURES_HPA)


def test_numbers_that_name_things_lose_the_decimals_that_pandas_gave_them(tmp_path):
    [row] = read(*saved(tmp_path, table=profile(site=6610.0, serial_number=42.0, processor="6.0").to_csv()))
    assert (row["site"], row["serial_number"], row["processor"]) == ("06610", "42", "6.0")


@pytest.mark.parametrize("heading", ["cloud_pct", "cloud_fraction"])
def test_a_per_cent_sign_gives_the_unit_of_a_share(tmp_path, heading):
    assert read(*saved(tmp_path, table=profile(**{heading: "0.5 %"}).to_csv()))[0]["cloud_fraction"] == 0.005


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (profile(height_m=[0, 1500, np.inf, 5600, 9200]), "row 3: height_m is inf"),
        (profile().groupby(["time", "latitude", "longitude"]).agg(list), "row 1: pressure_hpa holds a list"),
    ],
)
def test_what_only_parquet_can_hold_is_refused_with_its_place(tmp_path, table, cause):
    with pytest.raises(BadInput, match=cause):
        read(*saved(tmp_path, table=table.to_parquet()))


def test_midnight_is_not_assumed_in_silence(archive):
    assert "00:00 UTC" in put(archive, profile(time="2020-04-03")).files[0].remarks[0]


def test_other_flags_for_a_file_that_is_in_get_a_note(archive, tmp_path):
    profile(time="03/04/2020 00:00").to_csv(path := tmp_path / "table.csv", index=False)
    notes = [ingest(archive, path, date_order=order).files[0].remarks for order in ("dmy", "dmy", "mdy")]
    assert [len(each) for each in notes] == [0, 0, 1]
    assert list(archive.query("FROM source_files")["read_with"]) == ['{"date_order": "dmy"}']


def test_a_mixing_ratio_fills_the_rows_that_have_no_specific_humidity(archive):
    put(archive, profile(specific_humidity=[None, 0.005, 0.003, 0.001, 0.0002], mixing_ratio_g_kg=10.0))
    assert list(archive.query("FROM profile_levels")["specific_humidity"][:2]) == pytest.approx([0.00990099, 0.005])


def test_a_flag_settles_a_unit_or_a_heading(run, archive, tmp_path):
    profile(-273.15).rename(columns={"pressure_hpa": "P"}).to_csv(path := tmp_path / "table.csv", index=False)
    assert run("ingest", path, "--column", "P=pressure_hpa")[0] == 1
    assert run("ingest", path, "--column", "P=pressure_hpa", "--column", "temperature_k=temperature_c")[0] == 0
    assert list(archive.query("FROM profile_levels")["temperature_k"]) == pytest.approx(TEMPERATURES_K)
    assert "no table has a column height_ft" in run("ingest", path, "--column", "Z=height_ft")[2]


def test_a_mixing_ratio_is_not_a_specific_humidity(archive):
    put(archive, profile(mixing_ratio_g_kg=[10, 5, 2, 0.5, 0.1]).drop(columns="specific_humidity"))
    assert archive.query("FROM profile_levels")["specific_humidity"][0] == pytest.approx(0.00990099)


def test_a_sonde_drifts_but_other_profiles_are_told_apart_by_position(archive):
    put(
        archive,
        pd.concat(
            [
                profile(latitude=np.linspace(10, 11, 5)),
                profile(kind="nwp"),
                profile(kind="Product", latitude=11.0),
                profile(kind="nwp", latitude=11.0),
            ]
        ),
    )
    profiles = archive.query(
        "SELECT kind, latitude, surface_pressure_hpa, fov_id IS NOT NULL FROM profiles ORDER BY ALL"
    )
    expected = [
        ["nwp", 10.5, 1000, False],
        ["nwp", 11, 1000, False],
        ["product", 11, 1000, True],
        ["sonde", 10, 1000, False],
    ]
    assert profiles.to_numpy().tolist() == expected
    assert len(archive.query("FROM footprints")) == 1


def test_each_measure_of_humidity_gives_the_others(archive):
    """Saturation is 23.388 hPa at 20 °C and 12.28 hPa at 10 °C."""
    dry = profile(temperature_k=293.15).drop(columns="specific_humidity")
    put(archive, dry.assign(dewpoint_k=283.15, site="a"), dry.assign(relative_humidity_pct=52.5, site="b"))
    levels = archive.query(
        "SELECT specific_humidity, dewpoint_k, relative_humidity_pct FROM profile_levels WHERE pressure_hpa = 1000"
    )
    assert levels.to_numpy() == pytest.approx(
        np.array([[0.622 * 12.28 / (1000 - 0.378 * 12.28), 283.15, 52.5]] * 2), rel=3e-4
    )


def test_spectra_in_netcdf_are_those_in_parquet(archive, tmp_path):
    table = spectra(latitude=[10.5, 11.5], platform="M01", simulated=True)
    put(archive, table)
    with netCDF4.Dataset(path := tmp_path / "spectra", "w") as file:
        file.createDimension("footprint", 2), file.createDimension("channel", 3)
        for name in ("latitude", "longitude", "satellite_zenith_deg", "simulated"):
            file.createVariable(name, "f8", "footprint")[:] = table[name].astype(float)
        file.createVariable("platform", str, "footprint")[:] = np.array(["METOP-B"] * 2, object)
        file.createVariable("time", "i4", "footprint")[:] = 90
        file["time"].units = "minutes since 2020-03-25 20:00"
        file.createVariable("channels", "i2", "channel")[:] = [3577, 1, 1021]
        file.createVariable("radiance", "f4", ("channel", "footprint"))[:] = [[4.5] * 2, [45.5] * 2, [100.25] * 2]
    assert ingest(archive, path).counts == {"spectra already there": 2}
    stored = archive.query(
        "SELECT DISTINCT platform, simulated, wavenumber, radiance "
        "FROM spectrum_channels NATURAL JOIN footprints ORDER BY ALL"
    )
    assert stored.to_numpy().tolist() == [
        ["Metop-B", True, 645, 45.5],
        ["Metop-B", True, 900, 100.25],
        ["Metop-B", True, 1539, 4.5],
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"radiance": [[45.5e-5, 100.25e-5, 4.5e-5]]}, "mW/"),
        ({"radiance": [[218.0, 290.0, 240.0]]}, "mW/"),
        ({"radiance": [[45.5, 100.25]]}, "2 values of radiance for 3 channels"),
        ({"channels": [[0, 1, 2]]}, "from 1 to 8461"),
        ({"cloud_fraction": 40.0}, "outside 0 to 1"),
    ],
)
def test_bad_spectra_are_refused(tmp_path, change, cause):
    spectra().assign(**change).to_parquet(path := tmp_path / "spectra")
    with pytest.raises(BadInput, match=cause):
        read(path)


def records(path):
    return list(reader_for(path).read(path, ReadOptions()))


def test_a_list_of_decimals_under_pandas_row_numbers_is_read_with_no_note(tmp_path):
    table = spectra().assign(radiance=[[Decimal("45.5"), None, Decimal("4.5")]]).set_axis(["first"])
    [found] = records(*saved(tmp_path, table=table.to_parquet()))
    np.testing.assert_array_equal(found.values, [[45.5, np.nan, 4.5]])


def netcdf_spectrum(path, name, unit):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("row", 1), file.createDimension("channel", 1)
        file.createVariable("platform", str, "row")[0] = "Metop-B"
        for each in {"time", "latitude", "longitude", "satellite_zenith_deg", name}:
            file.createVariable(each, "f8", "row")[:] = 0.5
        file["time"].units, file[name].units = "days since 2020-03-25", unit
        for each, value in {"channels": 1, "radiance": 45.5}.items():
            file.createVariable(each, "f8", "channel")[:] = value
    return path


def test_netcdf_spectra_with_a_variable_that_models_have_are_still_spectra(tmp_path):
    note, found = records(netcdf_spectrum(tmp_path / "file", "z", "m"))
    assert (note, found.values.tolist()) == (Remark("these columns are not known and were ignored: z."), [[45.5]])


@pytest.mark.parametrize(
    ("name", "unit", "cause"),
    [("satellite_zenith_deg", "rad", "in radians"), ("cloud_fraction", "%", "'cloud_fraction=cloud_pct'")],
)
def test_a_netcdf_unit_that_belies_the_name_is_refused(tmp_path, name, unit, cause):
    with pytest.raises(BadInput, match=cause):
        records(netcdf_spectrum(tmp_path / "file", name, unit))


def test_the_sun_is_worked_out_where_a_table_lacks_it(archive):
    """At noon on the equator at the equinox it is overhead, but for the equation of time: 7.4 minutes."""
    put(archive, spectra(time=pd.Timestamp("2020-03-20 12:00"), latitude=[0.0], longitude=0.0))
    assert archive.query("FROM footprints")["solar_zenith_deg"][0] == pytest.approx(7.4 / 4, abs=0.1)


@pytest.mark.parametrize(("written", "year"), [("25/03/65 11:00", 1965), ("25/03/20 11:00", 2020)])
def test_a_year_of_two_digits_is_in_the_past(written, year):
    assert in_utc(pd.Series([written], name="time"), "dmy")[0] == pd.Timestamp(year, 3, 25, 11)
