"""One made-up ascent over Payerne, in the many ways that scientists save a table."""

import datetime
import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from obscalc.errors import BadInput
from obscalc.ingest import ingest
from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import Damage, Profiles, ReadOptions, Remark, Skipped
from support.files import saved

LAUNCH = pd.Timestamp("2020-03-25 11:00")
SERIAL = 43915 + 11 / 24  # 43831 is 1 January 2020 in Excel, and 84 days have passed
HPA = np.array([962.0, 850.0, 500.0, 250.0])
KELVIN = np.array([278.4, 268.9, 246.3, 218.1])
CELSIUS = [5.25, -4.25, -26.85, -55.05]
PERCENT = np.array([55, 71, 30, 12])
G_PER_KG = np.array([3.2, 2.3, 0.25, 0.01])
COLUMNS = {
    "site": {"site": "Payerne"},
    "time": {"time": "2020-03-25 11:00"},
    "place": {"latitude": 46.81, "longitude": 6.94},
    "pressure": {"pressure_hpa": HPA},
    "temperature": {"temperature_k": KELVIN},
    "humidity": {"relative_humidity_pct": PERCENT},
}


def table(**changed):
    return pd.DataFrame({name: cells for part in (COLUMNS | changed).values() for name, cells in part.items()})


def as_csv(rows, **options):
    return rows.to_csv(index=False, **options)


def as_workbook(rows):
    rows.to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


def as_lined_up_text(rows):
    cells = [list(rows), *rows.astype(object).where(rows.notna(), "").map(str).to_numpy().tolist()]
    widths = [max(len(row[index]) for row in cells) + 2 for index in range(rows.shape[1])]
    return "".join("".join(map(str.rjust, row, widths)) + "\n" for row in cells)


def as_parquet(rows):
    return rows.to_parquet()


FORMATS = [as_csv, as_workbook, as_lined_up_text, as_parquet]


def records(folder, content, **options):
    [path] = saved(folder, table=content)
    found = list(reader_for(path, ReadOptions(**options)).read(path, ReadOptions(**options)))
    for record in found:
        if isinstance(record, Damage):  # a sheet's refusal
            raise BadInput(record.message)
    return found


def only_profile(folder, content, **options):
    found = records(folder, content, **options)
    [profile] = [each for record in found if isinstance(record, Profiles) for each in record.profiles]
    return profile


def remarks(folder, content):
    return " ".join(record.message for record in records(folder, content) if isinstance(record, Remark))


def assert_is_the_ascent(profile, site="Payerne"):
    assert (profile.site, profile.time) == (site, LAUNCH)
    assert [profile.latitude, profile.longitude] == pytest.approx([46.81, 6.94])
    assert list(profile.pressure_hpa) == pytest.approx(HPA)
    assert list(profile.temperature_k) == pytest.approx(KELVIN)
    assert list(profile.relative_humidity_pct) == pytest.approx(PERCENT)


