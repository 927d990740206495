"""Optimal estimation of profiles from spectra."""
