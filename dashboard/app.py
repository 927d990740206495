"""The script that Streamlit runs. The archive is `$OBSCALC_ARCHIVE`."""

from functools import partial
from importlib import import_module

import streamlit as st

from obscalc.dashboard import sidebar, state
from obscalc.dashboard.data import plain, query, reading
from obscalc.errors import ObscalcError
from obscalc.sql.archive import SIMULATED_INPUT

PAGES = {
    "Overview": "overview",
    "Validation": "validation",
    "Drift": "drift",
    "Tuning": "tuning",
    "Error budget": "budget",
    "Matchup": "matchup",
    "Archive": "archive",
    "SQL": "sql",
}


def render(name: str) -> None:
    state.start()
    try:
        with reading():
            if len(query(SIMULATED_INPUT)):
                st.warning(
                    "**Simulated data.** This archive holds simulated input. Results made from it are not measurements."
                )
            import_module(f"obscalc.dashboard.{name}_page").render(sidebar.choose())
    except ObscalcError as error:
        st.info(plain(error))
    state.finish()


st.set_page_config(page_title="obscalc", layout="wide", initial_sidebar_state=260)
st.html(
    "<style>.stMainBlockContainer {padding: 4.2rem 2.5rem 3rem} [data-testid=stAlertContainer] {padding-block: 0.4rem}"
    "[data-testid=stMetricValue] {font-size: 1.6rem} h3 {font-size: 1.2rem !important} textarea "
    "{font-family: monospace !important}</style>"
)
st.session_state["pages"] = pages = {
    title: st.Page(partial(render, name), title=title, url_path=name, default=name == "overview")
    for title, name in PAGES.items()
}
st.navigation(list(pages.values()), position="top").run()
