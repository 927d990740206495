"""Trends, steps, outliers and gaps in daily series."""
