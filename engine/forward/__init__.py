"""Clear-sky radiative transfer for IASI."""
