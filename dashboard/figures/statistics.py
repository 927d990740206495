"""Validation statistics against pressure and time."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .style import (
    DIVERGING,
    GREY,
    WARNING,
    WAVENUMBER,
    ZERO_LINE,
    against_pressure,
    bars,
    colour_bar,
    finished,
    line,
    text,
)

FREQUENCIES = {"month": "MS", "week": "W-MON", "day": "D"}


def by_level(table: pd.DataFrame, unit: str) -> go.Figure:
    """One curve for each `label`."""
    titles = {"bias": f"Bias ({unit})", "sd": f"Standard deviation ({unit})", "rms": f"RMS ({unit})", "n": "Pairs"}
    figure = make_subplots(cols=4, shared_yaxes=True, column_widths=[3, 3, 3, 1.6], horizontal_spacing=0.03)
    for colour, (label, rows) in enumerate(table.groupby("label", sort=False)):
        for column, (measure, title) in enumerate(titles.items(), 1):
            trace = go.Scatter(
                x=rows[measure], y=rows["pressure_hpa"], mode="lines+markers", **line(label, colour, column == 1)
            )
            trace.update(hovertemplate="%{x:.4~g} at %{y} hPa", customdata=rows["label"].map(text))
            figure.add_trace(
                trace.update(error_x=bars(rows, "bias", "bias_low", "bias_high") if column == 1 else None), 1, column
            )
            figure.update_xaxes(title=title, rangemode="tozero", col=column, **ZERO_LINE)
    return finished(against_pressure(figure), 480, table).update_layout(showlegend=True)


def _section(table: pd.DataFrame, along: str, value: str, title: str, period: str) -> go.Figure:
    """Periods with no data stay blank. Invisible points over the cells make them answer to a click."""
    grid = table.pivot(index=along, columns="period_start", values=value)
    grid = grid.reindex(columns=pd.date_range(grid.columns[0], grid.columns[-1], freq=FREQUENCIES[period]))
    most = float(np.nanquantile(np.abs(grid), 0.99)) or 1
    cells = go.Heatmap(
        x=grid.columns,
        y=grid.index,
        z=grid,
        zmin=-most,
        zmax=most,
        colorbar=colour_bar(title),
        hoverinfo="skip",
        **DIVERGING,
    )
    figure = go.Figure(cells)
    figure.add_scatter(
        x=table["period_start"],
        y=table[along],
        mode="markers",
        marker={"opacity": 0},
        customdata=table[value],
        hovertemplate="%{x|%Y-%m-%d}, %{y}: %{customdata:.3~g}<extra></extra>",
        showlegend=False,
    )
    margin = pd.Timedelta(days=15)
    ends = [table["period_start"].min() - margin, table["period_start"].max() + margin]
    return finished(figure.update_xaxes(title=f"Start of {period} (UTC)", type="date", range=ends), 340, table)


def time_and_pressure(table: pd.DataFrame, unit: str) -> go.Figure:
    return against_pressure(_section(table, "pressure_hpa", "bias", f"Bias ({unit})", "month"))


def time_and_channel(table: pd.DataFrame) -> go.Figure:
    return _section(table, "wavenumber", "anomaly_k", "OBS−CALC less its mean (K)", "month").update_yaxes(
        title=WAVENUMBER
    )


def series(table: pd.DataFrame, title: str, period: str, slopes: dict[str, float], marks: pd.DataFrame) -> go.Figure:
    """Each `label` with its trend, broken at its steps. `marks` has alerts and events: time, label, kind, note."""
    figure = go.Figure()
    for colour, (label, rows) in enumerate(table.groupby("label", sort=False)):
        errors = bars(rows, "bias", "bias_low", "bias_high") | {"width": 0} if period == "month" else None
        figure.add_scatter(
            x=rows["period_start"], y=rows["bias"], error_y=errors, mode="markers", **line(label, colour)
        )
        figure.data[-1].update(
            marker={"size": 7, "color": figure.data[-1].line.color}, hovertemplate="%{x|%Y-%m-%d}: %{y:.3~g}"
        )
        if label in slopes:
            steps = marks["time"][(marks["kind"] == "step") & (marks["label"] == label)].sort_values()
            trend = slopes[str(label)] * (rows["period_start"] - rows["period_start"].min()).dt.days / 365.25
            middle = rows["period_start"] + pd.Timedelta(days={"month": 15, "week": 3, "day": 0}[period])
            for _, part in rows.groupby(np.searchsorted(steps.to_numpy(), middle.to_numpy(), side="right")):
                level = np.average(part["bias"] - trend[part.index], weights=part["n"])
                figure.add_scatter(
                    x=part["period_start"],
                    y=trend[part.index] + level,
                    mode="lines",
                    hoverinfo="skip",
                    **line(label, colour, False),
                )
    for index, (time, kind, note) in enumerate(marks[["time", "kind", "note"]].drop_duplicates().to_numpy()):
        colour_name = GREY if kind == "event" else WARNING
        figure.add_shape(
            x0=time,
            x1=time,
            y0=0,
            y1=1,
            yref="paper",
            type="line",
            line={"color": colour_name, "dash": "dot", "width": 1.5},
        )
        place = {"x": time, "y": 1 - 0.07 * (index % 4), "yref": "paper", "xanchor": "left", "yanchor": "top"}
        figure.add_annotation(text=text(note), showarrow=False, font_color=colour_name, **place)
    figure.update_yaxes(title=title, rangemode="tozero", **ZERO_LINE).update_xaxes(
        title=f"Start of {period} (UTC)", type="date"
    )
    return finished(figure, 360, table).update_layout(showlegend=True)
