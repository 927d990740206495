import json
from datetime import date
from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

from obscalc import dashboard
from support.files import profile, put


def opened(monkeypatch, archive, page=None):
    monkeypatch.setenv("OBSCALC_ARCHIVE", str(archive.folder))
    if page:
        app = AppTest.from_string(f"from obscalc.dashboard import {page}_page\n{page}_page.show()", default_timeout=60)
    else:
        app = AppTest.from_file(Path(dashboard.__file__).with_name("app.py"), default_timeout=60)
    assert not app.run().exception
    return app


def test_the_figures_for_a_site_and_dates_equal_the_sql_answer(monkeypatch, demo):
    app = opened(monkeypatch, demo.archive)
    assert "Simulated" in app.warning[0].value
    app.multiselect[0].select("Simulated Pacific")
    app.date_input[0].set_value(date(2021, 1, 20))
    app.date_input[1].set_value(date(2021, 2, 20)).run()
    [[bias_k, count]] = demo.archive.query(
        "SELECT avg(difference), count(*) FROM differences WHERE test = 'tuned' AND site = 'Simulated Pacific' "
        "AND variable = 'temperature' AND pressure_hpa = 500 AND time::DATE BETWEEN '2021-01-20' AND '2021-02-20'"
    ).to_numpy()
    assert (app.metric[0].value, app.metric[2].value) == (f"{bias_k:+.2f} K", f"{count:.0f}")
    app.date_input[1].set_value(date(2022, 1, 1)).run()
    assert "Widen the selection" in app.info[0].value


@pytest.mark.parametrize(("page", "count"), [("validation", 1), ("drift", 2), ("tuning", 1)])
def test_every_figure_of_simulated_data_says_so(monkeypatch, demo, page, count):
    layouts = [
        json.loads(chart.proto.spec)["layout"] for chart in opened(monkeypatch, demo.archive, page).get("plotly_chart")
    ]
    assert [layout["annotations"][-1]["text"] for layout in layouts] == ["SIMULATED"] * count


def test_the_sql_page_answers_and_refuses(monkeypatch, demo):
    app = opened(monkeypatch, demo.archive, "sql")
    assert set(app.dataframe[0].value["test"]) == {"tuned", "eof", "simulated-l2", "simulated-nwp"}
    app.text_area[0].set_value("DROP VIEW profiles")
    app.button[0].click().run()
    assert "read-only" in app.code[0].value


def test_an_empty_archive_says_what_to_run_and_new_results_show_without_a_restart(monkeypatch, archive):
    from obscalc import engine

    app = opened(monkeypatch, archive)
    assert "obscalc ingest" in app.info[0].value
    put(archive, profile(), profile(1.0, kind="nwp"))
    assert "obscalc validate" in app.run().info[0].value
    engine.validate(archive, "nwp", "sonde")
    assert app.run().metric[0].value == "+1.00 K"
    assert not app.warning
