"""Changing an archive: a run, its parts and their workers, and the commit."""
