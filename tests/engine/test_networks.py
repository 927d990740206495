"""Trends, alerts and incidents where who measures changes over time."""

import re

import numpy as np
import pandas as pd
import pytest

from obscalc import engine
from obscalc.engine.monitoring import daily
from obscalc.engine.monitoring.network import pooled
from obscalc.engine.monitoring.sampling import without_sampling
from support import real_networks, records, series
from support.files import put

DAYS = pd.date_range("2019-01-01", "2021-12-31", freq="3D")
YEARS = (DAYS - DAYS[0]).days.to_numpy() / 365.25


def put_site(archive, number, errors_k, kept=slice(None)):
    """`errors_k` is by platform, and NaN on the days on which that one did not pass."""
    random = np.random.default_rng(number)
    tables = [records.daily_profiles(DAYS[kept], number, site=f"site {number}")]
    for platform, error_k in errors_k.items():
        noisy_k = (np.reshape(error_k, (len(DAYS), -1)) + random.normal(0, 0.3, (len(DAYS), 5)))[kept]
        passed = np.isfinite(noisy_k[:, 0])
        columns = {"kind": "product", "source": "l2", "platform": platform}
        tables.append(records.daily_profiles(DAYS[kept][passed], number, noisy_k[passed], **columns))
    put(archive, *tables)


def monitored(archive):
    records.only_these_levels(archive)
    engine.validate(archive, "l2", "sonde")
    return engine.monitor(archive)


def test_a_site_whose_share_grows_makes_no_drift_and_hides_none():
    random = np.random.default_rng(0)
    day = np.arange(1000)
    is_warm_site = random.random(1000) < day / 1000
    values = (0.5 * is_warm_site + random.normal(0, 0.1, 1000))[:, None] + np.outer(day / 365.25, [0, 0.1])
    steady = without_sampling(day, is_warm_site.astype(int), np.ones(1000), values)
    assert np.polyfit(day / 365.25, values[:, 0], 1)[0] > 0.15
    assert np.polyfit(day / 365.25, steady.values, 1)[0] == pytest.approx([0, 0.1], abs=0.015)


def test_the_spread_between_sites_is_in_a_pooled_error():
    sizes = np.array([0.1, 0.3, -0.2, 0.4, 0.0])
    found = pooled(sizes, np.full(5, 0.01))
    assert (found.size, found.error) == pytest.approx((sizes.mean(), sizes.std(ddof=1) / 5**0.5))
    assert found.margin == pytest.approx(2.776 * found.error, rel=1e-3)
    assert pooled(np.zeros(4), np.full(4, 0.2)).error == pytest.approx(0.1)


def test_a_step_in_a_record_of_six_months_is_found_at_its_size():
    for random in map(np.random.default_rng, range(10)):
        day = np.sort(random.choice(180, 108, replace=False))
        values = random.normal(0, 0.5, (108, 6)) + 2.0 * (day > 90)[:, None]
        assert series.alerts_of([(day - day[0], values)]) == [(0, "step", pytest.approx(2, abs=0.8))]


def test_two_empty_days_after_ninety_full_ones_are_a_gap():
    assert daily.gaps(np.r_[0:90, 92], 92) == [(90, 91)]


def test_an_alert_has_the_size_of_the_level_that_it_names(archive):
    put_site(archive, 0, {"Metop-B": np.outer(YEARS > 1.2, [0, 1.1, 2, 1.1, 0])})
    [alert] = monitored(archive).alerts.to_dict("records")
    assert (alert["kind"], alert["pressure_hpa"]) == ("step", records.PRESSURES_HPA[2])
    assert alert["size"] == pytest.approx(2, abs=3 * alert["size_se"])


@pytest.mark.slow
def test_each_platform_has_its_own_network_trend_whatever_its_share(archive, run):
    random = np.random.default_rng(0)
    for number in range(4):
        of_b, of_c = (
            np.where(random.random(len(DAYS)) < share, 0, np.nan) for share in (1 - YEARS / 4, 0.2 + YEARS / 4)
        )
        put_site(archive, number, {"Metop-B": of_b + 0.2 * YEARS, "Metop-C": of_c + 0.5})
    summary = monitored(archive)
    slopes = (
        archive.query("FROM network_trends_all WHERE variable = 'temperature'")
        .groupby("platform")["slope_per_year"]
        .mean()
    )
    assert slopes.to_dict() == pytest.approx({"Metop-B": 0.2, "Metop-C": 0, "Metop-B less Metop-C": 0.2}, abs=0.03)
    [incident] = summary.incidents.query("kind != 'gap'").to_dict("records")
    assert (incident["kind"], incident["platform"], incident["cause"]) == ("drift", "Metop-B", "satellite or processor")
    printed = re.search(r"l2 less sonde, Metop-B: (\S+) ± \S+ K a year, at 4 sites", run("monitor")[1])
    assert float(printed[1]) == pytest.approx(0.2, abs=0.05)


@pytest.mark.slow
def test_one_step_at_all_sites_is_one_incident_and_is_acknowledged_as_one(archive, run):
    for number in range(3):
        put_site(archive, number, {"Metop-B": 1.0 * (YEARS > 1.5)})
    summary = monitored(archive)
    [incident] = summary.incidents.to_dict("records")
    assert (len(incident["sites"]), set(incident["alert_ids"])) == (3, set(summary.alerts["alert_id"]))
    assert f"1 open incident:\n{incident['incident_id']}" in run("monitor")[1]
    assert run("acknowledge", incident["incident_id"])[0] == 0
    assert not archive.query("FROM alerts")["is_open"].any()
    assert not archive.query("FROM incidents")["is_open"].any()


@pytest.mark.slow
def test_sites_that_had_closed_do_not_lay_a_change_to_the_station(archive):
    for number in range(3):
        put_site(archive, number, {"Metop-B": 1.0 * (YEARS > 2)}, (1.3 if number else 9) > YEARS)
    [step] = monitored(archive).alerts.query("kind != 'gap'").to_dict("records")
    assert (step["site"], step["cause"]) == ("site 0", "unknown")


@pytest.mark.slow
def test_a_drift_of_one_platform_in_real_air_at_sites_that_come_and_go(data):
    alerts, trends, _ = real_networks.monitored(real_networks.network(data, 0, drift_k=0.1))
    slopes = trends.query("variable == 'temperature'").groupby("platform")["slope_per_year"].mean()
    assert slopes[["Metop-B", "Metop-C"]].tolist() == pytest.approx([0.1, 0], abs=0.02)
    changes = {(each["platform"], each["cause"]) for each in alerts if each["kind"] != "outlier"}
    assert changes == {("Metop-B", "satellite or processor")}
