"""Pairing footprints with reference profiles."""
