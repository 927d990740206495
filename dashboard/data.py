"""Queries for the pages, cached until the archive's next commit."""

from typing import Any

import pandas as pd
import streamlit as st

from ..sql import Archive


def query(sql: str, **values: Any) -> pd.DataFrame:
    archive = Archive()
    return _cached(str(archive.folder), archive.last_commit(), sql, values)


@st.cache_data(max_entries=200, show_spinner=False)
def _cached(folder: str, commit: str, sql: str, values: dict[str, Any]) -> pd.DataFrame:
    return Archive(folder).query(sql, values)


def offer(table: pd.DataFrame, file_name: str) -> None:
    """The numbers behind a figure."""
    with st.expander("Data"):
        st.dataframe(table, hide_index=True)
        st.download_button("Download CSV", lambda: table.to_csv(index=False), file_name, "text/csv", on_click="ignore")
