"""Plotly figures, from tables."""

from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy.stats import t as student

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999")
_ZERO_LINE = {"zeroline": True, "zerolinecolor": "#888888", "zerolinewidth": 1.5}
_PRESSURE_TICKS = (1000, 700, 500, 300, 200, 100, 50, 30, 20, 10, 5, 2, 1)
_PRESSURE_AXIS = {"type": "log", "autorange": "reversed", "tickvals": _PRESSURE_TICKS}


def _finished(figure: go.Figure, height: int, table: pd.DataFrame) -> go.Figure:
    figure.update_layout(
        height=height,
        margin={"t": 40, "b": 10, "l": 10, "r": 10},
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom"},
    )
    if table["simulated"].any():  # in the figure, so that a saved image says so too
        figure.add_annotation(
            text="SIMULATED",
            x=1,
            y=1,
            xref="paper",
            yref="paper",
            yanchor="bottom",
            showarrow=False,
            font_color="#D55E00",
        )
    return figure


def _interval(rows: pd.DataFrame) -> dict[str, Any]:
    """95 %, by Student's t on the number of overpasses."""
    return {"array": rows["bias_se"] * student.ppf(0.975, rows["overpasses"] - 1), "thickness": 1, "width": 2}


def _style(label: object, colour: str, in_legend: bool = True) -> dict[str, Any]:
    name = escape(str(label))  # Plotly reads tags in a name
    return {
        "name": name,
        "legendgroup": name,
        "showlegend": in_legend,
        "line": {"color": colour},
        "marker": {"size": 5},
    }


def statistics_by_level(table: pd.DataFrame, unit: str) -> go.Figure:
    titles = {"bias": f"Bias ({unit})", "sd": f"Standard deviation ({unit})", "rms": f"RMS ({unit})", "n": "Pairs"}
    figure = make_subplots(cols=4, shared_yaxes=True, column_widths=[3, 3, 3, 1.6], horizontal_spacing=0.03)
    for (site, rows), colour in zip(table.groupby("site", sort=False), cycle(_COLOURS)):
        for column, (measure, title) in enumerate(titles.items(), 1):
            trace = go.Scatter(
                x=rows[measure], y=rows["pressure_hpa"], mode="lines+markers", **_style(site, colour, column == 1)
            )
            trace.update(error_x=_interval(rows) if measure == "bias" else None, hovertemplate="%{x:.4~g} at %{y} hPa")
            figure.add_trace(trace, 1, column)
            figure.update_xaxes(title=title, rangemode="tozero", showgrid=True, col=column, **_ZERO_LINE)
    figure.update_yaxes(**_PRESSURE_AXIS).update_yaxes(title="Pressure (hPa)", col=1)
    return _finished(figure, 520, table).update_layout(showlegend=True)


def bias_by_time(table: pd.DataFrame, unit: str) -> go.Figure:
    figure = go.Figure()
    for (site, rows), colour in zip(table.groupby("site", sort=False), cycle(_COLOURS)):
        figure.add_scatter(
            x=rows["period_start"],
            y=rows["bias"],
            error_y=_interval(rows),
            mode="lines+markers",
            customdata=rows["n"],
            hovertemplate=f"%{{x|%Y-%m-%d}}: %{{y:.3~g}} {unit}, %{{customdata}} pairs",
            **_style(site, colour),
        )
    figure.update_yaxes(title=f"Bias ({unit})", rangemode="tozero", **_ZERO_LINE).update_xaxes(
        title="Start of period (UTC)", type="date"
    )
    return _finished(figure, 320, table)


def bias_section(table: pd.DataFrame, unit: str, frequency: str) -> go.Figure:
    """Periods with no data stay blank."""
    grid = table.pivot(index="pressure_hpa", columns="period_start", values="bias")
    grid = grid.reindex(columns=pd.date_range(grid.columns[0], grid.columns[-1], freq=frequency))
    section = go.Heatmap(
        x=grid.columns,
        y=grid.index,
        z=grid,
        colorscale="RdBu_r",
        zmid=0,
        colorbar={"title": f"Bias ({unit})"},
        hovertemplate=f"%{{x|%Y-%m-%d}}, %{{y}} hPa: %{{z:.3~g}} {unit}<extra></extra>",
    )
    figure = (
        go.Figure(section)
        .update_yaxes(title="Pressure (hPa)", **_PRESSURE_AXIS)
        .update_xaxes(title="Start of period (UTC)")
    )
    return _finished(figure, 360, table)


def departure_spectra(channels: pd.DataFrame, held_out: bool) -> go.Figure:
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05)
    curves = [
        ("bias_k", "Training scenes", 1, 0),
        ("sd_k", "Training scenes", 2, 0),
        ("noise_k", "Instrument noise", 2, 6),
    ]
    if held_out:
        curves = [("held_out_bias_k", "Held-out scenes", 1, 1), ("held_out_sd_k", "Held-out scenes", 2, 1), *curves]
    wavenumber = channels["wavenumber"].to_numpy()
    for measure, label, row, colour in curves:
        trace = go.Scatter(x=wavenumber, y=channels[measure], mode="lines", **_style(label, _COLOURS[colour], row == 2))
        figure.add_trace(trace.update(line_width=1, hovertemplate="%{x} cm⁻¹: %{y:.3f} K"), row, 1)
    edges = np.flatnonzero(np.diff(np.r_[0, ~channels["used"].to_numpy(bool), 0])).reshape(-1, 2)
    for first, end in edges:
        figure.add_vrect(
            wavenumber[first], wavenumber[end - 1], fillcolor="#888888", opacity=0.13, line_width=0, layer="below"
        )
    figure.update_yaxes(title="Bias (K)", row=1, **_ZERO_LINE).update_yaxes(
        title="Standard deviation (K)", rangemode="tozero", row=2
    )
    figure.update_xaxes(title="Wavenumber (cm⁻¹)", row=2)
    return _finished(figure, 540, channels)
