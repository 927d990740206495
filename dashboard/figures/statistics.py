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
    by_month,
    colour_bar,
    finished,
    line,
    month_axis,
    text,
)

PERIOD_DAYS = {"month": 31, "week": 7, "day": 1}
_WIDEST_STEP = 0.75  # in ln p; a curve is not drawn across more


def by_level(table: pd.DataFrame, unit: str) -> go.Figure:
    """One curve for each `label`."""
    titles = {"bias": f"Bias ({unit})", "sd": f"Standard deviation ({unit})", "rms": f"RMS ({unit})", "n": "Pairs"}
    figure = make_subplots(cols=4, shared_yaxes=True, column_widths=[3, 3, 3, 1.6], horizontal_spacing=0.03)
    for colour, (label, levels) in enumerate(table.groupby("label", sort=False)):
        rows = _broken_at_gaps(levels)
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


def _broken_at_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """With an empty row wherever levels are missing."""
    rows = rows.reset_index(drop=True)
    after_a_gap = np.flatnonzero(np.abs(np.diff(np.log(rows["pressure_hpa"].to_numpy()))) > _WIDEST_STEP) + 1
    return rows.reindex(np.insert(rows.index.to_numpy(), after_a_gap, -1))


def _section(table: pd.DataFrame, along: str, value: str, title: str) -> go.Figure:
    """Months with no data stay blank. Invisible points over the cells make them answer to a click."""
    grid, edges = by_month(table.pivot(index=along, columns="period_start", values=value))
    most = float(np.nanquantile(np.abs(grid), 0.99)) or 1
    colours = {"zmin": -most, "zmax": most, "colorbar": colour_bar(title)} | DIVERGING
    figure = go.Figure(go.Heatmap(x=edges, y=grid.index, z=grid, hoverinfo="skip", **colours))
    figure.add_scatter(
        x=table["period_start"] + pd.Timedelta(days=15),
        y=table[along],
        mode="markers",
        marker={"opacity": 0},
        customdata=table[value],
        hovertemplate="%{x|%Y-%m}, %{y}: %{customdata:.3~g}<extra></extra>",
        showlegend=False,
    )
    return finished(figure.update_xaxes(**month_axis(edges)), 340, table)


def time_and_pressure(table: pd.DataFrame, unit: str) -> go.Figure:
    return against_pressure(_section(table, "pressure_hpa", "bias", f"Bias ({unit})"))


def time_and_channel(table: pd.DataFrame) -> go.Figure:
    return _section(table, "wavenumber", "anomaly_k", "OBS−CALC less its mean (K)").update_yaxes(title=WAVENUMBER)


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
            middle = rows["period_start"] + pd.Timedelta(days=PERIOD_DAYS[period] // 2)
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
    figure.update_yaxes(title=title, rangemode="tozero", **ZERO_LINE)
    figure.update_xaxes(title=f"Start of {period} (UTC)", type="date")
    if table["period_start"].nunique() == 1:  # Plotly would show a millisecond
        only, margin = table["period_start"].iloc[0], pd.Timedelta(days=2 * PERIOD_DAYS[period])
        figure.update_xaxes(range=(only - margin, only + margin))
    return finished(figure, 360, table).update_layout(showlegend=True)
