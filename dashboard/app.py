"""The script that Streamlit runs. The archive is `$OBSCALC_ARCHIVE`."""

import streamlit as st

from obscalc.dashboard import drift_page, sql_page, tuning_page, validation_page
from obscalc.errors import ObscalcError
from obscalc.sql import Archive

st.set_page_config(page_title="obscalc", layout="wide")
st.html("<style>.stMainBlockContainer {padding-top: 4rem}</style>")
page = st.navigation(
    [
        st.Page(validation_page.show, title="Validation", url_path="validation", default=True),
        st.Page(drift_page.show, title="Drift", url_path="drift"),
        st.Page(tuning_page.show, title="Tuning", url_path="tuning"),
        st.Page(sql_page.show, title="SQL", url_path="sql"),
    ],
    position="top",
)
try:
    if Archive().holds_simulated_data():
        st.warning("**Simulated data.** This archive holds simulated input. Results made from it are not measurements.")
    page.run()
except ObscalcError as error:
    st.info(str(error))
