"""Alerts, trends, intervals and budgets on uneven networks that are stitched from real sondes.

python benchmarks/uneven_networks.py DATA [quiet drift archive bias assessed withheld mismatch]
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.engine.budget.mismatch import DefaultMismatch, Sondes, site_mismatch
from obscalc.sql import Archive

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import real_networks as networks
from support.real_sondes import SITES

DRIFT_K = 0.1


def covers(trends, slope):
    return (trends["slope_low"] <= slope) & (slope <= trends["slope_high"])


def quiet(data, count=200):
    alerts, of_networks, of_sites = zip(
        *(networks.monitored(networks.network(data, seed)) for seed in range(count)), strict=True
    )
    changes = [any(alert["kind"] != "outlier" for alert in each) for each in alerts]
    print(f"Of {count} quiet archives, {np.mean(changes):.1%} have a drift or a step.")
    recent = np.datetime64(networks.START + pd.Timedelta(days=5 * 365 - 30))
    are_open = [any(alert.get("last_day", recent) >= recent for alert in each) for each in alerts]
    print(
        f"{np.mean(are_open):.1%} have any open alert, and {np.mean([bool(each) for each in alerts]):.1%} ever had one."
    )
    for name, trends in (("Network", pd.concat(of_networks)), ("Site", pd.concat(of_sites))):
        print(f"{name} trends that cover 0:", covers(trends, 0).groupby(trends["variable"]).mean().round(3).to_dict())


def drift(data, count=50):
    rows = []
    for seed in range(1000, 1000 + count):
        alerts, trends, _ = networks.monitored(networks.network(data, seed, DRIFT_K))
        changes = [each for each in alerts if each["kind"] != "outlier"]
        trends = trends[trends["variable"] == "temperature"]
        of_b, of_c = (trends[trends["platform"] == each] for each in networks.PLATFORMS)
        laid_to_b = [
            each for each in changes if (each["platform"], each["cause"]) == ("Metop-B", "satellite or processor")
        ]
        rows.append(
            {
                "slope of B": of_b["slope_per_year"].mean(),
                "slope of C": of_c["slope_per_year"].mean(),
                "mean of levels within 20 %": abs(of_b["slope_per_year"].mean() / DRIFT_K - 1) < 0.2,
                "levels within 20 %": np.mean(np.abs(of_b["slope_per_year"] / DRIFT_K - 1) < 0.2),
                "intervals that cover": covers(of_b, DRIFT_K).mean(),
                "laid to B": bool(laid_to_b),
                "as a drift": any(each["kind"] == "drift" for each in laid_to_b),
                "an alert on C": any(each["platform"] == "Metop-C" for each in changes),
                "laid to a station": any(each["cause"] == "station" for each in changes),
            }
        )
    print(f"{DRIFT_K} K a year on Metop-B, in {count} archives:\n{pd.DataFrame(rows).mean().round(3).to_string()}")


def archive(data):
    """One of them through ingest, validate and monitor, with fewer footprints."""
    with tempfile.TemporaryDirectory() as folder:
        stored = Archive(Path(folder) / "archive")
        networks.put_network(stored, networks.network(data, 1000, DRIFT_K, most_footprints=2))
        engine.validate(stored, "l2", "sonde")
        summary = engine.monitor(stored)
    trends = summary.network_trends.query("variable == 'temperature'")
    print(trends.groupby("platform")["slope_per_year"].agg(["min", "mean", "max"]).round(3))
    print(summary.incidents.query("is_open").T.to_string())


def bias(data):
    random = np.random.default_rng(0)
    sites = [networks.Site.drawn(index, random, days=2 * 365) for index in range(6)]
    with tempfile.TemporaryDirectory() as folder:
        stored = Archive(Path(folder) / "archive")
        networks.put_network(stored, [networks.matchups(data, site, random) for site in sites])
        engine.validate(stored, "l2", "sonde")
        months = stored.query("FROM validation_statistics WHERE site IS NOT NULL AND bias_low IS NOT NULL")
    months = months[months["variable"].isin(networks.VARIABLES)]
    truths = {site.name: networks.long_run(data, site) for site in sites}
    true_bias = []
    for row in months.itertuples():
        errors, month = truths[row.site]
        level = networks.PRESSURE_HPA.tolist().index(row.pressure_hpa)
        true_bias.append(errors[month == row.month.month, networks.VARIABLES.index(row.variable), level].mean())
    months = months.assign(covers=(months["bias_low"] <= true_bias) & (true_bias <= months["bias_high"]))
    print("Monthly intervals that cover the product's true bias:")
    print(months.groupby(["variable", months["site"].str.split().str[0]])[["covers", "overpasses"]].mean().round(3))
    print(months.groupby("variable")["covers"].mean().round(3).to_dict())


def _budget_row(matched, variable, true_bias, true_sd, random):
    budget = networks.budget(matched, variable)
    found = budget.estimates(200, random)
    given = ~budget.is_swamped(found["assessed"])
    assessed_covers = (found["assessed"].low <= true_sd) & (true_sd <= found["assessed"].high)
    return pd.DataFrame(
        {
            "variable": variable,
            "weather": matched.site.weather,
            "bias covers": (found["bias"].low <= true_bias) & (true_bias <= found["bias"].high),
            "assessed covers": assessed_covers,
            "given": given,
            "covers where given": np.where(given, assessed_covers, np.nan),
            "assessed over true": np.where(given, found["assessed"].value / true_sd, np.nan),
        }
    )


def assessed(data, count=60):
    rows = []
    for seed in range(count):
        random = np.random.default_rng(seed)
        site = networks.Site.drawn(seed % 3, random)
        matched = networks.matchups(data, site, random)
        errors, _ = networks.long_run(data, site)
        for index, variable in enumerate(networks.VARIABLES):
            rows.append(_budget_row(matched, variable, errors[:, index].mean(0), errors[:, index].std(0), random))
    print(f"{count} sites of one year:\n{pd.concat(rows).groupby(['variable', 'weather']).mean().round(3).to_string()}")
    print(pd.concat(rows).groupby("variable").mean(numeric_only=True).round(3).to_string())


def withheld(data):
    random = np.random.default_rng(0)
    rows = []
    for name, (daily, phase) in product(SITES[:2], [(False, 0), (False, 1), (False, 2), (True, 0), (True, 1)]):
        matched = networks.withheld(data, name, phase, random, daily)
        for variable, true_sd in zip(networks.VARIABLES, (0.7, 4.2), strict=True):
            rows.append(_budget_row(matched, variable, 0, true_sd, random).assign(daily=daily))
    print(pd.concat(rows).groupby(["variable", "weather", "daily"]).mean().round(3).to_string())


def mismatch(data):
    """The default beside the sondes that it was read from, and a site's own at 12 h from launches 24 h apart."""
    half_day = np.array([720.0])
    for name, (index, variable) in product(SITES, enumerate(networks.VARIABLES)):
        time, series = networks.twice_daily(data, name)
        latitude = networks.Site.drawn(SITES.index(name), np.random.default_rng(0)).latitude
        rows = {
            "real": np.nanmean(np.diff(series[:, index], axis=0) ** 2, axis=0),
            "default": np.diag(DefaultMismatch(variable, networks.PRESSURE_HPA, latitude).change(half_day)),
        }
        daily = np.flatnonzero(np.isfinite(series[::2, 0, 0])) * 2
        noise_sd = np.full(len(networks.PRESSURE_HPA), networks.SONDE_NOISE[index])
        own = site_mismatch(Sondes.of(time[daily].to_numpy(), series[daily, index], noise_sd))
        if own:
            rows["from 24 h"] = np.diag(own.change(half_day))
        print(f"{name}, {variable}: RMS change in 12 h")
        print(np.sqrt(pd.DataFrame(rows, networks.PRESSURE_HPA)).T.round(1).to_string())


if __name__ == "__main__":
    checks = {each.__name__: each for each in (quiet, drift, archive, bias, assessed, withheld, mismatch)}
    for chosen in sys.argv[2:] or checks:
        print(f"\n{chosen}")
        checks[chosen](Path(sys.argv[1]))
