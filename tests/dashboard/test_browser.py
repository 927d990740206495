"""The three uses, in real Chromium."""

import numpy as np
import pandas as pd
import pytest

from obscalc import engine
from obscalc.dashboard import write_report
from obscalc.sql import Archive
from support import browser, records, site_weather
from support.files import put

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not browser.CHROMIUM, reason="Chromium is not on the PATH")]

SITE = '<img src="//x.invalid/a"> ![b](//x.invalid/b) O\'Hara'


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two simulated years. One site has a step and a name full of markup; another has an error budget."""
    archive, random = Archive(tmp_path_factory.mktemp("browser") / "archive"), np.random.default_rng(0)
    days = pd.date_range("2020-01-01", "2021-12-31", freq="2D")
    warmer_k = random.normal(0, 0.3, (len(days), 5)) + 1.5 * (days >= "2021-03-10")[:, None]
    product = records.daily_profiles(days, 3, warmer_k, kind="product", source="l2", platform="Metop-B")
    put(archive, records.daily_profiles(days, 3, site=SITE), product)
    site_weather.put_site(archive, site_weather.simulate(0, 30, 10))
    engine.update(archive)
    engine.assess(archive, "l2")
    return archive


@pytest.fixture(scope="module")
def address(archive):
    with browser.served(archive.folder) as address:
        yield address


@pytest.fixture
def page():
    with browser.opened() as (page, foreign):
        yield page
        assert not foreign


def go(page, address):
    page.goto(address)
    browser.settle(page)


def click(page, locator):
    locator.click()
    browser.settle(page)


def test_a_site_and_dates_give_the_figure_that_sql_does_and_the_link_keeps_them(archive, address, page):
    go(page, f"{address}/validation?from=2021-02-01&to=2021-06-30")
    page.get_by_test_id("stMultiSelect").get_by_role("combobox").click()
    click(page, page.get_by_role("option", name="O'Hara"))
    page.keyboard.press("Escape")
    wanted = archive.query(
        "SELECT avg(difference) FROM differences WHERE site = ? AND variable = 'temperature' "
        "AND day BETWEEN '2021-02-01' AND '2021-06-30' GROUP BY pressure_hpa ORDER BY pressure_hpa DESC",
        [SITE],
    )
    click(page, page.get_by_role("link", name="Drift"))
    go(page, page.url.replace("/drift", "/validation"))
    drawn = page.evaluate("Array.from(document.querySelector('.js-plotly-plot')._fullData[0].x)")
    assert drawn == pytest.approx(wanted.iloc[:, 0].tolist())
    assert f"{drawn[4]:+.2f} K" in page.get_by_test_id("stMetric").first.inner_text()
    assert SITE in page.get_by_test_id("stMain").inner_text()


def test_from_an_alert_to_its_series_and_on_to_one_matchup(address, page):
    go(page, address)
    click(
        page, page.get_by_test_id("stHorizontalBlock").filter(has_text="step, +1.5").get_by_role("button", name="Show")
    )
    assert "/drift" in page.url
    assert page.locator(".annotation-text", has_text="step").count() == 1
    assert "in March 2021" in page.get_by_test_id("stMain").inner_text()
    point = page.locator(".js-plotly-plot").first.locator(".point").nth(3).bounding_box()
    page.mouse.click(point["x"] + point["width"] / 2, point["y"] + point["height"] / 2, delay=100)
    page.get_by_text("in April 2020").wait_for()
    browser.settle(page)
    page.get_by_test_id("stButton").get_by_role("button", name="Open").first.click()
    page.wait_for_url("**/matchup*pair=202004*")
    browser.settle(page)
    assert page.locator(".legendtext").all_text_contents()[:2] == ["sonde 12:00", "l2"]


def test_a_query_is_run_and_downloaded(address, page):
    go(page, f"{address}/sql")
    page.get_by_role("textbox", name="One read-only query").fill(
        "SELECT site, sondes, '=1+1' AS note FROM sites ORDER BY site"
    )
    click(page, page.get_by_role("button", name="Run"))
    tables = []
    for kind, read in (("CSV", pd.read_csv), ("Parquet", pd.read_parquet)):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"Download {kind}").click()
        tables.append(read(download.value.path()).iloc[0].tolist())
    assert tables == [[SITE, 366, "'=1+1"], [SITE, 366, "=1+1"]]


def test_the_other_pages_draw_and_a_click_on_the_map_opens_the_site(address, page):
    for name in ("tuning", "archive", "budget"):
        go(page, f"{address}/{name}")
    assert "Collocation criteria" in page.get_by_test_id("stMain").inner_text()
    click(page, page.get_by_text("Data and SQL").first)
    assert "FROM error_budgets" in page.get_by_test_id("stCode").inner_text()
    go(page, address)
    point = page.locator(".js-plotly-plot").first.locator(".point").last.bounding_box()
    page.mouse.click(point["x"] + point["width"] / 2, point["y"] + point["height"] / 2, delay=100)
    page.wait_for_url("**/validation*site=Simulated*")


def test_the_report_needs_nothing_else(archive, page, tmp_path):
    assert write_report(archive, tmp_path / "report.html", sites=[SITE, "Simulated"]) == ["l2 less sonde"]
    page.goto((tmp_path / "report.html").as_uri())
    text = page.locator("body").text_content()
    assert page.locator(".js-plotly-plot .cartesianlayer").count() == 6
    assert all(each in text for each in (SITE, "SIMULATED", archive.query("FROM source_files")["file_id"][0]))
    assert not page.locator("img").count()
