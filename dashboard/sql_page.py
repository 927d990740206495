"""Anything else."""

import streamlit as st

from ..errors import ObscalcError
from ..sql import Archive
from .data import query, show_table

MOST_ROWS = 100_000
LONGEST_S = 60.0
EXAMPLE = """SELECT test, month, n, bias, bias_se, rms
FROM validation_statistics
WHERE variable = 'temperature' AND pressure_hpa = 500 AND site IS NULL
ORDER BY test, month"""
_SCHEMA = """
SELECT view_name, v.comment AS about, column_name AS "column", data_type AS type, c.comment AS meaning
FROM duckdb_views() v JOIN duckdb_columns() c ON c.table_oid = v.view_oid
WHERE v.database_name = 'archive' AND v.schema_name = 'main' AND NOT v.internal
ORDER BY view_name, column_index
"""


def show() -> None:
    st.header("SQL")
    editor, reference = st.columns([3, 2], gap="large")
    with reference:
        schema = query(_SCHEMA)
        views = list(schema["view_name"].unique())
        columns = schema[schema["view_name"] == st.selectbox("View", views, views.index("validation_statistics"))]
        st.caption(columns["about"].iloc[0])
        st.table(columns.set_index("column")[["meaning"]], border="horizontal")
    with editor:
        with st.form("editor", border=False):
            sql = st.text_area("One read-only query, in DuckDB's SQL", EXAMPLE, height=150)
            st.form_submit_button("Run", type="primary")
        try:
            answer = Archive().query(sql, most_rows=MOST_ROWS + 1, longest_s=LONGEST_S)
        except ObscalcError as error:
            st.error("The query did not run.")
            st.code(str(error), language=None, wrap_lines=True)
            return
        if len(answer) > MOST_ROWS:
            answer = answer.head(MOST_ROWS)
            st.warning(f"Only the first {MOST_ROWS:,} rows are here. `obscalc sql --format csv` gives all.")
        show_table(answer, "query.csv")
