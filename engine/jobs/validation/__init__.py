"""Differences between a source under test and its references."""
