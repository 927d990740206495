"""Maps, on plain axes of longitude and latitude so that nothing is fetched."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ...engine.physics.arrays import Floats
from .style import COLOURS, GREY, by_month, colour_bar, finished, line, month_axis, text


@cache
def _coasts() -> Floats:
    """Natural Earth's, at 1:110 million: longitudes and latitudes, with NaN between the lines."""
    lines = json.loads(Path(__file__).with_name("coastlines.json").read_text("utf-8"))
    return np.array([point for each in lines for point in (*each, (np.nan, np.nan))]).T


def sites(table: pd.DataFrame) -> go.Figure:
    longitude, latitude = _coasts()
    figure = go.Figure(
        go.Scatter(x=longitude, y=latitude, mode="lines", line={"color": GREY, "width": 0.7}, hoverinfo="skip")
    )
    most = float(table["bias"].abs().max()) if table["bias"].abs().max() > 0 else 1
    scale = {
        "colorscale": "RdBu_r",
        "cmin": -most,
        "cmax": most,
        "colorbar": colour_bar("Bias at 500 hPa (K)"),
    }
    figure.add_scatter(
        x=table["longitude"],
        y=table["latitude"],
        mode="markers",
        marker={"size": 13, "color": table["bias"], "line": {"width": 1, "color": "#555555"}} | scale,
        text=table["site"].map(text),
        hovertemplate="%{text}: %{marker.color:+.2f} K<extra></extra>",
        cliponaxis=False,
    )
    figure.update_xaxes(title="Longitude (°E)", range=(-180, 180), dtick=60, zeroline=False, constrain="domain")
    figure.update_yaxes(
        title="Latitude (°N)", range=(-90, 90), dtick=30, zeroline=False, scaleanchor="x", constrain="domain"
    )
    return finished(figure, 340, table).update_layout(showlegend=False)


def coverage(table: pd.DataFrame) -> go.Figure:
    named = table.assign(site=table["site"].fillna("No site"))
    grid, edges = by_month(named.pivot(index="site", columns="month", values="pairs"))
    cells = go.Heatmap(
        x=edges,
        y=grid.index.map(text),
        z=grid,
        zmin=0,
        zmax=max(int(table["pairs"].max()), 1),
        colorscale="Viridis",
        colorbar=colour_bar("Pairs a month"),
    )
    figure = go.Figure(
        cells.update(hovertemplate="%{y}, %{x|%Y-%m}: %{z}<extra></extra>", ygap=1 if len(grid) < 30 else 0)
    )
    figure.update_yaxes(type="category", autorange="reversed").update_xaxes(**month_axis(edges))
    return finished(figure, 340, table).update_xaxes(showgrid=False)


def nearby_places(places: pd.DataFrame) -> go.Figure:
    """In km from the reference. `what` is reference, track, footprint or chosen."""
    latitude, longitude = places[places["what"] == "reference"][["latitude", "longitude"]].iloc[0]
    east_km = ((places["longitude"] - longitude + 180) % 360 - 180) * 111.2 * np.cos(np.radians(latitude))
    north_km, figure = (places["latitude"] - latitude) * 111.2, go.Figure()
    styles: dict[str, tuple[str, int, dict[str, Any] | None]] = {
        "footprint": ("Footprints", 6, {"size": 11, "symbol": "circle-open"}),
        "chosen": ("This one", 0, {"size": 13}),
        "track": ("Balloon", 1, None),
        "reference": ("Reference", 1, {"size": 12, "symbol": "triangle-up"}),
    }
    for what, (label, colour, marker) in styles.items():
        if (own := places["what"] == what).any():
            figure.add_scatter(
                x=east_km[own], y=north_km[own], mode="markers" if marker else "lines", **line(label, colour)
            )
            figure.data[-1].update(marker=(marker or {}) | {"color": COLOURS[colour]})
    reach_km = 1.1 * max(np.abs(east_km).max(), np.abs(north_km).max(), 50)
    figure.update_xaxes(title="East (km)", range=(-reach_km, reach_km), constrain="domain")
    figure.update_yaxes(title="North (km)", range=(-reach_km, reach_km), scaleanchor="x", constrain="domain")
    return finished(figure, 400, places).update_layout(legend={"y": -0.1, "yanchor": "top"})
