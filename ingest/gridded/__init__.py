"""Model columns at footprints and launches, from gridded files that are too big to keep."""
