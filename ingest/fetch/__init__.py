"""Getting sondes, orbits and ERA5 from their services. Nothing else in obscalc reaches the internet."""