HEADER, *LEVELS = as_csv(table()).splitlines()
BARE_HEADER = "site,time,lat,lon,P,T,RH"
UNITS = ",UTC,deg,deg,hPa,K,%"
MARGINS = {
    "units": [HEADER, UNITS, *LEVELS],
    "units that the header lacks": [BARE_HEADER, UNITS, *LEVELS],
    "units in brackets": [BARE_HEADER, "[-],[yyyy-mm-dd hh:mm],[°N],[°E],[mbar],[K],[%]", *LEVELS],
    "units in a comment": [f"# {BARE_HEADER}", f"# {UNITS}", *LEVELS],
    "units between rules": ["=" * 40, BARE_HEADER, "-" * 40, UNITS, "=" * 40, *LEVELS, "=" * 40],
    "a rule in each cell": [HEADER, ",".join(["----"] * 7), *LEVELS],
    "a footer": [HEADER, *LEVELS, "End of data"],
    "a footer with numbers": [HEADER, *LEVELS, "", "4 rows, written 2020-03-26 08:15", "Source: station 06610, v2.1"],
    "a row of means": [HEADER, *LEVELS, "Mean,,,,640.5,252.9,42"],
    "a code fence": ["```csv", HEADER, *LEVELS, "```"],
    "many comments": [*(f"# line {number}" for number in range(6000)), HEADER, *LEVELS],
    "comments with numbers": ["# 46.81, 6.94, 491", HEADER, *LEVELS[:2], "# burst at 11.2, 250, 33000", *LEVELS[2:]],
    "a comment that lists the columns": ["# time, latitude, longitude, pressure, temperature", HEADER, *LEVELS],
    "a comment with an open quotation": ['# a 12" parachute, "red', HEADER, *LEVELS],
    "the comments of MATLAB and Fortran": ["% 1, 2, 3", HEADER, "! 4, 5, 6", *LEVELS],
    "a remark after a level": [HEADER, f"{LEVELS[0]} # 2 m above ground", *LEVELS[1:]],
    "a level that is commented out": [
        HEADER,
        *LEVELS[:2],
        "#Payerne,2020-03-25 11:00,46.81,6.94,700,299,5",
        *LEVELS[2:],
    ],
    "two files joined": [BARE_HEADER, UNITS, *LEVELS[:2], "End", BARE_HEADER, UNITS, *LEVELS[2:], "End"],
}


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("way", MARGINS)
def test_what_stands_around_the_levels_changes_nothing(tmp_path, way, delimiter):
    assert_is_the_ascent(only_profile(tmp_path, "\n".join(MARGINS[way]).replace(",", delimiter)))


@pytest.mark.parametrize("way", [way for way in MARGINS if "remark" not in way])
def test_nor_does_it_in_a_workbook(tmp_path, way):
    book = openpyxl.Workbook()
    for line in MARGINS[way]:
        book.active.append([cell or None for cell in line.replace("=", "-").split(",")])
    book.save(content := io.BytesIO())
    assert_is_the_ascent(only_profile(tmp_path, content.getvalue()))


@pytest.mark.parametrize("way", ["units that the header lacks", "a rule in each cell", "a footer"])
def test_nor_in_parquet_that_was_made_from_such_a_text(tmp_path, way):
    assert_is_the_ascent(only_profile(tmp_path, pd.read_csv(io.StringIO("\n".join(MARGINS[way]))).to_parquet()))


@pytest.mark.parametrize(
    ("way", "remark"),
    [
        ("a footer", "line 6 ('End of data') was left out"),
        ("a row of means", "line 6 ('Mean 640.5 252.9 42') was left out"),
        ("a level that is commented out", "1 rows that are commented out, as line 4, were left out"),
    ],
)
def test_nothing_that_could_be_data_is_left_out_in_silence(tmp_path, way, remark):
    assert remark in remarks(tmp_path, "\n".join(MARGINS[way]))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEADER, ",UTC,deg,deg,hPa,degC,%", *LEVELS], "'temperature_k' has 'degC' in the row of units"),
        ([BARE_HEADER, ",UTC,deg,deg,hPa,,%", *LEVELS], "'T' does not name its unit"),
        ([BARE_HEADER, ",local,deg,deg,hPa,K,%", *LEVELS], "'time' is in 'local'"),
        ([BARE_HEADER, UNITS, *LEVELS[:2], BARE_HEADER, UNITS.replace("hPa", "kPa"), *LEVELS[2:]], "line 6"),
        ([HEADER, *LEVELS[:2], "sensor iced up", *LEVELS[2:]], "line 4 has 1 cells"),
        ([HEADER, *LEVELS[:3], "Payerne,2020-03-25 11:00,46.81,6.94,25"], "line 5 has 5 cells"),
        ([HEADER, *LEVELS[:3], "Payer"], "line 5 has 1 cells"),
        ([HEADER, *LEVELS[:3], "Payerne,,46.81,6.94,250,218.1,12"], "line 5: time is empty"),
        ([HEADER, *LEVELS[:3], "Payerne,unknown,46.81,6.94,250,218.1,12"], "line 5: time is 'unknown'"),
        ([HEADER, *LEVELS, "Lindenberg,,52.21,14.12,1000,280,50"], "line 6: time is empty"),
    ],
)
def test_a_damaged_level_is_no_footer_and_units_must_agree(tmp_path, lines, cause):
    with pytest.raises(BadInput, match=cause):
        records(tmp_path, "\n".join(lines))


