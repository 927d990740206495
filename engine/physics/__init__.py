"""The instrument, Planck's law, humidity, vertical grids and the sphere."""
