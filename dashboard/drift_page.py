"""What changed, and when?"""

import pandas as pd
import streamlit as st

from ..engine.physics.instruments import INSTRUMENTS, Instrument, instruments_on
from ..sql.catalogue import literal
from . import state
from .data import chart, offer, query, required, show
from .drilling import alerts_sql, list_alerts, list_pairs
from .figures import statistics
from .selection import ALL_SITES, Selection
from .sidebar import require_validation

_SERIES = {"profiles": "Test less reference", "spectra": "OBS−CALC"}
_WINDOW_CM = 900.0
_MONITORED = "SELECT DISTINCT instrument_of(version_id) AS name FROM catalogue.names WHERE kind = 'departures'"
_CHANNELS_WITH_DATA = """
WITH own AS NOT MATERIALIZED (FROM stored.departure_days WHERE is_named(version_id) AND instrument_of(version_id) = {}),
readings AS (
    SELECT first_channel + generate_subscripts(n, 1) - 1 AS channel, unnest(n) AS n FROM own
    WHERE first_channel < 1100 AND detector IS NULL AND scan_position IS NULL AND day = (SELECT max(day) FROM own)
)
SELECT DISTINCT channel FROM readings WHERE n > 0
"""


def render(selection: Selection) -> None:
    controls = st.columns(4)
    with controls[0]:
        series = state.one_of(
            "Series", "series", list(_SERIES), None if selection.version_id else "spectra", _SERIES.__getitem__
        )
    with controls[1]:
        period = state.one_of("Mean over each", "period", list(statistics.PERIOD_DAYS))
    if series == "profiles":
        require_validation(selection)
        table = required(selection.statistics(selection.sites_label, period="month"))  # the section below has it too
        with controls[2]:
            level = state.level(sorted(set(table["pressure_hpa"]), reverse=True))
        _of_profiles(selection, period, level)
    else:
        required("FROM stored.departure_counts LIMIT 1", "There is no daily OBS−CALC yet. Run: obscalc monitor")
        instrument = _choose_instrument(selection)
        with_data = query(_CHANNELS_WITH_DATA.format(literal(instrument.name)))["channel"].tolist()
        with controls[2]:
            channel = state.channel(instrument, with_data or instrument.channels.tolist(), _WINDOW_CM)
        with controls[3]:
            group = state.one_of(
                "Of",
                "group",
                _groups_of(instrument),
                name=lambda each: each.replace("_", " ").replace("all", "all scenes").capitalize(),
            )
        _of_spectra(selection, period, instrument, channel, group)


def _choose_instrument(selection: Selection) -> Instrument:
    """Of those that are monitored, and that the chosen platform carries."""
    monitored = set(query(_MONITORED)["name"])
    offered = [each for each in INSTRUMENTS.values() if each.name in monitored]
    offered = [each for each in offered if each in instruments_on(selection.platform or "")] or offered
    if len(offered) == 1:
        return offered[0]
    with st.columns(4)[0]:
        names = [each.name for each in offered]
        return INSTRUMENTS[state.one_of("Instrument", "instrument", names, name=lambda each: INSTRUMENTS[each].label)]


def _groups_of(instrument: Instrument) -> list[str]:
    scan = instrument.scan
    detectors = [f"detector {each + 1}" for each in range(scan.detectors)] if scan.detectors > 1 else []
    return ["all", *detectors, *(f"scan_position {each + 1}" for each in range(scan.positions))]


def _draw(selection: Selection, sql: str, title: str, period: str, trends: pd.DataFrame, alerts: pd.DataFrame) -> None:
    table, where = required(sql), selection.where(sites=False)
    sites = f"coalesce(site IN ({', '.join(map(literal, selection.sites)) or 'site'}), true)"
    events = query(f"SELECT day::TIMESTAMP AS time, 'event' AS kind, note FROM events WHERE {where} AND {sites}")
    alerts = alerts[alerts["label"].isin(table["label"]) & (alerts["kind"] != "drift")]
    marks = pd.concat([alerts.assign(note=alerts["kind"]), events]).astype({"time": "datetime64[us]"})
    marks = marks[
        marks["time"].between(table["period_start"].min(), table["period_start"].max() + pd.Timedelta(days=31))
    ]
    trends = trends[trends["label"].isin(table["label"])]
    slopes = trends.drop_duplicates("label", keep=False)  # a series of several platforms has no one trend to draw
    figure = statistics.series(table, title, period, dict(slopes[["label", "slope"]].to_numpy()), marks)
    if clicked := chart(figure, "series", clickable=True):
        state.go(month=str(clicked["x"])[:7])
    for site, platform, slope, margin in trends[["label", "platform", "slope", "margin"]].to_numpy():
        label = f"{site}, {platform}" if isinstance(platform, str) and platform != site else site
        st.text(
            f"{label}: {slope:+.3f} ± {margin:.3f} {title[title.rindex('(') + 1 : -1]} a year over the whole record, "
            "without its seasons and steps (95 %)."
        )
    if trends.empty:
        st.caption("Trends are by site or platform, from obscalc monitor, and need a year of data.")
    offer(table, sql, "series")