SPELLINGS = [
    {"time": {"time": SERIAL}},
    {"time": {"time": round(SERIAL, 4)}},
    {"time": {"date": 43915, "time": "11:00"}},
    {"time": {"date": 43915, "time": 11 / 24}},
    {"time": {"year": 2020, "month": 3, "day": 25, "hour": 11}},
    {"time": {"YY": 20, "MM": "03", "DD": 25, "hh": 11, "mm": "00"}},
    {"time": {"Year": 2020, "Month": "March", "Day": 25, "Time": "11:00"}},
    {"time": {"year": 2020, "doy": 85, "hour": 11.0}},
    {"time": {"date": "2020-03-25", "hour": 11}},
    {"time": {"date": "2020-03-25", "time": 11}},
    {"time": {"date": "2020-03-25", "time": 1100}},
    {"time": {"date": 20200325, "time": "110000"}},
    {"time": {"date": "25.03.2020", "Hour (UTC)": "11Z"}},
    {"time": {"time": 2020032511}},
    {"time": {"date": 2020032511}},
    {"time": {"time": 202003251100}},
    {"time": {"time": "2020-03-25 11"}},
    {"time": {"Date/Time": "2020-03-25T11:00"}},
    {"time": {"Date/Time (UTC+1)": "2020-03-25 12:00"}},
    {"time": {"Date": "2020-03-26", "Time (UTC+13)": "00:00"}},
    {"time": {"time (hours since 2020-03-25)": 11}},
    {"time": {"time (days since 1858-11-17)": 58933 + 11 / 24}},
    {"place": {"latitude": "46.81N", "longitude": "6.94E"}},
    {"place": {"latitude": "46.81° N", "longitude": "6.94° E"}},
    {"place": {"latitude": "N46.81", "longitude": "E006.94"}},
    {"place": {"latitude": "46°48'36\"N", "longitude": "6°56.4'E"}},
    {"place": {"lat": 46.81, "NS": "N", "lon": 6.94, "EW": "E"}},
    {"place": {"Lat (°N)": 46.81, "Lon (°E)": 6.94}},
    {"place": {"Lat [degrees_north]": 46.81, "Long (deg E)": 6.94}},
    {"place": {"lat (rad)": math.radians(46.81), "lon (rad)": math.radians(6.94)}},
    {"pressure": {"Press (hPa)": HPA}},
    {"pressure": {"P [mb]": HPA}},
    {"pressure": {"PRES_HPA": HPA}},
    {"pressure": {"p/Pa": 100 * HPA}},
    {"pressure": {"Pressure (N m-2)": 100 * HPA}},
    {"pressure": {"air_pressure (bar)": HPA / 1000}},
    {"pressure": {"P (mmHg)": HPA / 1.33322387415}},
    {"temperature": {"T [degC]": CELSIUS}},
    {"temperature": {"Temp (deg C)": CELSIUS}},
    {"temperature": {"TempC": CELSIUS}},
    {"temperature": {"Air temperature (degrees Celsius)": CELSIUS}},
    {"temperature": {"T (°F)": (1.8 * KELVIN - 459.67).round(2)}},
    {"temperature": {"T (deg K)": KELVIN, "Potential temperature (K)": 300}},
    {"humidity": {"RH %": PERCENT}},
    {"humidity": {"Humidity (%RH)": PERCENT}},
    {"humidity": {"RH (0-1)": PERCENT / 100}},
    {"humidity": {"Rel. humidity [percent]": PERCENT, "Wind speed (m/s)": 3.5}},
]


@pytest.mark.parametrize("save", FORMATS)
@pytest.mark.parametrize("changed", SPELLINGS, ids=lambda changed: "|".join(*changed.values()))
def test_each_way_to_write_a_column_gives_the_same_ascent(tmp_path, changed, save):
    assert_is_the_ascent(only_profile(tmp_path, save(table(**changed))))


