"""The conventions that all figures follow."""

from html import escape
from typing import Any

import pandas as pd
import plotly.graph_objects as go

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999")
GREY, WARNING = COLOURS[-1], COLOURS[-2]
ZERO_LINE = {"zeroline": True, "zerolinecolor": "#888888", "zerolinewidth": 1.5}
DIVERGING = {"colorscale": "RdBu_r", "zmid": 0}
PRESSURE_AXIS = {
    "type": "log",
    "autorange": "reversed",
    "tickvals": (1000, 700, 500, 300, 200, 100, 50, 30, 20, 10, 5, 2, 1),
}
_FEW_MONTHS = 7
_WIDEST_STEP_CM = 20.0
WAVENUMBER = "Wavenumber (cm⁻¹)"


def finished(figure: go.Figure, height: int, table: pd.DataFrame) -> go.Figure:
    figure.update_layout(
        height=height,
        margin={"t": 40, "b": 10, "l": 10, "r": 10},
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    )
    figure.update_xaxes(showgrid=True)
    if table["simulated"].any():  # in the figure, so that a saved image says so too
        place = {"x": 1, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "right", "yanchor": "bottom"}
        figure.add_annotation(text="SIMULATED", showarrow=False, font_color=WARNING, **place)
    return figure


def against_pressure(figure: go.Figure) -> go.Figure:
    figure.update_yaxes(**PRESSURE_AXIS)
    return figure.update_layout(yaxis_title="Pressure (hPa)")


def by_month(grid: pd.DataFrame) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """With a column for every month, and the edges of those. Plotly cannot tell the width of a single cell."""
    edges = pd.date_range(grid.columns[0], pd.Timestamp(grid.columns[-1]) + pd.offsets.MonthBegin(), freq="MS")
    return grid.reindex(columns=edges[:-1]), edges


def month_axis(edges: pd.DatetimeIndex) -> dict[str, Any]:
    """Left to itself, Plotly would mark days in a short record."""
    ticks = {"dtick": "M1", "tickformat": "%b %Y", "ticklabelmode": "period"} if len(edges) < _FEW_MONTHS else {}
    return {"title": "Month (UTC)", "type": "date", "range": edges[[0, -1]]} | ticks


def colour_bar(title: str) -> dict[str, Any]:
    return {"title": {"text": title, "side": "right"}, "thickness": 12}


def text(label: object) -> str:
    """Plotly reads tags in a name."""
    return escape(str(label), quote=False)


def broken_at_gaps(spectrum: pd.DataFrame) -> pd.DataFrame:
    """In order of `wavenumber`, with an empty row in each gap between bands, so that no line is drawn across it."""
    rows = spectrum.sort_values("wavenumber", kind="stable", ignore_index=True)
    after_gaps = rows.index[rows["wavenumber"].diff() > _WIDEST_STEP_CM]
    return rows.reindex(sorted([*rows.index, *(after_gaps - 0.5)])) if len(after_gaps) else rows


def line(label: object, colour: int, in_legend: bool = True, **more: Any) -> dict[str, Any]:
    return {
        "name": text(label),
        "legendgroup": text(label),
        "showlegend": in_legend,
        "line": {"color": COLOURS[colour % len(COLOURS)], "dash": "dash" if colour >= len(COLOURS) else "solid"} | more,
        "marker": {"size": 5},
    }


def bars(rows: pd.DataFrame, value: str, low: str, high: str) -> dict[str, Any]:
    return {"array": rows[high] - rows[value], "arrayminus": rows[value] - rows[low], "thickness": 1, "width": 2}
