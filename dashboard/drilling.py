"""From an alert to its series, and from a number to the pairs behind it."""

from typing import Any

import pandas as pd
import streamlit as st

from ..engine.monitoring.wording import described
from ..sql.catalogue import literal
from . import state
from .data import offer, plain, query
from .selection import Selection

_COLOURS = {"slight": "gray", "considerable": "orange", "severe": "red"}
_LISTED, _MOST_PAIRS = 5, 1000


def alerts_sql(selection: Selection, condition: str = "true") -> str:
    sites = f"site IN ({', '.join(map(literal, selection.sites))})" if selection.sites else "true"
    platform = f"platform = {literal(selection.platform)}" if selection.platform else "true"
    return (
        f"FROM alerts WHERE {condition} AND coalesce({sites}, true) AND coalesce({platform}, true)\n"
        "ORDER BY is_open DESC, severity_rank(severity) DESC, time DESC, alert_id"
    )


def list_alerts(alerts: pd.DataFrame, most: int) -> None:
    for alert in alerts.head(most).astype(object).where(alerts.notna(), None).to_dict("records"):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            opened = st.button("Show", key=f"alert {alert['alert_id']}")
            what, why = described(alert)
            badge = f":{_COLOURS[alert['severity']]}-badge[{alert['severity']}]"
            st.markdown(
                f"{badge} {alert['time']:%Y-%m-%d} {plain(what)}" + (f"  \n:gray[:small[{plain(why)}]]" if why else "")
            )
        if opened:
            _open(alert)
    if len(alerts) > most:
        st.caption(f"{len(alerts) - most:,} more are in the data below.")


def _open(alert: dict[Any, Any]) -> None:
    choices = {
        "from_": None,
        "to": None,
        "site": alert["site"],
        "platform": alert["platform"],
        "month": f"{alert['time']:%Y-%m}",
    }
    if alert["test"] == "obs-calc":
        group = [f"{name} {alert[name]}" for name in ("detector", "scan_position") if alert[name] is not None]
        state.go(
            "Drift", series="spectra", instrument=alert["instrument"], channel=alert["channel"], group=group, **choices
        )
    versions = query(
        f"SELECT version_id FROM validations WHERE is_current AND test = {literal(alert['test'])} AND reference = "
        f"{literal(alert['reference'])}"
    )
    state.go(
        "Drift",
        series="profiles",
        version=list(versions["version_id"]),
        variable=alert["variable"],
        level=alert["pressure_hpa"],
        **choices,
    )


def list_pairs(selection: Selection, pressure_hpa: float, last_day: Any) -> None:
    """Those of one month: the one clicked, or else the last."""
    month = pd.to_datetime(state.get("month") or "", errors="coerce")
    period = pd.Period(last_day if pd.isna(month) else month, "M")
    first, last = period.start_time.date(), period.end_time.date()
    narrowed = selection.but(
        first_day=max(first, selection.first_day or first), last_day=min(last, selection.last_day or last)
    )
    pairs, variable = query(sql := narrowed.pairs(pressure_hpa, _MOST_PAIRS)), selection.variable
    st.subheader(f"Largest differences at {pressure_hpa:g} hPa in {first:%B %Y}")
    st.caption(
        "Click a point in a figure for another level or month."
        if len(pairs)
        else "That month has none. Click a point in a figure."
    )
    for index, pair in enumerate(pairs.head(_LISTED).fillna({"site": "no site", "platform": ""}).to_dict("records")):
        with st.container(horizontal=True, vertical_alignment="center"):
            opened = st.button("Open", key=f"pair {index}")
            st.text(
                f"{pair['difference']:+.{variable.decimals}f} {variable.unit}   {pair['time']:%Y-%m-%d %H:%M}   "
                f"{pair['site']}   "
                f"{pair['platform']}   {pair['distance_km']:.0f} km, {pair['lag_minutes']:+z.0f} min"
            )
        if opened:
            state.go("Matchup", pair=f"{pair['test_profile_id']} {pair['reference_profile_id']}")
    offer(pairs, sql, "pairs")
