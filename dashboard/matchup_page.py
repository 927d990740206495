"""What happened in this case?"""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from ..errors import ObscalcError
from ..sql.catalogue import literal
from . import state
from .data import call, chart, offer, plain, query, required, show, show_table
from .figures import maps
from .figures import matchup as figures
from .selection import Selection
from .sidebar import require_validation

_TOP_HPA, _LISTED = 10, 300
_KERNELS_HPA = (850, 700, 500, 300, 200, 100)
_VIEWS = {"adequacy": "Adequacy", "kernels": "Averaging kernels", "residual": "Residual spectrum"}


def _chosen_pair(selection: Selection) -> dict[Any, Any]:
    columns = "test_profile_id || ' ' || reference_profile_id AS pair, *"
    own = f"SELECT {columns} FROM stored.validation_pairs WHERE left_out IS NULL"
    own += f" AND version_id = {literal(selection.version_id)}"
    test_id, _, reference_id = (state.get("pair") or "").partition(" ")
    asked = query(f"{own} AND test_profile_id = {literal(test_id)} AND reference_profile_id = {literal(reference_id)}")
    selected = f"{own} AND {selection.where(platform=True)}"
    # The days are found first, so that the whole rows of only those are read.
    first_day = f"SELECT min(day) FROM (SELECT day FROM ({selected}) ORDER BY day DESC LIMIT {_LISTED})"
    recent = f"{selected} AND day >= ({first_day}) ORDER BY day DESC, time DESC, pair LIMIT {_LISTED}"
    pairs = pd.concat([asked, query(recent) if len(asked) else required(recent)]).drop_duplicates("pair")
    rows = {row["pair"]: row for row in pairs.astype(object).where(pairs.notna(), None).to_dict("records")}

    def name(key: str) -> str:
        return " · ".join(
            filter(
                None,
                (f"{rows[key]['time']:%Y-%m-%d %H:%M}", rows[key]["site"], rows[key]["platform"], rows[key]["fov_id"]),
            )
        )

    key = state.one_of(f"Pair, of the selection's last {_LISTED}", "pair", list(rows), name=name)
    state.put(pair=key)
    return rows[key]


def render(selection: Selection) -> None:
    require_validation(selection)
    left, right = st.columns([3, 1])
    with left:
        pair = _chosen_pair(selection)
    with right:
        view = state.one_of("Below", "below", list(_VIEWS), name=_VIEWS.__getitem__)
    test_id, fov = pair["test_profile_id"], literal(pair["fov_id"])
    others = query(
        f"SELECT profile_id FROM matchups WHERE fov_id = {fov} ORDER BY reference, abs(lag_minutes) LIMIT 4"
    )["profile_id"]
    ids = list(dict.fromkeys([pair["reference_profile_id"], test_id, *others]))
    near = f"profile_id BETWEEN {literal(min(ids))} AND {literal(max(ids))} AND profile_id IN {literal(ids)}"
    above_cloud = ""
    if (good_down_to_hpa := pair["good_down_to_hpa"]) is not None:
        st.info(f"This footprint is cloudy. Its retrieval is drawn down to {good_down_to_hpa:.0f} hPa.")
        above_cloud = f"\n  AND (profile_id != {literal(test_id)} OR pressure_hpa <= {good_down_to_hpa})"
    sql = f"""SELECT source || if(kind = 'sonde', strftime(time, ' %H:%M'), '') AS label, pressure_hpa, temperature_k,
       if(specific_humidity <= 0, NULL, relative_humidity_pct) AS relative_humidity_pct, simulated
FROM (FROM profiles_all WHERE {near}) JOIN (FROM profile_levels_all WHERE {near}) USING (profile_id)
WHERE pressure_hpa >= {_TOP_HPA} AND coalesce(level_marks, '') NOT SIMILAR TO '.*(descent|impossible).*'{above_cloud}
ORDER BY list_position({literal(ids)}, profile_id), pressure_hpa DESC"""
    table, is_retrieval = query(sql), "-retrieval-" in test_id
    simulated = bool(table["simulated"].any())
    guess = _first_guess(test_id) if is_retrieval else pd.DataFrame()
    if len(guess):
        table = pd.concat(
            [table, guess[guess["pressure_hpa"] >= _TOP_HPA].assign(label="first guess", simulated=simulated)]
        )
    left, right = st.columns([5, 2])
    with left:
        chart(figures.profiles(table), "profiles")
        offer(
            table,
            sql + f"\n-- The first guess is from obscalc.engine.read_first_guess(archive, '{test_id}')" * is_retrieval,
            "profiles",
        )
    with right:
        show(_places(selection, pair), maps.nearby_places, "places")
    st.subheader(_VIEWS[view])
    if view == "adequacy":
        _adequacy(fov, selection.reference)
    elif view == "kernels":
        _kernels(test_id, is_retrieval, simulated)
    elif is_retrieval:
        residual = call("read_residual", test_id).assign(simulated=simulated)
        chart(figures.residual(residual), "residual")
        offer(residual, f"obscalc.engine.read_residual(archive, '{test_id}')", "residual", "python")
    else:
        st.info("Only obscalc's own retrievals have a residual. Run: obscalc retrieve")


