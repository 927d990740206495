"""Whether each footprint is clear or cloudy."""
