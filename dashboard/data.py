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


def show_table(table: pd.DataFrame, file_name: str) -> None:
    # Streamlit's four decimals would show a humidity in kg/kg as zero.
    digits = {str(name): st.column_config.NumberColumn(format="%.6g") for name in table.select_dtypes("float")}
    st.dataframe(table, hide_index=True, column_config=digits)
    label = f"Download {len(table):,} rows as CSV"
    st.download_button(label, lambda: table.to_csv(index=False), file_name, "text/csv", on_click="ignore")


def offer(table: pd.DataFrame, file_name: str) -> None:
    """The numbers behind a figure."""
    with st.expander("Data"):
        show_table(table, file_name)
