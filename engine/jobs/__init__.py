"""Jobs read the archive, call the science and commit a run."""
