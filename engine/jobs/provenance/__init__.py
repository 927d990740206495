"""Tracing, comparing and reproducing versions."""
