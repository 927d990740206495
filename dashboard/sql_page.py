"""Anything else."""

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from ..errors import ObscalcError
from ..sql import Archive
from ..sql.examples import worked_queries
from .data import chart, query, show_table
from .figures.style import PRESSURE_AXIS, finished, line, text
from .selection import Selection

MOST_ROWS, LONGEST_S, MOST_MB = 100_000, 60.0, 2000
_MOST_CURVES = 14
_SCHEMA = """
SELECT view_name, v.comment AS about, column_name AS "column", data_type AS type, c.comment AS meaning
FROM duckdb_views() v JOIN duckdb_columns() c ON c.table_oid = v.view_oid
WHERE v.database_name = 'archive' AND v.schema_name = 'main' AND NOT v.internal
ORDER BY view_name, column_index
"""


def render(_: Selection) -> None:
    examples, memory = worked_queries(), st.session_state
    history: list[str] = memory.setdefault("history", [])
    memory.setdefault("running", next(iter(examples.values())))
    memory.setdefault("editor", memory["running"])

    def take(sql: str | None) -> None:
        if sql:
            memory["editor"] = memory["running"] = sql

    def run() -> None:
        take(memory["editor"])
        history[:] = [memory["running"], *(each for each in history if each != memory["running"])][:30]

    editor, reference = st.columns([5, 2], gap="large")
    with editor:
        left, right = st.columns(2)
        left.selectbox(
            "Worked queries", list(examples), key="example", on_change=lambda: take(examples[memory["example"]])
        )
        right.selectbox(
            "History",
            list(history),
            None,
            lambda sql: " ".join(sql.split())[:90],
            key="earlier",
            on_change=lambda: take(memory["earlier"]),
        )
        with st.form("form", border=False):
            st.text_area("One read-only query, in DuckDB's SQL", key="editor", height=170)
            st.form_submit_button("Run", type="primary", on_click=run)
    with reference:
        _schema()
    with editor:
        _answer(memory["running"])


def _schema() -> None:
    schema = query(_SCHEMA)
    views = list(schema["view_name"].unique())
    columns = schema[schema["view_name"] == st.selectbox("View", views, views.index("validation_statistics"))]
    st.caption(columns["about"].iloc[0])
    with st.container(height=560, border=False):
        st.markdown(
            "\n\n".join(f"`{name}` :small[{meaning}]" for name, meaning in columns[["column", "meaning"]].to_numpy())
        )


@st.cache_data(max_entries=5, show_spinner="Running…")
def _capped(folder: str, commit: str, sql: str) -> pd.DataFrame:
    return Archive(folder).query(sql, most_rows=MOST_ROWS + 1, longest_s=LONGEST_S, most_mb=MOST_MB)


def _answer(sql: str) -> None:
    try:
        answer = _capped(str(Archive().folder), Archive().last_commit(), sql)
    except ObscalcError as error:
        st.error("The query did not run.")
        st.code(str(error), language=None, wrap_lines=True)
        return
    if len(answer) > MOST_ROWS:
        st.warning(f"Only the first {MOST_ROWS:,} rows are here. `obscalc sql --format csv` gives all.")
    show_table(answer := answer.head(MOST_ROWS), "query")
    if (numbers := list(answer.select_dtypes("number"))) and st.toggle("Chart"):
        _chart(answer, list(map(str, numbers)))


def _chart(answer: pd.DataFrame, numbers: list[str]) -> None:
    places, words = st.columns(3), [str(name) for name in answer.select_dtypes(["str", "bool"]) if name != "simulated"]
    across = [str(name) for name in (*answer.select_dtypes("datetime"), *numbers)]
    x = places[0].selectbox("x", across)
    y = places[1].selectbox("y", numbers, numbers.index("bias") if "bias" in numbers else len(numbers) - 1)
    by, figure = places[2].selectbox("Colour", [*words, None], format_func=lambda name: name or "none"), go.Figure()
    for colour, (label, rows) in enumerate(
        list(answer.groupby(by, dropna=False))[:_MOST_CURVES] if by else [(y, answer)]
    ):
        figure.add_scatter(
            x=rows[x],
            y=rows[y],
            mode="lines+markers" if rows[x].is_unique or rows[y].is_unique else "markers",
            **line(label, colour),
        )
    figure.update_xaxes(title=text(x)).update_yaxes(title=text(y), **(PRESSURE_AXIS if y == "pressure_hpa" else {}))
    chart(finished(figure, 400, pd.DataFrame({"simulated": [Archive().holds_simulated_data()]})), "chart")
