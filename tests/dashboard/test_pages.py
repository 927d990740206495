import json
import re
from base64 import b64decode
from datetime import date

import numpy as np
import pandas as pd
import pytest

from obscalc import engine
from obscalc.dashboard.figures import statistics
from support import skies, sounders
from support.files import profile, profile_of, put, sea_scene, spectra_of
from support.pages import opened

PAGES = ("overview", "validation", "drift", "tuning", "budget", "matchup", "archive", "sql")
UNIT = re.compile(r".*\((K|K²|%|g/kg|hPa|km|cm⁻¹|°E|°N|UTC|per level)\)")
COUNTS_AND_RATIOS = {
    *("Pairs", "Pairs a month", "Scenes", "Scan position"),
    *("Correlation", "Mean / noise", "Deviation / noise", "Spectrum less reference: ln q"),
}


def titles_of_scales(figure):
    """Of each axis and colour bar that a trace is drawn on. Shared axes need one title between them."""
    layout = figure["layout"]
    axes = {key.replace("axis", ""): axis for key, axis in layout.items() if re.fullmatch(r"[xy]axis\d*", key)}
    for trace in figure["data"]:
        for name in (trace.get("xaxis", "x"), trace.get("yaxis", "y")):
            leader = axes[name].get("matches", name)
            shared = [axes[name], *(axis for key, axis in axes.items() if axis.get("matches", key) == leader)]
            if axes[name].get("type") != "category":
                yield next((axis["title"]["text"] for axis in shared if axis.get("title", {}).get("text")), "")
        if "colorbar" in trace:
            yield trace["colorbar"]["title"]["text"]


@pytest.mark.parametrize(
    ("page", "choices", "count"),
    [
        ("overview", {}, 2),
        (
            "validation",
            {"compare": "daylight", "layers": "2 km", "reference": "smoothed", "variable": "water_vapour"},
            2,
        ),
        ("validation", {"compare": "versions", "beside": "eof less sonde", "platform": "Metop-C"}, 2),
        ("validation", {"compare": "quarter", "from": "nonsense", "level": "x", "site": "absent"}, 2),
        ("drift", {"period": "week", "site": ["Simulated Pacific", "Simulated Plains"]}, 2),
        ("drift", {"series": "spectra", "group": "detector 2"}, 3),
        *(
            ("tuning", {"show": view}, 1 + (view == "channel"))
            for view in ("spectra", "channel", "correlation", "experiment", "subspaces")
        ),
        *(("matchup", {"below": view}, 3) for view in ("adequacy", "kernels", "residual")),
    ],
)
def test_every_figure_has_units_and_says_that_it_is_simulated(monkeypatch, demo, page, choices, count):
    app = opened(monkeypatch, demo.archive, page, **choices)
    figures = [json.loads(chart.proto.spec) for chart in app.get("plotly_chart")]
    titles = {title for figure in figures for title in titles_of_scales(figure)}
    assert titles
    assert {title for title in titles if not UNIT.fullmatch(title)} - COUNTS_AND_RATIOS == set()
    if page == "validation":
        assert ("RMS (g/kg)" if "variable" in choices else "RMS (K)") in titles
    layouts = [figure["layout"] for figure in figures]
    assert "Simulated" in app.warning[0].value
    assert [layout["annotations"][-1]["text"] for layout in layouts] == ["SIMULATED"] * count
    for axis in (layout["yaxis"] for layout in layouts if "hPa" in json.dumps(layout["yaxis"].get("title", {}))[:25]):
        assert (axis["type"], axis["autorange"]) == ("log", "reversed")


def test_a_platform_and_dates_narrow_the_figures_and_go_into_the_url(monkeypatch, demo):
    app = opened(monkeypatch, demo.archive, "validation", platform="Metop-B")
    app.sidebar.date_input[1].set_value(date(2021, 2, 20)).run()
    [[bias_k, count]] = demo.archive.query(
        "SELECT avg(difference), count(*) FROM differences WHERE test = 'tuned' AND platform = 'Metop-B' "
        "AND variable = 'temperature' AND pressure_hpa = 500 AND day <= '2021-02-20'"
    ).to_numpy()
    assert (app.metric[0].value, app.metric[3].value) == (f"{bias_k:+.2f} K", f"{count:.0f}")
    assert "2021-02-20" in app.query_params["to"]
    app.sidebar.date_input[0].set_value(date(2022, 1, 1)).run()
    assert "Widen the selection" in app.info[0].value


def test_the_archive_page_traces_and_compares(monkeypatch, demo):
    app = opened(monkeypatch, demo.archive, "archive")
    assert "simulated-spectra.parquet" in " ".join(app.button[0].click().run().dataframe[0].value["path"])
    app = opened(monkeypatch, demo.archive, "archive", list="diff")
    assert "retrieval.method" in set(app.button[0].click().run().dataframe[0].value["setting"])