@pytest.mark.slow
@given(
    st.lists(st.sampled_from(SPELLINGS), min_size=2, max_size=6),
    st.sampled_from(FORMATS),
    st.permutations(list(COLUMNS)),
)
def test_so_do_any_of_them_together_in_any_order(tmp_path_factory, changes, save, order):
    parts = COLUMNS | {name: part for changed in changes for name, part in changed.items()}
    rows = table(**parts)[[name for part in order for name in parts[part]]]
    assert_is_the_ascent(only_profile(tmp_path_factory.mktemp("table"), save(rows)))


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ({"lat": "12.42S", "lon": "97.49W"}, [-12.42, -97.49]),
        ({"lat": 12.42, "NS": "S", "lon": 97.49, "EW": "W"}, [-12.42, -97.49]),
        ({"lat": "0°30'S", "lon": "-0°30'"}, [-0.5, -0.5]),
        ({"Lat (°S)": 12.42, "Lon (°W)": 97.49}, [-12.42, -97.49]),
        ({"Lat (°S)": "12.42N", "Lon (°E)": "97.49W"}, [12.42, -97.49]),
    ],
)
def test_south_and_west_are_negative(tmp_path, place, expected):
    profile = only_profile(tmp_path, as_csv(table(place=place)))
    assert [profile.latitude, profile.longitude] == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["g kg-1", "g/kg", "g kg^-1", "g kg**-1", "g·kg⁻¹", "G/KG", "mg/g"])
def test_a_mixing_ratio_in_any_spelling_of_its_unit(tmp_path, unit):
    profile = only_profile(tmp_path, as_csv(table(humidity={f"Mixing ratio ({unit})": G_PER_KG})))
    assert list(profile.specific_humidity) == pytest.approx(G_PER_KG / (1000 + G_PER_KG))


def test_an_optional_column_in_a_doubtful_unit_is_left_out_with_the_cause(tmp_path):
    content = as_csv(table(humidity={"RH (%)": PERCENT, "O3 (ppb)": 40}))
    assert only_profile(tmp_path, content).ozone_ppmv is None
    assert "'O3 (ppb)' is in 'ppb', which is no unit that converts" in remarks(tmp_path, content)


def test_other_units_are_converted(tmp_path):
    more = {"RH (%)": PERCENT, "Height (ft)": [1000, 5000, 18000, 34000], "O3 (nmol/mol)": [30, 40, 60, 200]}
    profile = only_profile(tmp_path, as_csv(table(humidity=more | {"Temperature uncertainty (°F)": 0.9})))
    assert list(profile.height_m) == pytest.approx([304.8, 1524, 5486.4, 10363.2])
    assert list(profile.ozone_ppmv) == pytest.approx([0.03, 0.04, 0.06, 0.2])
    assert list(profile.temperature_uncertainty_k) == pytest.approx([0.5] * 4)


@pytest.mark.parametrize("save", [as_csv, as_workbook])
@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"time": {"time": 58933.5}}, "as Excel's serial date would be in 2061"),
        ({"time": {"time": 1585134000}}, "not a date"),
        ({"time": {"date": "2020-03-25", "time": 11.30}}, "hours, hours and minutes, or a share of a day"),
        ({"time": {"date": "2020-03-25", "time": 1175}}, "not a time of day"),
        ({"time": {"date": "2020-03-25", "hour": 25}}, "not a time of day"),
        ({"time": {"year": 2021, "month": 2, "day": 29, "hour": 11}}, "no such day"),
        ({"time": {"year": 2020, "month": 3, "day": 25}}, "no time of day"),
        ({"time": {"Time (local)": "2020-03-25 12:00"}}, "does not say how to get UTC"),
        ({"time": {"date": "2020-03-25", "Time (LST)": "12:00"}}, "does not say how to get UTC"),
        ({"time": {"Time (UTC+1)": "2020-03-25 12:00+02:00"}}, "another beside it"),
        ({"place": {"lat": "6.94E", "lon": "46.81N"}}, "Are the columns swapped"),
        ({"place": {"lat": "-46.81S", "lon": 6.94}}, "both a minus and a hemisphere"),
        ({"place": {"lat": 46.81, "Lon (°W)": -6.94}}, "with a minus under a heading"),
        ({"pressure": {"P": HPA}}, "'P' does not name its unit"),
        ({"pressure": {"P (m)": HPA}}, "no unit that converts to pressure_hpa"),
        ({"temperature": {"T (deg)": CELSIUS}}, "no unit that converts to temperature_k"),
        ({"temperature": {"T (K)": CELSIUS}}, "outside 100 to 400"),
        ({"temperature": {"T (K)": KELVIN, "Temp (K)": KELVIN + 1}}, "two columns give temperature_k"),
        ({"humidity": {"Mixing ratio (ppm)": G_PER_KG}}, "no unit that converts"),
        ({"humidity": {"Mixing ratio (mmol/mol)": G_PER_KG}}, "no unit that converts"),
        ({"humidity": {"Humidity (g/kg)": G_PER_KG}}, "no unit that converts"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, changed, cause, save):
    with pytest.raises(BadInput, match=cause):
        records(tmp_path, save(table(**changed)))


