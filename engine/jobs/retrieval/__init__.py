"""Profiles from spectra, by optimal estimation or by regression."""
