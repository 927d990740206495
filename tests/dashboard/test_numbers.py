"""The pages take their numbers from stored sums. They are those of plain SQL on the single differences."""

import json
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest

from obscalc import engine
from obscalc.sql import Archive
from support import records
from support.files import put
from support.pages import opened

AT_500_HPA = "FROM differences WHERE variable = 'temperature' AND pressure_hpa = 500"
PART_MONTHS = {"from": "2020-12-06", "to": "2021-02-13"}


@pytest.fixture(scope="module")
def winter(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("winter") / "archive")
    put(archive, records.mixed_pairs(pd.date_range("2020-11-25", "2021-03-10", freq="5D")))
    records.only_these_levels(archive)
    engine.validate(archive, "l2", "sonde")
    return archive


def drawn(app, trace, *keys):
    """Numbers of the page's first figure."""
    found = json.loads(app.get("plotly_chart")[0].proto.spec)["data"][trace]
    for key in keys:
        found = found[key]
    return np.frombuffer(b64decode(found["bdata"]), found["dtype"])


@pytest.mark.parametrize(
    ("choices", "condition"),
    [
        ({}, "true"),
        (
            PART_MONTHS | {"site": "a", "platform": "Metop-C"},
            "day BETWEEN '2020-12-06' AND '2021-02-13' AND site = 'a' AND platform = 'Metop-C'",
        ),
        ({"compare": "surface"}, "surface = 'land'"),
    ],
)
def test_the_validation_page_shows_the_pairs_own_statistics(monkeypatch, winter, choices, condition):
    app = opened(monkeypatch, winter, "validation", **choices)
    plain = f"SELECT avg(difference), sqrt(avg(difference ^ 2)), count(*) {AT_500_HPA} AND {condition}"
    [[bias_k, rms_k, count]] = winter.query(plain).to_numpy()
    assert [app.metric[index].value for index in (0, 2, 3)] == [f"{bias_k:+.2f} K", f"{rms_k:.2f} K", f"{count:.0f}"]
    assert drawn(app, 0, "x")[drawn(app, 0, "y") == 500] == pytest.approx([bias_k])


@pytest.mark.parametrize("period", ["month", "week"])
def test_the_drift_page_draws_the_mean_of_each_period(monkeypatch, winter, period):
    app = opened(monkeypatch, winter, "drift", period=period, platform="Metop-B")
    means = winter.query(
        f"SELECT date_trunc('{period}', day), avg(difference) AS bias {AT_500_HPA} AND platform = 'Metop-B' "
        "GROUP BY 1 ORDER BY 1"
    )
    assert drawn(app, 0, "y") == pytest.approx(means["bias"].to_numpy())


def test_the_overview_maps_a_sites_mean(monkeypatch, winter):
    app = opened(monkeypatch, winter, "overview", **PART_MONTHS)
    plain = f"SELECT avg(difference) {AT_500_HPA} AND site = 'a' AND day BETWEEN '2020-12-06' AND '2021-02-13'"
    assert drawn(app, 1, "marker", "color") == pytest.approx([winter.query(plain).iat[0, 0]])


def test_the_matchup_page_lists_the_newest_pairs(monkeypatch, winter):
    monkeypatch.setattr("obscalc.dashboard.matchup_page._LISTED", 7)
    listed = opened(monkeypatch, winter, "matchup").main.selectbox[0].options
    newest = winter.query("SELECT strftime(time, '%Y-%m-%d') AS day FROM validation_pairs ORDER BY time DESC LIMIT 7")
    assert [each[:10] for each in listed] == newest["day"].tolist()
