"""How good is it here, and then?"""

import streamlit as st

from . import figures
from .data import offer
from .selection import choose

_HEADLINE_HPA = 500


def show() -> None:
    st.header("Validation")
    selection = choose()
    table, variable = selection.statistics(), selection.variable
    total = table[table["site"] == table["site"].iloc[0]]
    level = total.iloc[(total["pressure_hpa"] - _HEADLINE_HPA).abs().argmin()]
    where = f"at {level['pressure_hpa']:g} hPa"
    headlines = {
        f"Bias {where}": f"{level['bias']:+.{variable.decimals}f} {variable.unit}",
        f"RMS {where}": f"{level['rms']:.{variable.decimals}f} {variable.unit}",
        f"Pairs {where}": f"{level['n']:,}",
        f"Overpasses {where}": f"{level['overpasses']:,}",
    }
    for column, (label, value) in zip(st.columns(len(headlines)), headlines.items(), strict=True):
        column.metric(label, value)
    st.plotly_chart(figures.statistics_by_level(table, variable.unit))
    st.text(
        f"{variable.label}, {selection.title}, {selection.first_day} to {selection.last_day}. "
        "Bars are 95 % intervals of the bias; they count overpasses, not footprints."
    )
    offer(table, "validation.csv")