def _alerts(selection: Selection, condition: str) -> pd.DataFrame:
    return query(alerts_sql(selection, condition))


def _list(selection: Selection, condition: str) -> None:
    if len(alerts := _alerts(selection, condition)):
        st.subheader("Alerts")
        list_alerts(alerts, 6)
        offer(alerts, alerts_sql(selection, condition), "alerts")


def _of_profiles(selection: Selection, period: str, level: float) -> None:
    variable = selection.variable
    own = f"test = {literal(selection.test)} AND reference = {literal(selection.reference)}"
    own += f" AND {literal(selection.version_id)} IN (SELECT version_id FROM validations WHERE is_current)"
    trends = query(
        f"""WITH every AS (
    SELECT site, platform, slope_per_year, slope_high, test, reference, variable, pressure_hpa FROM trends
    UNION ALL BY NAME SELECT {literal(ALL_SITES)} AS site, * FROM network_trends
)
SELECT site AS label, platform, {variable.factor} * slope_per_year AS slope,
       {variable.factor} * (slope_high - slope_per_year) AS margin
FROM every WHERE {own} AND variable = '{variable.name}' AND pressure_hpa = {level}
  AND {selection.but(first_day=None, last_day=None).where(sites=False, platform=True)} ORDER BY ALL"""
    )
    here = f"{own} AND coalesce(variable = '{variable.name}' AND {level} BETWEEN lowest AND highest, true)"
    sql = f"FROM (\n{selection.by_site(period=period)}\n) WHERE pressure_hpa = {level}"
    title = f"{variable.label} bias at {level:g} hPa ({variable.unit})"
    alerts = _alerts(selection, here)
    _draw(selection, sql, title, period, trends, alerts.assign(label=alerts["site"].astype("str").fillna(ALL_SITES)))
    months = selection.statistics(selection.sites_label, period="month")
    if clicked := show(
        months, lambda rows: statistics.time_and_pressure(rows, variable.unit), "section", clickable=True
    ):
        state.go(level=float(clicked["y"]), month=str(clicked["x"])[:7])
    list_pairs(selection, level, required(months)["period_start"].max())
    _list(selection, own)


def _of_spectra(selection: Selection, period: str, instrument: Instrument, channel: int, group: str) -> None:
    name, _, number = group.partition(" ")
    of_group = " AND ".join(
        f"{each} = {number}" if each == name else f"{each} IS NULL" for each in ("detector", "scan_position")
    )
    own = f"instrument = {literal(instrument.name)}"
    where = f"{own} AND {of_group} AND {selection.where(sites=False, platform=True)}"
    sql = f"""SELECT label, period_start, n, bias, bias - margin AS bias_low, bias + margin AS bias_high,
       simulated FROM (
    SELECT platform AS label, date_trunc('{period}', day) AS period_start, sum(n)::BIGINT AS n, avg(mean_k) AS bias,
           student_t(count(*) - 1) * stddev(mean_k) / sqrt(count(*)) AS margin, bool_or(simulated) AS simulated
    FROM departures_of({channel}) WHERE {where} GROUP BY label, period_start
) ORDER BY label, period_start"""
    trends = query(
        "SELECT platform AS label, platform, slope_per_year AS slope, slope_high - slope_per_year AS margin "
        "FROM trends "
        f"WHERE {own} AND channel = {channel} AND {literal(group == 'all')}"
    )
    here = f"test = 'obs-calc' AND {own} AND {of_group} AND coalesce({channel} BETWEEN lowest AND highest, true)"
    _draw(
        selection,
        sql,
        f"OBS−CALC in channel {channel} (K)",
        period,
        trends,
        _alerts(selection, here).rename(columns={"platform": "label"}),
    )
    platforms = list(required(sql)["label"].unique())
    for platform, place in zip(platforms, st.columns(len(platforms)), strict=True):
        blocks = f"""SELECT date_trunc('month', day) AS period_start, wavenumber,
       avg(block_mean_k) - avg(avg(block_mean_k)) OVER (PARTITION BY wavenumber) AS anomaly_k,
       bool_or(simulated) AS simulated
FROM stored.departure_days JOIN instrument_channels ON channel = least(first_channel + 50, {instrument.channel_count})
WHERE is_named(version_id) AND instrument_of(version_id) = {literal(instrument.name)}
  AND platform = {literal(platform)} AND {where}
GROUP BY period_start, wavenumber ORDER BY period_start, wavenumber"""
        with place:
            st.text(f"{platform}, in blocks of 100 channels")
            if clicked := show(blocks, statistics.time_and_channel, f"channels of {platform}", clickable=True):
                state.go(channel=1 + int(abs(instrument.wavenumbers - float(clicked["y"])).argmin()))
    _list(selection, f"test = 'obs-calc' AND {own}")
    if selection.version_id:
        list_pairs(selection, 500, required(sql)["period_start"].max())
