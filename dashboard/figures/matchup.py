"""One case."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .style import WAVENUMBER, ZERO_LINE, against_pressure, broken_at_gaps, finished, line


def profiles(table: pd.DataFrame) -> go.Figure:
    """The first `label` is the reference."""
    figure = make_subplots(cols=3, shared_yaxes=True, horizontal_spacing=0.03)
    groups = list(table.groupby("label", sort=False))
    reference = groups[0][1].dropna(subset="temperature_k").sort_values("pressure_hpa")
    for colour, (label, rows) in zip((1, 0, 2, 3, 4, 5, 6, 7, 8), groups, strict=False):
        known = np.log(reference["pressure_hpa"]), reference["temperature_k"]
        difference_k = rows["temperature_k"] - np.interp(
            np.log(rows["pressure_hpa"]), *known, left=np.nan, right=np.nan
        )
        for column, values in enumerate((rows["temperature_k"], difference_k, rows["relative_humidity_pct"]), 1):
            trace = go.Scatter(
                x=values,
                y=rows["pressure_hpa"],
                mode="lines",
                connectgaps=True,
                **line(label, colour, column == 1, width=1.6),
            )
            figure.add_trace(trace, 1, column)
    for column, title in enumerate(("Temperature (K)", "Less the reference (K)", "Relative humidity (%)"), 1):
        figure.update_xaxes(title=title, col=column, **ZERO_LINE)
    return finished(against_pressure(figure), 460, table)


def kernels(table: pd.DataFrame) -> go.Figure:
    figure = make_subplots(cols=2, shared_yaxes=True, horizontal_spacing=0.04)
    for column, (variable, title) in enumerate({"temperature": "Temperature", "log_humidity": "ln q"}.items(), 1):
        for colour, (level, rows) in enumerate(table[table["variable"] == variable].groupby("level_hpa")):
            style = line(f"{level:.0f} hPa", colour, column == 1)
            figure.add_trace(go.Scatter(x=rows["kernel"], y=rows["pressure_hpa"], mode="lines", **style), 1, column)
        figure.update_xaxes(title=f"{title} kernel (per level)", col=column, **ZERO_LINE)
    return finished(against_pressure(figure), 460, table)


def residual(table: pd.DataFrame) -> go.Figure:
    table = broken_at_gaps(table)
    figure = go.Figure(
        go.Scatter(
            x=table["wavenumber"], y=table["residual_k"], mode="lines", **line("Observed less fitted", 0, width=0.7)
        )
    )
    for sign in (1, -1):
        figure.add_scatter(
            x=table["wavenumber"],
            y=sign * table["noise_k"],
            mode="lines",
            **line("Instrument noise", 1, sign > 0, width=1),
        )
    return finished(figure.update_xaxes(title=WAVENUMBER).update_yaxes(title="Residual (K)", **ZERO_LINE), 360, table)


def adequacy(table: pd.DataFrame) -> go.Figure:
    figure = make_subplots(cols=2, shared_yaxes=True, horizontal_spacing=0.04)
    for column, (variable, title) in enumerate({"temperature": "Temperature (K)", "water_vapour": "ln q"}.items(), 1):
        own = table[table["variable"] == variable]
        for colour, (label, rows) in enumerate(own.groupby("label")):
            for sign in (1, -1) * (not colour):
                style = line("Retrieval error", 6, sign > 0 and column == 1, dash="dot")
                figure.add_trace(
                    go.Scatter(x=sign * rows["retrieval_sd"], y=rows["pressure_hpa"], mode="lines", **style), 1, column
                )
            figure.add_trace(
                go.Scatter(
                    x=rows["departure"], y=rows["pressure_hpa"], mode="lines", **line(label, colour, column == 1)
                ),
                1,
                column,
            )
        figure.update_xaxes(title=f"Spectrum less reference: {title}", col=column, **ZERO_LINE)
    return finished(against_pressure(figure), 420, table)
