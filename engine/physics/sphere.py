"""Positions and distances on a spherical Earth."""

import numpy as np

from .arrays import Floats

EARTH_RADIUS_KM = 6371.0


def wrap_longitude(longitude_deg: Floats | np.float64) -> Floats:
    """Into [-180, 180). Values that are there already keep every bit."""
    inside = (longitude_deg >= -180) & (longitude_deg < 180)
    with np.errstate(invalid="ignore"):
        return np.where(inside, longitude_deg, (np.round(longitude_deg % 360 + 180, 9) % 360 - 180).round(9))


def unit_vectors(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], axis=-1)


def arc_km(chord: Floats) -> Floats:
    """Great-circle distance between two unit vectors that are `chord` apart."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0))


def chord_of(distance_km: float) -> float:
    return float(2 * np.sin(min(distance_km / EARTH_RADIUS_KM, np.pi) / 2))
