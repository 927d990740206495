"""The Validation Assessment Model (Pougatchev et al. 2009)."""
