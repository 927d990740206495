"""Verifying and compacting an archive."""