def test_the_sql_page_charts_remembers_refuses_and_caps(monkeypatch, demo):
    app = opened(monkeypatch, demo.archive, "sql")
    assert len(app.toggle[0].set_value(True).run().get("plotly_chart")) == 1
    app.text_area[0].set_value("DROP VIEW profiles")
    assert "read-only" in app.button[0].click().run().code[0].value
    app.text_area[0].set_value("SELECT 'a' AS word FROM range(1000000)")
    assert "first 100,000 rows" in app.button[0].click().run().warning[-1].value
    assert app.main.selectbox[1].options[1] == "DROP VIEW profiles"


@pytest.mark.parametrize("page", PAGES[:-1])
def test_each_page_says_what_fills_it(monkeypatch, archive, page):
    assert "obscalc ingest" in opened(monkeypatch, archive, page).info[0].value
    put(archive, profile())
    assert "obscalc " in opened(monkeypatch, archive, page).info[0].value


@pytest.mark.slow
def test_new_results_show_without_a_restart_and_real_data_is_not_marked(monkeypatch, archive):
    put(archive, profile(), profile(1.0, kind="nwp"))
    app = opened(monkeypatch, archive, "validation")
    engine.validate(archive, "nwp", "sonde")
    assert (app.run().metric[0].value, list(app.warning)) == ("+1.00 K", [])
    for page in PAGES:
        opened(monkeypatch, archive, page)


@pytest.mark.slow
def test_a_level_of_many_digits_has_its_series_and_its_pairs(monkeypatch, archive):
    put(archive, profile(), profile(1.0, kind="nwp"))
    (archive.folder / "obscalc.toml").write_text("[validation]\npressures_hpa = [850, 496.6298]")
    engine.validate(archive, "nwp", "sonde")
    app = opened(monkeypatch, archive, "drift", level="496.63")
    assert not app.info
    assert any(text.value.startswith("+1.00 K") for text in app.text)


def test_one_month_fills_a_cell_and_a_curve_stops_at_missing_levels():
    levels = {"pressure_hpa": [500.0, 300, 30, 20], "bias": [1.0, 2, 3, 4], "label": "a", "simulated": False}
    table = pd.DataFrame(levels | dict.fromkeys(("bias_low", "bias_high", "sd", "rms", "n"), 1.0))
    cells = statistics.time_and_pressure(table.assign(period_start=pd.Timestamp("2012-11-01")), "K").data[0]
    assert [f"{pd.Timestamp(edge):%F}" for edge in cells.x] == ["2012-11-01", "2012-12-01"]
    assert list(statistics.by_level(table, "K").data[0].x) == pytest.approx([1, 2, np.nan, 3, 4], nan_ok=True)


def test_a_cloudy_retrieval_is_drawn_only_above_its_cloud(monkeypatch, archive):
    scene = sea_scene()
    radiance = skies.radiance_under(scene, [("water", 500, 1.0)])
    put(archive, spectra_of(scene).assign(radiance=[radiance]), profile_of(scene))
    engine.retrieve(archive, None, "r", first_guess="prior")
    engine.validate(archive, "r", "sonde", sky="all")
    app = opened(monkeypatch, archive, "matchup", below="residual")
    assert any("This footprint is cloudy" in note.value for note in app.info)
    lowest_hpa = {}
    for trace in json.loads(app.get("plotly_chart")[0].proto.spec)["data"]:
        levels = np.frombuffer(b64decode(trace["y"]["bdata"]), trace["y"]["dtype"])
        lowest_hpa[trace["name"]] = levels.max()
    assert 350 < lowest_hpa.pop("r") < 500
    assert min(lowest_hpa.values()) > 950


@pytest.mark.slow
def test_each_instrument_is_drawn_on_its_own_channels(monkeypatch, archive, data):
    sounders.with_model_columns(archive, data, ["airs", "cris"], 30)
    for name in ("airs", "cris"):
        engine.tune(archive, "nwp", name, instrument=name)
    engine.monitor(archive)
    for name, channel, wavenumber in (("airs", 759, "900.31"), ("cris", 401, "900")):
        label = f"Channel, at {wavenumber} cm⁻¹"
        drift = opened(monkeypatch, archive, "drift", series="spectra", instrument=name, channel=str(channel))
        histogram = opened(monkeypatch, archive, "tuning", show="channel", tuning=name, channel=str(channel))
        assert [app.number_input[0].label for app in (drift, histogram)] == [label, label]
        [series] = {
            trace["name"]
            for trace in json.loads(drift.get("plotly_chart")[0].proto.spec)["data"]
            if trace.get("showlegend")
        }
        assert series == sounders.PLATFORMS[name]
        assert opened(monkeypatch, archive, "tuning", show="correlation", tuning=name).get("plotly_chart")