def _first_guess(test_id: str) -> pd.DataFrame:
    """That of an earlier release cannot be worked out again, and its profile is still worth seeing."""
    try:
        return pd.DataFrame(call("read_first_guess", test_id))
    except ObscalcError as error:
        st.caption(f"No first guess is shown. {error}")
        return pd.DataFrame()


def _places(selection: Selection, pair: dict[Any, Any]) -> str:
    reference = f"profile_id = {literal(pair['reference_profile_id'])}"
    days = [f"{pair['time'] + pd.Timedelta(days=shift):%Y%m%d}" for shift in (-1, 2)]
    return f"""SELECT 'reference' AS what, latitude, longitude, simulated FROM profiles_all WHERE {reference}
UNION ALL
SELECT 'track', balloon_latitude, balloon_longitude, false FROM profile_levels_all WHERE {reference}
  AND balloon_latitude IS NOT NULL
UNION ALL
SELECT if(profile_id = {literal(pair["test_profile_id"])}, 'chosen', 'footprint'), latitude, longitude, simulated
FROM profiles_all
WHERE profile_id BETWEEN '{days[0]}' AND '{days[1]}' AND profile_id IN (
    SELECT test_profile_id FROM stored.validation_pairs
    WHERE version_id = {literal(selection.version_id)} AND day = {literal(pair["day"].date())} AND reference_{reference}
)"""


def _adequacy(fov: str, reference: str) -> None:
    scores = query(
        "SELECT source, time, variable, score, adequate, no_verdict FROM adequacy_scores "
        f"WHERE fov_id = {fov} ORDER BY variable, score"
    )
    if scores.empty:
        remedy = f"With its spectrum in the archive, run: obscalc adequacy --reference {reference}"
        st.info(plain(f"This footprint's references have no score. {remedy}"))
        return
    sql = f"""SELECT source || strftime(time, ' %H:%M') AS label, l.* FROM adequacy_levels l
JOIN (FROM adequacy_scores WHERE fov_id = {fov}) USING (fov_id, profile_id, variable)
WHERE l.fov_id = {fov} AND pressure_hpa >= 100 ORDER BY label, variable, pressure_hpa"""
    show(sql, figures.adequacy, "adequacy", "The scene has no verdict.")
    show_table(scores, "scores")


def _kernels(test_id: str, is_retrieval: bool, simulated: bool) -> None:
    matrices, source = {}, f"FROM product_kernels WHERE profile_id = {literal(test_id)}"
    if is_retrieval:
        stored = call("read_retrieval", test_id)
        source = f"obscalc.engine.read_retrieval(archive, '{test_id}').averaging_kernel"
        pressure_hpa, count = stored.pressure_hpa, len(stored.pressure_hpa)
        if (matrix := stored.averaging_kernel) is not None:
            matrices = {
                "temperature": matrix[:count, :count],
                "log_humidity": matrix[count : 2 * count, count : 2 * count],
            }
    else:
        for row in query(source).to_dict("records"):
            pressure_hpa = row["pressure_hpa"]
            given = {name: row[f"{name}_kernel"] for name in ("temperature", "log_humidity")}
            matrices = {
                name: each.reshape(len(pressure_hpa), -1)
                for name, each in given.items()
                if isinstance(each, np.ndarray)
            }
    if not matrices:
        st.info(
            "This profile has no averaging kernel. obscalc retrieve makes them, and obscalc ingest reads a product's."
        )
        return
    levels = sorted({int(np.abs(pressure_hpa - each).argmin()) for each in _KERNELS_HPA})
    table = pd.concat(
        pd.DataFrame(
            {"variable": name, "level_hpa": pressure_hpa[level], "pressure_hpa": pressure_hpa, "kernel": each[level]}
        )
        for name, each in matrices.items()
        for level in levels
    )
    table = table[table["pressure_hpa"] >= _TOP_HPA].assign(simulated=simulated)
    chart(figures.kernels(table), "kernels")
    offer(table, source, "kernels", "python" if is_retrieval else "sql")
