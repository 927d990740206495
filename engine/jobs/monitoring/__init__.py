"""Trends and alerts."""
