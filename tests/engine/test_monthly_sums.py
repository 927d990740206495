"""Statistics from the monthly sums are those of the pairs, however a selection cuts the months and the input came."""

import pandas as pd
import pytest

from obscalc import engine
from obscalc.sql import Archive
from support import records
from support.files import put

DAYS = pd.date_range("2020-11-25", "2021-03-10", freq="5D")
SELECTIONS = [
    "",
    ", period := 'month'",
    ", period := 'year', layers := '2 km', sites := ['a']",
    ", period := 'week', last_day := '2021-01-31'",
    ", first_day := '2020-12-01', last_day := '2021-01-31'",
    ", first_day := '2020-12-06', last_day := '2021-02-13', period := 'quarter'",
    ", first_day := '2021-01-05', last_day := '2021-01-19'",
    ", first_day := '2021-03-02'",
]


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """Months were closed by later input, and then corrected and cut into by an exclusion."""
    archive = Archive(tmp_path_factory.mktemp("months") / "archive")
    put(archive, records.mixed_pairs(DAYS[:10]))
    records.only_these_levels(archive)
    version_id = engine.validate(archive, "l2", "sonde").version.id
    put(archive, records.mixed_pairs(DAYS[10:]), records.mixed_pairs(DAYS[3:4], seed=1))
    engine.exclude(archive, "A fault", first_day="2020-11-01", last_day="2020-11-30")
    return archive, version_id, engine.validate(archive, "l2", "sonde").statistics


def assert_same(archive, quick, plain):
    with archive.queries() as query:
        found, expected = query(f"FROM {quick}"), query(f"FROM {plain}")
    assert len(found)
    pd.testing.assert_frame_equal(found, expected[found.columns], rtol=1e-9, atol=1e-12)


def test_each_month_with_pairs_is_summed_but_the_newest(grown):
    months = grown[0].query("SELECT DISTINCT strftime(day, '%Y-%m') AS month FROM stored.validation_months")["month"]
    assert sorted(months) == ["2020-12", "2021-01", "2021-02"]


@pytest.mark.parametrize("selection", SELECTIONS)
def test_statistics_are_those_of_the_pairs_for_any_days(grown, selection):
    archive, version_id, _ = grown
    assert_same(archive, f"statistics_of('{version_id}'{selection})", f"statistics_by('{version_id}', NULL{selection})")
    call = f"statistics_by('{version_id}', 'platform'{selection})"
    assert_same(archive, f"quick_{call}", call)


@pytest.mark.parametrize("split", ["NULL", "'daylight'", "'surface'", "'sonde_type'", "'cloud'", "'scan_position'"])
def test_each_split_is_that_of_the_pairs(grown, split):
    archive, version_id, _ = grown
    call = f"statistics_by('{version_id}', {split})"
    assert_same(archive, f"quick_{call}", call)


def test_the_monthly_view_is_the_plain_mean_of_the_differences(grown):
    order = "ORDER BY month, variable, pressure_hpa"
    assert_same(
        grown[0],
        f"(SELECT month, variable, pressure_hpa, n, bias FROM validation_statistics WHERE site IS NULL {order})",
        "(SELECT date_trunc('month', day)::DATE AS month, variable, pressure_hpa, count(*) AS n, "
        f"avg(difference) AS bias FROM differences GROUP BY ALL {order})",
    )


def test_the_run_that_changed_summed_months_prints_their_new_numbers(grown):
    archive, _, printed = grown
    plain = archive.query(
        "SELECT count(*) AS n, avg(difference) AS bias FROM differences GROUP BY variable, pressure_hpa "
        "ORDER BY variable, pressure_hpa DESC"
    )
    assert printed[["n", "bias"]].to_numpy() == pytest.approx(plain.to_numpy())


def test_validating_again_writes_nothing(grown):
    before = grown[0].query("SELECT path FROM catalogue.files ORDER BY path")
    engine.validate(grown[0], "l2", "sonde")
    assert grown[0].query("SELECT path FROM catalogue.files ORDER BY path").equals(before)
