"""Is anything wrong?"""

import streamlit as st

from ..sql.catalogue import literal
from . import state
from .data import NOTHING_SELECTED, offer, query, show
from .drilling import alerts_sql, list_alerts
from .figures import maps
from .selection import Selection
from .sidebar import require_validation, show_caveats

_NO_MAP = "The map is of pairs at 500 hPa that have a site, and there are none on these dates."
_HEADLINES = {
    "temperature": ("Temperature RMS, 1 km layers", "K", 2),
    "water_vapour": ("Water RMS, 2 km layers", "%", 1),
}


def render(selection: Selection) -> None:
    is_monitored = len(query("FROM versions WHERE kind = 'monitoring' LIMIT 1"))
    if selection.version_id:
        _headline(selection)
        _where_and_when(selection)
    elif not is_monitored:
        require_validation(selection)
    st.subheader("Open alerts")
    if not is_monitored:
        st.info("Nothing has been monitored yet. Run: obscalc monitor")
    elif (alerts := query(sql := alerts_sql(selection, "is_open"))).empty:
        st.success("No alert is open.")
    else:
        list_alerts(alerts, 12)
        offer(alerts, sql, "alerts")
    require_validation(selection)


def _headline(selection: Selection) -> None:
    if (table := query(sql := selection.headline())).empty:
        st.info(NOTHING_SELECTED)
        return
    *errors, pairs, alerts = st.columns(4)
    for place, row in zip(errors, table.to_dict("records"), strict=False):
        title, unit, decimals = _HEADLINES[row["label"]]
        beyond = f"{row['rms'] - row['goal']:+.{decimals}f} {unit} from the goal of {row['goal']} {unit}"
        place.metric(title, f"{row['rms']:.{decimals}f} {unit}", beyond, delta_color="inverse")
    pairs.metric(
        "Pairs",
        f"{table['n'].max():,}",
        f"yield {table['yield_pct'].max():.0f} %",
        delta_color="off",
        delta_arrow="off",
    )
    severities = query(alerts_sql(selection, "is_open"))["severity"]
    alerts.metric(
        "Open alerts", len(severities), f"{(severities == 'severe').sum()} severe", delta_color="off", delta_arrow="off"
    )
    st.text(
        f"{selection.title}, from the ground to 100 hPa (water: 200 hPa). It includes the mismatch and the "
        "reference's own error."
    )
    show_caveats(selection)
    offer(table, sql, "headline")


def _where_and_when(selection: Selection) -> None:
    version, (left, right) = f"version_id = {literal(selection.version_id)}", st.columns([6, 5])
    days = f"{literal(selection.first_day)}, {literal(selection.last_day)}"
    sites = f"""SELECT site, latitude, longitude, bias, n, simulated FROM sites JOIN (
    SELECT site, bias, n FROM pooled_days({literal(selection.version_id)}, {days}, NULL, NULL, true)
    WHERE variable = 'temperature' AND vertical = 'levels' AND NOT smoothed AND pressure_hpa = 500
) USING (site) ORDER BY site"""
    with left:
        if clicked := show(sites, maps.sites, "sites", _NO_MAP, clickable=True):
            state.go("Validation", site=query(sites)["site"][clicked["point_index"]])
    with right:
        months = f"""SELECT site, date_trunc('month', day) AS month, sum(accepted)::BIGINT AS pairs,
       EXISTS (FROM stored.validation_pairs WHERE {version} AND simulated AND left_out IS NULL) AS simulated
FROM stored.validation_yields WHERE {version} AND {selection.where()} GROUP BY site, month ORDER BY ALL"""
        show(months, maps.coverage, "coverage")
