"""How does the bias move with time?"""

import streamlit as st

from . import figures
from .data import offer
from .selection import choose

_FREQUENCIES = {"month": "MS", "week": "W-MON", "day": "D"}


def show() -> None:
    st.header("Bias against time")
    selection = choose()
    left, right, _ = st.columns([1, 1, 2])
    period = right.selectbox("Mean over each", list(_FREQUENCIES))
    table, unit = selection.statistics(period), selection.variable.unit
    levels = sorted(set(table["pressure_hpa"]), reverse=True)
    nearest_500 = min(range(len(levels)), key=lambda index: abs(levels[index] - 500))
    level = left.selectbox("Level", levels, nearest_500, format_func="{:g} hPa".format)
    st.plotly_chart(figures.bias_by_time(table[table["pressure_hpa"] == level], unit))
    st.text(f"{selection.variable.label} at {level:g} hPa, {selection.title}. Bars are 95 % intervals.")
    total = table["site"].iloc[0]
    st.plotly_chart(figures.bias_section(table[table["site"] == total], unit, _FREQUENCIES[period]))
    st.text(f"The same at every level: {total}.")
    offer(table, "bias-against-time.csv")
