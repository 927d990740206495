"""Differences between profiles."""
