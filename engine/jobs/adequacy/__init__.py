"""Scoring references against spectra."""
