"""Plotly figures, from tables."""
