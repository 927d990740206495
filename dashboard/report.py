"""`obscalc report`: one HTML file that needs nothing else."""

import json
import os
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from html import escape
from importlib.metadata import version as installed_version
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from .. import engine
from ..errors import ObscalcError
from ..sql import Archive, ArchiveLike
from ..sql.choices import day_of, known_sites
from .caveats import caveats_of
from .figures import budget, statistics
from .selection import VARIABLES, Selection

_STYLE = """
body {font: 15px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; color: #222}
table {border-collapse: collapse; font-size: 13px}
td, th {padding: 2px 10px; border-bottom: 1px solid #ddd; text-align: left}
td:last-child {overflow-wrap: anywhere} .caveat, .simulated {background: #fff3cd; padding: 0.6em 1em}
"""
_HEADLINES = {
    "temperature": ("temperature in 1 km layers up to 100 hPa", "K"),
    "water_vapour": ("water in 2 km layers up to 200 hPa", "%"),
}
_BUDGETS = """
SELECT b.*, first_day, last_day FROM error_budgets b
JOIN (FROM assessments WHERE {}) USING (version_id, period, variable)
WHERE b.test = ? AND variable = ? ORDER BY b.site, period, pressure_hpa
"""
_ALERTS = """
SELECT time::DATE::VARCHAR AS day, kind, severity, site, variable, size, concat_ws(': ', cause, evidence) AS why
FROM alerts WHERE test = ? AND reference = ? AND {} ORDER BY time, alert_id
"""
_MONITORED = "FROM versions WHERE kind = 'monitoring' AND names IS NOT NULL AND list_contains(parents, ?)"
_EXCLUSIONS = "SELECT COLUMNS(* EXCLUDE (lifted, run_id))::VARCHAR FROM exclusions WHERE NOT lifted"


def write_report(
    archive: ArchiveLike,
    path: str | os.PathLike[str],
    *,
    test: str | None = None,
    reference: str | None = None,
    sites: Sequence[str] = (),
    first_day: date | str | None = None,
    last_day: date | str | None = None,
) -> list[str]:
    """Of each current validation, or those of one test or reference. Gives the titles of those that had pairs."""
    archive, days = Archive(archive), [day_of(first_day), day_of(last_day)]
    with archive.snapshot() as snapshot:
        sites = known_sites(snapshot, sites)
    found = archive.query(
        "SELECT version_id, test, reference FROM validations WHERE is_current AND test = coalesce(?, test) "
        "AND reference = coalesce(?, reference) ORDER BY test, reference",
        [test, reference],
    )
    selections = [Selection(*row).but(sites=sites, first_day=days[0], last_day=days[1]) for row in found.to_numpy()]
    sections = {each.title: body for each in selections if (body := "\n".join(_section(archive, each)))}
    if not sections:
        raise ObscalcError(
            "No validation has pairs at these sites and dates. Run obscalc validate, or widen the selection."
        )
    about = f"{', '.join(sites) or 'All sites'}, from {days[0] or 'the first day'} to {days[1] or 'the last'}."
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Validation report</title>',
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script><h1>Validation report</h1>",
        '<p class="simulated"><b>SIMULATED data.</b> These are not measurements.</p>' * archive.holds_simulated_data(),
        f"<p>{escape(about)} Made by obscalc {installed_version('obscalc')} on {datetime.now(UTC).date()}.</p>",
        *(f"<h2>{escape(title)}</h2>{body}" for title, body in sections.items()),
    ]
    try:
        Path(path).expanduser().write_text("\n".join(page), "utf-8")
    except OSError as error:
        raise ObscalcError(f"{path}: it cannot be written ({error.strerror}).") from None
    return list(sections)


def _figure(figure: go.Figure) -> str:
    figure.update_layout(template="plotly_white", margin={"l": 70, "b": 50})
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False}))


def _table(title: str, table: pd.DataFrame, *, folded: bool = False) -> str:
    rows = (
        table.to_html(index=False, border=0, na_rep="", float_format="{:.4g}".format) if len(table) else "<p>None.</p>"
    )
    return f"<details><summary>{title}</summary>{rows}</details>" if folded else f"<h3>{title}</h3>{rows}"


def _section(archive: Archive, selection: Selection) -> Iterator[str]:
    if archive.query(selection.by_site()).empty:
        return
    for name, rms, goal, count, _ in archive.query(selection.headline()).to_numpy():
        what, unit = _HEADLINES[name]
        yield f"<p>RMS of {what}: <b>{rms:.2f} {unit}</b>, from {count:,} pairs. The goal is {goal} {unit}.</p>"
    yield "<p>Differences include the mismatch and the reference's error."
    yield "Bars are 95 % intervals that count overpasses.</p>"
    yield from (f'<p class="caveat">{escape(each)}</p>' for each in caveats_of(selection, archive.query))
    for variable in (VARIABLES["temperature"], VARIABLES["relative_humidity"]):
        yield from _of_variable(archive, selection.but(variable=variable))
    alerts = archive.query(_ALERTS.format(selection.where("time::DATE")), [selection.test, selection.reference])
    is_monitored = len(archive.query(_MONITORED, [selection.version_id]))
    yield _table("Alerts", alerts) if is_monitored else "<h3>Alerts</h3><p>This has not been monitored.</p>"
    yield _table("Exclusions", archive.query(_EXCLUSIONS))
    lineage = engine.trace(archive, str(selection.version_id))
    versions = [
        (each.kind, ", ".join(names), each.id, json.dumps(each.settings)) for _, each, names in lineage.versions
    ]
    yield _table("Versions", pd.DataFrame(versions, columns=["kind", "name", "id", "settings"]).drop_duplicates())
    yield _table(f"The {len(lineage.files):,} source files of those versions", lineage.files, folded=True)


def _of_variable(archive: Archive, selection: Selection) -> Iterator[str]:
    variable = selection.variable
    if len(table := archive.query(selection.by_site())):
        months = archive.query(selection.statistics(selection.sites_label, period="month"))
        yield f"<h3>{variable.label}</h3>{_figure(statistics.by_level(table, variable.unit))}"
        yield _figure(statistics.time_and_pressure(months, variable.unit))
        yield _table("The numbers", table, folded=True)
    if selection.reference != "sonde":
        return
    within = f"{selection.where('first_day')} AND {selection.where('last_day')}"
    budgets = archive.query(_BUDGETS.format(within), [selection.test, variable.name])
    for (site, period, first, last), rows in budgets.groupby(["site", "period", "first_day", "last_day"]):
        which = site if period == "all" else f"{site}, {period}"
        yield f"<h4>Error budget at {escape(str(which))}, {first:%Y-%m-%d} to {last:%Y-%m-%d}</h4>"
        yield _figure(budget.terms(rows, variable.unit))