def test_only_a_workbook_says_what_a_small_number_of_days_counts_from(tmp_path):
    rows = table(time={"time": 25569.5})
    assert only_profile(tmp_path, as_workbook(rows)).time == pd.Timestamp("1970-01-01 12:00")
    with pytest.raises(BadInput, match="Name its epoch"):
        records(tmp_path, as_csv(rows))


def test_a_workbook_of_the_old_macintosh_counts_from_1904(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(table(time={"time": SERIAL - 1462}))))
    book.epoch = CALENDAR_MAC_1904
    book.save(content := io.BytesIO())
    assert_is_the_ascent(only_profile(tmp_path, content.getvalue()))


def test_a_workbooks_own_date_stands_beside_an_hour(tmp_path):
    assert_is_the_ascent(
        only_profile(tmp_path, as_workbook(table(time={"Date": datetime.date(2020, 3, 25), "UTC": 1100})))
    )


def test_a_row_of_totals_has_no_date_and_a_site_of_that_name_has(tmp_path):
    text = as_csv(table(site={"site": "SUM"}, time={"date": "2020-03-25", "hour": 11}))
    assert_is_the_ascent(only_profile(tmp_path, f"{text}Total,,44,187.24,27.76,2562,1011.7,168"), "SUM")


def test_a_clock_that_lost_its_zeros_is_read_as_the_rest_of_its_column(tmp_path):
    rows = pd.concat(table(time={"date": "2020-03-25", "time": clock}) for clock in (15, 530, 1130))
    [found] = records(tmp_path, as_csv(rows))
    assert [f"{each.time:%H:%M}" for each in found.profiles] == ["00:15", "05:30", "11:30"]


@pytest.mark.parametrize("gap", [" ", "   ", "\t", " \t", "\t\t"])
@pytest.mark.parametrize(
    ("changed", "site"),
    [
        ({}, "Payerne"),
        ({"site": {"site": "De Bilt"}}, "De Bilt"),
        ({"time": {"Launch time": "25 Mar 2020 11:00 UTC"}}, "Payerne"),
        ({"time": {"Date Time": "2020-03-25 11:00"}}, "Payerne"),
        ({"place": {"Lat (deg N)": "46.81 N", "Lon (deg E)": "6.94 E"}}, "Payerne"),
        ({"pressure": {"Pressure (hPa)": HPA}, "temperature": {"Air temperature [deg C]": CELSIUS}}, "Payerne"),
        ({"humidity": {"Wind speed (m s-1)": 3.5, "Relative humidity (%)": PERCENT}}, "Payerne"),
    ],
)
def test_columns_may_be_parted_by_spaces_that_cells_have_too(tmp_path, changed, site, gap):
    assert_is_the_ascent(only_profile(tmp_path, as_csv(table(**changed), sep="|").replace("|", gap)), site)


def test_a_blank_among_spaces_is_told_by_its_place_or_refused(tmp_path):
    rows = table(temperature={"temperature_k": [278.4, None, 246.3, 218.1]})
    profile = only_profile(tmp_path, as_lined_up_text(rows))
    np.testing.assert_array_equal(profile.temperature_k, rows["temperature_k"])
    np.testing.assert_array_equal(profile.relative_humidity_pct, PERCENT)
    with pytest.raises(BadInput, match="line 3 has 6 cells"):
        records(tmp_path, as_csv(rows, sep="|").replace("||", "|").replace("|", " "))


