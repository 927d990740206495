"""Calbet's comparison of error covariances."""
