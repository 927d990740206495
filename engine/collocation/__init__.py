"""Finding pairs in space and time."""
