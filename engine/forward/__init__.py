"""Radiative transfer for infrared sounders."""