@pytest.mark.parametrize("save", FORMATS)
@pytest.mark.parametrize("nothing", [np.nan, -9999])
def test_a_sondes_level_with_no_pressure_is_kept_and_spoils_no_other(archive, tmp_path, nothing, save):
    content = save(table(pressure={"pressure_hpa": [962, nothing, 500, 250]}))
    [file] = ingest(archive, saved(tmp_path, table=content)).files
    levels = archive.query("SELECT pressure_hpa, temperature_k FROM profile_levels ORDER BY temperature_k DESC")
    np.testing.assert_array_equal(levels, np.c_[[962, np.nan, 500, 250], KELVIN])
    assert "1 levels have no pressure" in file.remarks[0]


def test_a_models_level_with_no_pressure_is_counted_and_left_out(tmp_path):
    content = as_csv(table(site={"kind": "nwp"}, pressure={"pressure_hpa": [962, None, 500, 250]}))
    assert Skipped("levels with no pressure", 1) in records(tmp_path, content)
    assert list(only_profile(tmp_path, content).temperature_k) == [278.4, 246.3, 218.1]


# The U.S. Standard Atmosphere of 1976, by geopotential height.
STANDARD_M = np.array([0, 1000, 2000, 3000, 5000, 7000, 9000, 11_000, 15_000, 20_000])
STANDARD_K = np.maximum(288.15 - 0.0065 * STANDARD_M, 216.65)
STANDARD_HPA = np.array([1013.25, 898.75, 794.95, 701.08, 540.20, 410.61, 307.42, 226.32, 120.45, 54.749])


def standard(**columns):
    return table(pressure=columns, temperature={"temperature_k": STANDARD_K}, humidity={"specific_humidity": 0.0})


@pytest.mark.parametrize(
    "rows",
    [
        standard(height_m=STANDARD_M, surface_pressure_hpa=1013.25),
        standard(height_m=STANDARD_M, surface_pressure_hpa=1013.25)[::-1],
        standard(altitude_m=6_356_766 * STANDARD_M / (6_356_766 - STANDARD_M), surface_pressure_hpa=1013.25),
        standard(height_m=STANDARD_M, pressure_hpa=[1013.25, *[None] * 9]),
        standard(height_m=STANDARD_M, pressure_hpa=np.where(np.arange(10) % 3, np.nan, STANDARD_HPA)),
    ],
)
def test_heights_and_one_pressure_give_the_standard_atmosphere(tmp_path, rows):
    profile = only_profile(tmp_path, as_csv(rows))
    assert sorted(profile.pressure_hpa, reverse=True) == pytest.approx(STANDARD_HPA, rel=5e-4)
    assert (profile.surface_pressure_hpa, profile.marks) == (1013.25, ("pressure from height",))


def test_moist_air_is_lighter_and_the_ground_can_lie_under_the_first_level(tmp_path):
    given = {"height_m": [600, 1500, 2500, 3500], "surface_pressure_hpa": 950, "surface_height_m": 500}
    rows = table(pressure=given, temperature={"temperature_k": 300.0}, humidity={"specific_humidity": 0.02})
    scale_height_m = 287.05 * 300 * (1 + 0.608 * 0.02) / 9.80665
    expected = 950 * np.exp(-(rows["height_m"] - 500) / scale_height_m)
    assert list(only_profile(tmp_path, as_csv(rows)).pressure_hpa) == pytest.approx(list(expected), rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (standard(height_m=STANDARD_M), "no column pressure_hpa"),
        (standard(height_m=STANDARD_M, surface_pressure_hpa=None), "heights and a surface pressure"),
        (standard(height_m=STANDARD_M, surface_pressure_hpa=1013.25)[2:], "cannot be that at 2000 m"),
        (standard(height_m=STANDARD_M, surface_pressure_hpa=950, surface_height_m=500), "under the surface's"),
        (standard(height_m=STANDARD_M / 1000, surface_pressure_hpa=1013.25), "=height_km"),
    ],
)
def test_heights_that_settle_no_pressure_are_refused(tmp_path, rows, cause):
    with pytest.raises(BadInput, match=cause):
        records(tmp_path, as_csv(rows))
