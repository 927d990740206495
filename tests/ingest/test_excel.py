import io

import openpyxl
import pandas as pd
import pytest

from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import Damage, Profiles, ReadOptions, Remark
from support.files import PRESSURES_HPA, TEMPERATURES_K, profile, saved
from support.oversized_files import workbook

FIRST_TEMPERATURE = '<c r="E2".*?</c>'


def read(folder, content):
    [path] = saved(folder, book=content)
    records = list(reader_for(path).records(path, ReadOptions()))
    profiles = [each for record in records if isinstance(record, Profiles) for each in record.profiles]
    return profiles, [record for record in records if not isinstance(record, Profiles)]


def edited(content, edit):
    edit(book := openpyxl.load_workbook(io.BytesIO(content)))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    table = pd.concat([profile(site="a"), profile(site="b", latitude=50.0)])
    table.set_index(["site", "time", "latitude", "pressure_hpa"]).to_excel(buffer := io.BytesIO(), engine="openpyxl")
    profiles, _ = read(tmp_path, buffer.getvalue())
    found = [(each.site, each.latitude, list(each.pressure_hpa)) for each in profiles]
    assert found == [("a", 10.5, PRESSURES_HPA), ("b", 50.0, PRESSURES_HPA)]


@pytest.mark.parametrize(
    ("heading", "number_format", "expected"),
    [("cloud_pct", "0%", 0.25), ("cloud_fraction", "0.0%", 0.25), ("cloud_pct", '0.00"%"', 0.0025)],
)
def test_a_percentage_is_what_the_sheet_shows(tmp_path, heading, number_format, expected):
    def formatted(book):
        for cell in book.active["G"]:
            cell.number_format = number_format

    [found], _ = read(tmp_path, edited(workbook(profile(**{heading: 0.25})), formatted))
    assert found.cloud_fraction == expected


@pytest.mark.parametrize(
    ("cell", "expected_k"),
    [('<c r="E2"><f>15+273.15</f><v>288.15</v></c>', 288.15), ('<c r="E2" t="str"><f>""</f><v></v></c>', float("nan"))],
)
def test_a_formula_gives_its_result(tmp_path, cell, expected_k):
    [found], _ = read(tmp_path, workbook(profile(), FIRST_TEMPERATURE, cell))
    assert found.temperature_k[0] == pytest.approx(expected_k, nan_ok=True)


@pytest.mark.parametrize("result", ["<v/>", "<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, result):
    """openpyxl writes no result, and XlsxWriter a zero."""
    profiles, [damage] = read(tmp_path, workbook(profile(), FIRST_TEMPERATURE, f'<c r="E2"><f>A9</f>{result}</c>'))
    assert not profiles
    assert "row 2: temperature_k is '=A9 (not calculated)', a formula with no result" in damage.message


def test_other_sheets_are_named_and_cost_the_table_nothing(tmp_path):
    def with_others(book):
        old = book.copy_worksheet(book.active)
        old.title, old.sheet_state, old["E2"] = "old", "hidden", 299.0
        book.create_sheet("template", 0).append(list(profile()))
        for title, heading in {"stations": "site", "log": "time"}.items():
            sheet = book.create_sheet(title, 0)
            sheet.append(["latitude", "longitude", heading])
            sheet.append([10.5, -20.25, "2020-03-25 21:30"])

    [found], notes = read(tmp_path, edited(workbook(profile()), with_others))
    assert list(found.temperature_k) == list(TEMPERATURES_K)
    assert notes == [
        Damage("sheet 'log': the table has no column pressure_hpa, temperature_k."),
        Remark("sheet 'stations' has no table of profiles, and was left out."),
        Remark("sheet 'template' has no table of profiles, and was left out."),
        Remark("sheet 'old' is hidden, and was left out."),
    ]
